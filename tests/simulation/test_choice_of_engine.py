"""Which engine `auto` takes, and what happens where native code cannot run."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lampdsl
from lampdsl.runtime.availability import native_fault

DECAY = "param k = 1; species N = 2\nN' = -k * N\ntime 0 to 3"
WITHOUT = """
import sys, warnings
sys.modules[sys.argv[1]] = None
import lampdsl
warnings.simplefilter("ignore")
run = lampdsl.loads(sys.argv[2]).simulate()
print(run.settings["engine"], *(each.code for each in run.warnings), run["N"][-1])
"""


@pytest.fixture
def no_executable_memory(monkeypatch):
    def refuse():
        raise PermissionError

    monkeypatch.setattr("llvmlite.binding.check_jit_execution", refuse)
    native_fault.cache_clear()
    yield
    native_fault.cache_clear()


def test_one_run_of_a_small_model_is_native_and_has_the_digits_of_a_sweep():
    model = lampdsl.loads(DECAY)
    run, sweep = model.simulate(set={"k": 2}, rtol=1e-8), model.sweep({"k": np.arange(40)}, rtol=1e-8)
    assert run.settings["engine"] == "native"
    assert_array_equal(run["N"], sweep["N"][2])


def test_a_method_that_only_scipy_has_goes_there():
    assert lampdsl.loads(DECAY).simulate(method="radau").settings["engine"] == "scipy"


@pytest.mark.parametrize("library", ["numba", "llvmlite"])
def test_scipy_stands_in_where_a_library_is_missing(library, tmp_path):
    environment = os.environ | {"LAMPDSL_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", WITHOUT, library, DECAY]
    *words, last = subprocess.check_output(command, env=environment, text=True).split()
    assert words == ["scipy", "W519"]
    assert_allclose(float(last), 2 * np.exp(-3), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-9}, {"method": "rk4", "dt": 0.01}])
def test_scipy_stands_in_for_a_sweep(no_executable_memory, options):
    with pytest.warns(lampdsl.LampWarning, match="no executable memory, so SciPy solves"):
        sweep = lampdsl.loads(DECAY + "\n# swept").sweep({"k": [1, 2, 3]}, **options)
    assert_allclose(sweep["N"][:, -1], 2 * np.exp([-3, -6, -9]), rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (DECAY, {"engine": "native"}),
        (DECAY, {"method": "rodas5p"}),
        ("species N = 1\nN' = -N(t - 1) / 4\ntime 0 to 3", {}),
        ("species N = 1\nnext N = N / 2\ntime 0 to 3", {}),
    ],
)
def test_what_scipy_cannot_solve_is_refused(no_executable_memory, text, options):
    with pytest.raises(lampdsl.RunError, match="native engine cannot run here"):
        lampdsl.loads(text + "\n# refused").simulate(**options)
