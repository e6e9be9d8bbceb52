"""Lotka and Volterra's model fitted to lynx and hare from 16 starts. A member is the whole fit."""

import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import least_squares

import lampdsl
from benchmarks.measuring import Measurement, Race, best_time, cpu_time, log

Floats = NDArray[np.float64]
Solver = Callable[[Floats, float], Floats]

TEXT = """
param a = 1 in 0.1..2, b = 0.05 in 0.005..0.1, c = 1 in 0.1..2, d = 0.05 in 0.005..0.1
species Hare = 30, Lynx = 4
Hare' = (a - b * Lynx) * Hare
Lynx' = (d * Hare - c) * Lynx
"""
FREE = ("a", "b", "c", "d", "Hare", "Lynx")
YEARS = np.arange(21.0)
STARTS = 16
BOUND = 1e-4
# Each peer gets the loosest of these at which its estimates are within the bound.
RTOLS = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)


def rates(_: float, y: Floats, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    return (a - b * y[1]) * y[0], (d * y[0] - c) * y[1]


def by_solve_ivp(p: Floats, rtol: float) -> Floats:
    run = solve_ivp(rates, YEARS[[0, -1]], p[4:], "DOP853", YEARS, args=tuple(p[:4]), rtol=rtol, atol=1e-12)
    return np.asarray(run.y) if run.success else np.full((2, len(YEARS)), np.nan)


def by_odeint(p: Floats, rtol: float) -> Floats:
    return np.asarray(odeint(rates, p[4:], YEARS, tuple(p[:4]), rtol=rtol, atol=1e-12, tfirst=True)).T


def pelts() -> Floats:
    """The file that LYNX_HARE names, with the columns Year, Lynx and Hare; else simulated counts."""
    if path := os.environ.get("LYNX_HARE"):
        lines = (line for line in Path(path).read_text().splitlines() if line[:1].isdigit())
        return np.loadtxt(lines, delimiter=",")[:, [2, 1]].T
    log("the counts are simulated: set LYNX_HARE to the Hudson's Bay table for the real ones")
    exact = by_solve_ivp(np.array([0.54, 0.027, 0.8, 0.024, 35, 5.8]), 1e-10)
    return exact * np.exp(np.random.default_rng(1).normal(0, 0.24, exact.shape))


def peer_fit(solver: Solver, counts: Floats, starts: Floats, rtol: float, tolerance: float = 1e-8) -> Floats:
    """In logarithms, which keep the values positive, and with a limit that spares it the hopeless starts."""

    def residuals(logs: Floats, start: Floats) -> Floats:
        found = np.log(solver(start * np.exp(logs), rtol) / counts)
        return np.asarray(np.nan_to_num(found, nan=50, posinf=50, neginf=-50)).ravel()

    with warnings.catch_warnings(action="ignore"):
        fit = partial(least_squares, residuals, ftol=tolerance, xtol=tolerance, max_nfev=40)
        found = [(start, fit(np.zeros(len(FREE)), args=(start,))) for start in starts]
    start, best = min(found, key=lambda pair: pair[1].cost)
    return np.asarray(start * np.exp(best.x))


def run() -> Iterator[Race]:
    yield Race(f"A fit from {STARTS} starts", [*_measurements()])


def _measurements() -> Iterator[Measurement]:
    counts = pelts()
    data = {"year": YEARS, "Hare": counts[0], "Lynx": counts[1]}
    ours = partial(lampdsl.loads(TEXT).fit, data, FREE, scale="log", starts=STARTS, threads=1)
    found = ours()
    estimates = np.array(list(found.estimates.values()))
    reference = peer_fit(by_solve_ivp, counts, estimates[None] * 1.05, 1e-12, 1e-13)

    def measured(solver: str, seconds: float, values: Floats, settings: str) -> Measurement:
        error = float(abs(values / reference - 1).max())
        return Measurement(solver, seconds, error, settings, error <= BOUND)

    yield measured("lampdsl", best_time(ours), estimates, "exact gradients; with intervals and checks")
    for name, solver in (("solve_ivp", by_solve_ivp), ("odeint", by_odeint)):
        for rtol in RTOLS:
            began = cpu_time()
            values = peer_fit(solver, counts, found.starts, rtol)
            peer = measured(f"SciPy with {name}", cpu_time() - began, values, f"least_squares, rtol {rtol:g}")
            log(f"{name} at rtol {rtol:g}: error {peer.error:.1e}")
            if peer.accurate:
                break
        yield peer
