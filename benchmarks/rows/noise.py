"""Noise: host and parasite, 10,000 paths of 10,000 steps, 101 outputs.

All take Euler and Maruyama's steps. lampdsl's default method, of weak order 2, is timed beside them.
The error is that of the mean over t = 50 to 100, as a share of the exact long-run average.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import Any

import diffrax
import jax
import lineax
import numpy as np

import lampdsl
from benchmarks.measuring import Measurement, best_times
from benchmarks.ode_work import Values

jax.config.update("jax_enable_x64", True)

PATHS, STEPS, OUTPUTS, DT, SIGMA = 10_000, 10_000, 101, 0.01, 0.2
START = np.array([20.0, 5.0])
GROWTH, EFFECTS = np.array([1, -0.3]), np.array([[-0.02, 0.005], [0.01, -0.03]])
# The mean growth of each logarithm is zero in the long run.
AVERAGES = np.linalg.solve(EFFECTS, SIGMA**2 / 2 - GROWTH)
# The parasites are still about 0.7% short of their average then.
ERROR_BOUND = 0.02
MODEL = Path(__file__).parents[2] / "specs" / "tri_trophic" / "host_parasite_noise.lamp"

# From a count of paths to their values, as [state, path, time].
Solve = Callable[[int], Any]


def ours(method: str) -> Solve:
    model = lampdsl.load(MODEL)

    def solve(paths: int) -> list[Values]:
        runs = model.simulate(
            runs=paths, seed=1, dt=DT, points=OUTPUTS, method=method, threads=1, progress=False
        )
        return [runs["x1"], runs["x2"]]

    return solve


def by_numpy(paths: int) -> Values:
    """In place, with NumPy's fastest generator."""
    rng = np.random.Generator(np.random.SFC64(1))
    x, out = np.tile(START[:, None], paths), np.empty((OUTPUTS, 2, paths))
    shocks, factor = np.empty_like(x), np.empty_like(x)
    effects, base = EFFECTS * DT, 1 + GROWTH[:, None] * DT
    out[0] = x
    for output in range(1, OUTPUTS):
        for _ in range(STEPS // (OUTPUTS - 1)):
            rng.standard_normal(out=shocks)
            shocks *= SIGMA * DT**0.5
            np.matmul(effects, x, out=factor)
            factor += base
            factor += shocks
            x *= factor
        out[output] = x
    return out.transpose(1, 2, 0)


def by_diffrax() -> Solve:
    """All paths as one diagonal system, with the Brownian path that keeps nothing."""

    def solve(paths: int) -> Any:
        start = jax.numpy.tile(START[:, None], paths)
        noise = diffrax.UnsafeBrownianPath(start.shape, jax.random.key(1))
        terms: Any = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, x, _: x * (GROWTH[:, None] + EFFECTS @ x)),
            diffrax.ControlTerm(lambda t, x, _: lineax.DiagonalLinearOperator(SIGMA * x), noise),
        )
        saved = diffrax.SaveAt(ts=np.linspace(0, STEPS * DT, OUTPUTS))
        return diffrax.diffeqsolve(
            terms,
            diffrax.Euler(),
            0,
            STEPS * DT,
            DT,
            start,
            saveat=saved,
            adjoint=diffrax.ForwardMode(),
            max_steps=STEPS + 9,
        ).ys

    compiled = jax.jit(solve, static_argnums=0)
    return lambda paths: np.asarray(compiled(paths)).transpose(1, 2, 0)


def error_of(solve: Solve, paths: int) -> float:
    means = np.asarray(solve(paths))[:, :, OUTPUTS // 2 :].mean(axis=(1, 2))
    return float(abs(means / AVERAGES - 1).max())


def run() -> Iterator[Measurement]:
    name, sizes = f"lampdsl {version('lampdsl')}", (PATHS // 5, PATHS)
    entries = [(name, method, ours(method), PATHS) for method in ("platen", "euler")]
    for peer, settings, solve in [("numpy", "Euler, SFC64", by_numpy), ("diffrax", "Euler", by_diffrax())]:
        entries += [(f"{peer} {version(peer)}", settings, solve, paths) for paths in sizes]
    errors = [error_of(solve, paths) for *_, solve, paths in entries]
    times = best_times([partial(solve, paths) for *_, solve, paths in entries], rounds=5, seconds=1.5)
    default, euler, *peers = (
        Measurement(solver, seconds / paths, error, f"{how}, {paths:,} paths at once", error <= ERROR_BOUND)
        for (solver, how, _, paths), seconds, error in zip(entries, times, errors, strict=True)
    )
    yield replace(euler, settings=f"{euler.settings} (platen: {default.seconds * 1e6:.1f} µs)")
    for _, trials in groupby(peers, key=lambda trial: trial.solver):
        yield min(trials, key=lambda trial: trial.seconds)
