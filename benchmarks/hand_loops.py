"""Loops that are written by hand for one model, as samplers. Those in C are in `loops/`."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.ode_work import Values

_MOST_LANES = 64


def in_c(name: str, *shape: int) -> Callable[[int], Values]:
    """Gives a function from a count of runs to their values, as [run, *shape]."""
    if not (compiler := shutil.which("gcc")):
        raise ModuleNotFoundError(name="gcc")
    with tempfile.TemporaryDirectory() as folder:
        source, code, library = (
            Path(__file__).parent / "loops" / f"{name}.c",
            f"{folder}/loop.o",
            f"{folder}/loop.so",
        )
        subprocess.run(
            [compiler, "-O3", "-march=native", "-ffast-math", "-fPIC", "-c", source, "-o", code], check=True
        )
        # Linked apart, since -ffast-math at that stage would flush denormals in the whole process.
        subprocess.run([compiler, "-shared", code, "-o", library, "-lm"], check=True)
        run = ctypes.CDLL(library).run

    def solve(runs: int) -> Values:
        out = np.empty((runs + _MOST_LANES, *shape))  # A loop always writes all its lanes.
        run(ctypes.c_long(runs), out.ctypes)
        return out[:runs]

    return solve


def in_numba(
    loop: Callable[[np.random.Generator, Values], None], *shape: int, seed: int = 1
) -> Callable[[int], Values]:
    """`loop` fills its array, which is [run, *shape]."""
    import numba

    compiled = numba.njit(loop, fastmath=True, error_model="numpy")

    def solve(runs: int) -> Values:
        out = np.empty((runs, *shape))
        compiled(np.random.Generator(np.random.SFC64(seed)), out)
        return out

    return solve
