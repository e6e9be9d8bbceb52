"""The generated module, used as a stranger would use it."""

import ast
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import lampdsl


def module_of(model, **options):
    names = {}
    exec((lampdsl.loads(model) if isinstance(model, str) else model).compile(**options), names)
    return SimpleNamespace(**names)


def test_it_fits_solve_ivp(lamprey):
    m = module_of(lamprey, scenario="abundant")
    p = m.parameters()
    for options in ({"jac": m.jacobian}, {"vectorized": True}):
        found = solve_ivp(m.rhs, (0, 100), m.initial(p), "Radau", args=(p,), rtol=1e-10, **options)
        assert_allclose(found.y[:, -1], [797.57124034, 667.13919042], rtol=1e-8)


def test_it_imports_numpy_alone(lamprey):
    top = ast.parse(lamprey.compile()).body
    imports = [node for node in top if isinstance(node, ast.Import | ast.ImportFrom)]
    assert [ast.unparse(node) for node in imports] == ["import numpy as np"]


def test_arrays_broadcast_also_through_constant_rows():
    m = module_of("param k = 1, twice = 2 * k\nstate x = 0; state y = twice\nlet c = 3\nx' = 2\ny' = -k * y")
    p = m.parameters(k=[1, 2, 3])
    y = m.initial(p)
    assert y.tolist() == [[0, 0, 0], [2, 4, 6]]
    assert m.rhs(0, y, p).tolist() == [[2, 2, 2], [-2, -8, -18]]
    assert m.jacobian(0, y, p)[1].tolist() == [[0, 0, 0], [-1, -2, -3]]
    assert m.observe(0, y, p)["c"].tolist() == [3, 3, 3]
    assert m.rhs(0, [0, 1], p).shape == (2, 3)
    assert m.jacobian(0, np.ones((2, 4, 5)), m.parameters()).shape == (2, 2, 4, 5)
    with pytest.raises(TypeError, match="'K'"):
        m.parameters(K=1)


def test_names_that_python_has_a_use_for():
    names = ["lambda", "lambda_", "np", "p", "y", "class", "None", "given", "float", "special", "_x1"]
    names += ["_stack", "K₁", "K1", "K_1", "ﬁ", "fi", "dx_dt", "rhs", "map", "β"]
    declared = ", ".join(f"{name} = {index + 1}" for index, name in enumerate(names))
    rate = " + ".join(f"{100**index} * {name} / 100^{index} * {index}" for index, name in enumerate(names))
    m = module_of(f"param {declared}\nstate x = map\nx' = erf(x) * ({rate})")
    p = m.parameters(class_=6)
    assert tuple(names) == m.PARAMS and m.initial(p).tolist() == [20]
    assert m.rhs(0, [99], p).tolist() == [sum(index * (index + 1) for index in range(len(names)))]


def test_docs_stay_text():
    doc = "coding: rot13 \\\\ ''' {{ 1 / 0 }} \x0c \u202e raise SystemExit"
    m = module_of(f'model M "{doc}"\nparam a = 1 "{doc}"\nstate x = a "{doc}"\nlet b = x "{doc}"\nx\' = b')
    assert m.rhs(0, [2], m.parameters()).tolist() == [2]


def test_the_unused_branch_is_silent_in_values_and_slopes():
    m = module_of("""
        param a = 0, b = 1 / a if a > 0 else 0
        species x = 0
        let zero = 0; let entropy = -x * log(x)
        x' = (entropy if x > 0 else 0) + (1 / zero if zero != 0 else b) + (sqrt(-t) if t < 0 else 0)
    """)
    p = m.parameters()
    assert m.rhs(1.0, [0], p).tolist() == [0] and m.jacobian(1.0, [0], p).tolist() == [[0]]


def test_the_slope_of_a_named_power_at_zero():
    m = module_of("param h = 2\nspecies x = 0\nx' = x^h / (1 + x^h) - x")
    assert m.jacobian(0, [0], m.parameters()).tolist() == [[-1]]


def test_a_decimal_is_exact_where_it_decides_a_step():
    m = module_of("let decades = 0.1 * t\nlet whole = ceil(decades)")
    assert m.observe(30.0, [], m.parameters())["whole"] == 3


def test_a_shared_term_is_computed_once():
    text = lampdsl.loads("state x = 1; state y = 1\nx' = exp(x * y)\ny' = -y * exp(x * y)").compile()
    assert text[text.index("def rhs") : text.index("def jacobian")].count("np.exp") == 1


def test_long_sums_and_deep_chains(engine):
    total = " + ".join(f"1 / ({index} + x)" for index in range(1, 5001))
    chain = "\n".join(f"let a{i + 1} = (a{i} + a{i} * cos(a{i})) / 2" for i in range(300))
    model = lampdsl.loads(f"state x = 0; state y = 0\nx' = {total}\nlet a0 = y\n{chain}\ny' = a300")
    run = model.simulate(until=1, method="euler", dt=1, engine=engine)
    assert run["x"][-1] == pytest.approx(sum(1 / index for index in range(1, 5001)), rel=1e-12)
    m = module_of(model)
    assert m.jacobian(0, [0, 0], m.parameters())[1, 1] == 1


def test_the_same_input_gives_the_same_bytes(lamprey, tmp_path):
    script = "import sys, lampdsl; print(lampdsl.load(sys.argv[1]).compile(), end='')"
    for seed in "12":
        env = {**os.environ, "PYTHONHASHSEED": seed, "LAMPDSL_CACHE_DIR": str(tmp_path / seed)}
        command = [sys.executable, "-c", script, lamprey._program.recipe.sources[0].path]
        assert subprocess.check_output(command, env=env, text=True) == lamprey.compile()
