"""Measures: `peak` and `first` over a sweep of the food chain, and equilibria for draws of a food web."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import lampdsl
from benchmarks.lampdsl_methods import QUIET
from benchmarks.measuring import Figure, best_time, best_times
from benchmarks.ode_work import Values
from benchmarks.processes import fresh_shell
from benchmarks.racing import spread
from benchmarks.rows.food_chain import WORK, rates
from benchmarks.rows.symbolic_web import WEB

PEAK, FIRST, DRAWS = "peak(grazer)", "first(t * grazer > 20)", 1000


def _by_scipy(b1: float) -> tuple[float, float]:
    """Gives the two measures."""

    def slopes(t: float, y: Values) -> tuple[float, ...]:
        return rates(t, b1, *y.tolist())

    events = (lambda t, y: slopes(t, y)[1], lambda t, y: t * y[1] - 20)
    found = solve_ivp(
        slopes, WORK.times[[0, -1]], WORK.start, "DOP853", events=events, rtol=1e-12, atol=1e-14
    )
    return max(*found.y_events[0][:, 1], *found.y[1, [0, -1]]), found.t_events[1][0]


def _over_a_sweep() -> Iterator[Figure]:
    model, vary = lampdsl.load(WORK.model), {"b1": np.linspace(2, 3, 16_384)}
    plain = partial(model.sweep, vary, last_only=True, **QUIET)
    plain()
    expected = np.transpose([_by_scipy(b1) for b1 in spread(vary["b1"], 8)])
    for measure, exact in zip((PEAK, FIRST), expected, strict=True):
        work = partial(model.measure, {"found": measure}, vary=vary, **QUIET)
        is_accurate = np.allclose(spread(work()["found"], 8), exact, rtol=1e-6, atol=0)  # type: ignore[index]
        measuring, sweeping = best_times([work, plain])
        what = f"`{measure}` for 16,384 food chains ({measuring * 1e3:.0f} ms), over a sweep of last rows"
        yield Figure(what, measuring / sweeping, "×", 2, accurate=is_accurate)


def _memory() -> Figure:
    with fresh_shell() as shell:
        cost = shell.lampdsl(
            "measure", WORK.model, PEAK, FIRST, "--vary", "b1=2:3:1000000", "--out", "out.csv"
        )
        lines = (shell.folder / "out.csv").read_text(encoding="utf-8").splitlines()
    last = [float(cell) for cell in lines[-1].split(",")]
    is_accurate = np.allclose(last, [3, *_by_scipy(3)], rtol=1e-6, atol=0)
    what = f"Both for a million members, to CSV ({cost.seconds:.0f} s)"
    return Figure(what, cost.megabytes, "MB", 500, accurate=is_accurate)


def _equilibria() -> Figure:
    """A long run of each draw must end where its stable equilibrium is said to be."""
    model = lampdsl.load(WEB)
    work = partial(model.measure, {"found": "equilibrium(L)"}, draws=DRAWS, seed=1, **QUIET)
    found = work()["found"]  # type: ignore[index]
    ends = model.simulate(draws=DRAWS, seed=1, until=1e5, points=2, **QUIET)["L"][:, -1]
    has_one = np.isfinite(found)
    is_accurate = has_one.mean() > 0.9 and np.allclose(found[has_one], ends[has_one], rtol=1e-5, atol=1e-5)
    what = f"`equilibrium(L)` for {DRAWS:,} draws of the five-species web"
    return Figure(what, best_time(work, repeats=1), "s", 10, accurate=bool(is_accurate))


def run() -> Iterator[Figure]:
    yield from _over_a_sweep()
    yield _memory()
    with warnings.catch_warnings(action="ignore", category=lampdsl.LampWarning):  # A few draws never settle.
        found = _equilibria()
    yield found
