"""Inputs: models that read measured series, over the same models with constants in their place."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import lampdsl
from benchmarks.lampdsl_methods import QUIET
from benchmarks.measuring import Figure, best_times
from benchmarks.ode_work import Values

# The shape of King, Ionides, Pascual and Bouma's (2008) model of cholera in Dacca, and of its covariates.
CHOLERA = """
param g = 20.8, k = 57.3, d = 0.02, m = 0.06, sd = 3.13
noise xi
state S = 1500000, I = 900000, R1 = 2000, R2 = 2000, R3 = 0, M = 0, broken = 0
let beta = exp(0.747 * s1 + 6.38 * s2 - 3.44 * s3 + 4.23 * s4 + 3.33 * s5 + 4.55 * s6 - 0.005 * trend)
let omega = 0.184^s1 * 0.0786^s2 * 0.0584^s3 * 0.00917^s4 * 0.000208^s5 * 0.0124^s6
private let F = (omega + (beta + sd * xi) * I / P) * S
S' = dP + d * P - F - d * S + k * R3
I' = F - (m + d + g) * I
R1' = g * I - (k + d) * R1
R2' = k * R1 - (k + d) * R2
R3' = k * R2 - (k + d) * R3
M' = m * I
when min(S, I) < 0 { broken = 1 }
"""
RICKER = """
param sd = 0.1
species N = 1000000
next N = N * exp(0.2 * s1 + 0.3 * s2 + 0.4 * s3 + 0.5 * s4 + 0.3 * s5 + 0.2 * s6 - N / P + normal(0, sd))
"""
ARRIVALS = """
param k = 1
species N = 0
flow -> N @ k * (2000 * s1 + 1000 * s2 + 3000 * s3 + dP / 100)
flow N -> @ 5 * N
"""
YEARS, ROWS, STEPS = 50, np.linspace(0, 50, 5001), 12_000


def series() -> dict[str, Values]:
    """Gives a growing population, a trend, and six seasonal bumps that add up to 1."""
    seasons = {f"s{k + 1}": (1 + np.cos(2 * np.pi * (ROWS - k / 6))) ** 2 / 9 for k in range(6)}
    return {
        "P": 2.4e6 * np.exp(0.01 * ROWS),
        "dP": 2.4e4 * np.exp(0.01 * ROWS),
        "trend": ROWS - 25,
        **seasons,
    }


def _models(text: str, times: Values) -> tuple[lampdsl.Model, lampdsl.Model]:
    """Gives the model with the series at these times, and with their means."""
    columns = series()
    with tempfile.TemporaryDirectory() as folder:
        header, model = ",".join(["time", *columns]), Path(folder, "model.lamp")
        table = np.column_stack([times, *columns.values()])
        np.savetxt(Path(folder, "series.csv"), table, "%.17g", ",", header=header, comments="")
        model.write_text(
            "".join(f'input {name} = table("series.csv", "time", "{name}")\n' for name in columns) + text
        )
        constants = "".join(f"param {name} = {values.mean():.6f}\n" for name, values in columns.items())
        return lampdsl.load(model), lampdsl.loads(constants + text)


def _cost(
    what: str,
    work: Callable[[lampdsl.Model], object],
    models: tuple[lampdsl.Model, ...],
    is_accurate: bool,
    must: float | None = None,
) -> Figure:
    works = [partial(work, model) for model in models]
    for each in works:
        each()
    measured, constant = best_times(works)
    return Figure(
        f"{what} ({measured * 1e3:,.0f} ms), over constants",
        measured / constant,
        "×",
        must,
        None,
        is_accurate,
    )


def _at(times: Values) -> Mapping[str, Values]:
    return {name: np.interp(times, ROWS, values) for name, values in series().items()}


def _deaths_without_noise() -> float:
    """By Euler's steps, which also end at each row."""
    times = np.union1d(ROWS.round(9), np.linspace(0, YEARS, STEPS + 1).round(9))
    at = _at(times[:-1])
    seasons = np.array([at[f"s{k}"] for k in range(1, 7)])
    betas = np.exp([0.747, 6.38, -3.44, 4.23, 3.33, 4.55] @ seasons - 0.005 * at["trend"])
    omegas = np.exp(np.log([0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124]) @ seasons)
    y = np.array([1.5e6, 9e5, 2000, 2000, 0, 0])
    for h, beta, omega, people, growth in zip(np.diff(times), betas, omegas, at["P"], at["dP"], strict=True):
        infections = (omega + beta * y[1] / people) * y[0]
        gains = [
            growth + 0.02 * people + 57.3 * y[4],
            infections,
            20.8 * y[1],
            57.3 * y[2],
            57.3 * y[3],
            0.06 * y[1],
        ]
        y += h * (gains - y * [0.02 + infections / y[0], 20.88, 57.32, 57.32, 57.32, 0])
    return y[5]


def _cholera() -> Figure:
    models = _models(CHOLERA, ROWS)
    options: dict[str, Any] = {
        "until": YEARS,
        "method": "euler",
        "dt": YEARS / STEPS,
        "points": 601,
        "seed": 1,
        **QUIET,
    }
    deaths = models[0].simulate(set={"sd": 0}, **options)["M"][-1]
    what = "A cholera SDE with nine series of 5,000 rows: 5,000 paths of 12,000 steps"
    return _cost(
        what,
        lambda model: model.simulate(runs=5000, **options),
        models,
        abs(deaths / _deaths_without_noise() - 1) < 1e-6,
        1.5,
    )


def _map() -> Figure:
    models, columns, n = _models(RICKER, np.arange(len(ROWS), dtype=float)), series(), 1e6
    growth = np.array([0.2, 0.3, 0.4, 0.5, 0.3, 0.2]) @ [columns[f"s{k}"] for k in range(1, 7)]
    for rate, capacity in zip(growth[:-1], columns["P"], strict=False):
        n *= np.exp(rate - n / capacity)
    options: dict[str, Any] = {"until": len(ROWS) - 1, "points": 101, "seed": 1, **QUIET}
    is_accurate = abs(models[0].simulate(set={"sd": 0}, **options)["N"][-1] / n - 1) < 1e-9
    what = "A random map with seven series: 1,000 runs of 5,000 steps"
    return _cost(what, lambda model: model.simulate(runs=1000, **options), models, is_accurate, 1.5)


def _own_clocks() -> Iterator[Figure]:
    """Arrivals that each stay for an exponential time have a Poisson count, whose mean is the ODE's."""
    models, fine = _models(ARRIVALS, ROWS), np.linspace(0, 5, 500_001)
    at = _at(fine)
    arrivals = 2000 * at["s1"] + 1000 * at["s2"] + 3000 * at["s3"] + at["dP"] / 100
    mean = np.trapezoid(arrivals * np.exp(5 * (fine - 5)), fine)

    def sweep(model: lampdsl.Model) -> Values:
        return model.sweep({"k": np.linspace(1, 2, 1024)}, until=5, points=101, rtol=1e-8, **QUIET)["N"]

    what = "An ODE with four series: 1,024 members over 500 rows"
    yield _cost(what, sweep, models, abs(sweep(models[0])[0, -1] / mean - 1) < 1e-6)

    def jump(model: lampdsl.Model) -> Values:
        return model.simulate(until=5, points=101, method="gillespie", runs=256, seed=1, **QUIET)["N"]

    is_accurate = abs(jump(models[0])[:, -1].mean() - mean) < 4 * np.sqrt(mean / 256)
    yield _cost("The same by Gillespie's method: 256 runs", jump, models, is_accurate)


def run() -> Iterator[Figure]:
    yield _cholera()
    yield _map()
    yield from _own_clocks()
