"""Delay: Mackey–Glass, 256 lags from 10 to 20, 101 outputs to t = 300, error within 1e-6 of the range."""

import contextlib
import math
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import lampdsl
from benchmarks.lampdsl_methods import by_sweep
from benchmarks.measuring import Race
from benchmarks.ode_work import Method, Values
from benchmarks.racing import Reference, race_methods, spread

SPEC = Path(__file__).parents[2] / "specs" / "classics" / "mackey_glass.lamp"
LAGS, TIMES, START = np.linspace(10, 20, 256), np.linspace(0, 300, 101), 1.2
CHECKED = 32


def rate(x: float, old: float) -> float:
    return 0.2 * old / (1 + old**10) - 0.1 * x


def by_steps(lag: float) -> Values:
    """The reference: SciPy, one lag at a time."""

    def slope(t: float, x: Values, past: Callable[[float], Values]) -> list[float]:
        return [rate(x[0], past(t - lag)[0])]

    pieces: list[Callable[[float], Values]] = [lambda _: np.array([START])]
    for first in np.arange(0, TIMES[-1] + lag, lag):
        options = {"dense_output": True, "rtol": 1e-12, "atol": 1e-14, "args": (pieces[-1],)}
        pieces.append(solve_ivp(slope, (first, first + lag), pieces[-1](first), "DOP853", **options).sol)
    return np.array([pieces[math.ceil(t / lag)](t)[0] for t in TIMES])


def with_lampdsl() -> list[Method]:
    return [by_sweep(lampdsl.load(SPEC), "tau", ["x"], TIMES, "auto")]


def with_jitcdde() -> list[Method]:
    """Compiled once, with the lag as a control parameter."""
    import jitcdde
    import symengine

    lag = symengine.Symbol("lag")
    rates = [rate(jitcdde.y(0), jitcdde.y(0, jitcdde.t - lag))]
    solver = jitcdde.jitcdde(rates, control_pars=[lag], max_delay=LAGS[-1], verbose=False)
    with contextlib.chdir(tempfile.gettempdir()):  # Its build would read our pyproject.toml.
        solver.compile_C()

    def member(value: float, rtol: float, atol: float) -> list[float]:
        solver.purge_past()
        solver.constant_past([START])
        solver.set_parameters(value)
        solver.set_integration_parameters(rtol=rtol, atol=atol, min_step=1e-13)
        solver.adjust_diff(1e-9)
        return [solver.integrate(t)[0] for t in TIMES]

    def solve(lags: Values, rtol: float, atol: float) -> list[Values]:
        with warnings.catch_warnings(action="ignore"):  # That an output lies within the last step.
            return [np.array([member(value, rtol, atol) for value in lags.tolist()])]

    return [Method("Bogacki–Shampine", solve)]


def run() -> Iterator[Race]:
    reference = Reference(LAGS, np.array([[by_steps(lag) for lag in spread(LAGS, CHECKED)]]))
    solvers = {"lampdsl": with_lampdsl, "JiTCDDE": with_jitcdde}
    yield Race("Mackey–Glass: a lag of 256", race_methods(solvers, reference))
