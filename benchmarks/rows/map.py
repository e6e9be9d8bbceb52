"""Map: the two-sex model in a random context, 1,000 runs of 10,000 steps, 101 outputs.

The error is that of 1,000 steps with the context held still, against the other solver. The random runs must
agree too: in their mean logarithm of numbers at each output, within five standard errors.
"""

from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy.special import ndtri

import lampdsl
from benchmarks.measuring import Measurement, best_time
from benchmarks.ode_work import Values

RUNS, STEPS, OUTPUTS, DRIFT = 1000, 10_000, 101, 0.01
MODEL = Path(__file__).parents[2] / "specs" / "two_sex" / "random_context.lamp"


def ours(model: lampdsl.Model, runs: int, steps: int, drift: float) -> Values:
    result = model.simulate(
        until=steps, points=OUTPUTS, runs=runs, seed=1, set={"drift": drift}, threads=1, progress=False
    )
    return result["NF"] + result["NM"]


def habitat(context: Values) -> Values:
    temperature, acidity = np.abs(context)
    return 0.875 - 0.25 * (temperature + acidity + np.abs(1.6 * temperature + 0.4 * acidity - 1))


def freedom(n: Values) -> Values:
    return 1 / (20000 / ((1 + 50 * np.exp(-4e-5 * n)) * n) + 0.5) - 1


def by_numpy(runs: int, steps: int, drift: float) -> Values:
    """With the constants folded by hand. A run that has died out keeps its numbers."""
    rng = np.random.Generator(np.random.SFC64(1))
    context, females, males = np.full((2, runs), 0.5), np.full(runs, 5e4), np.full(runs, 5e4)
    a, n = habitat(context), females + males
    h, food, chance = freedom(n), np.log(a * 240000 / (males + 1.5 * females)), np.full(runs, 0.5)
    birth, death = a / 150, 0.0016 / ((h + 1) * a)
    out = [n]
    for step in range(1, steps + 1):
        context += rng.normal(0, drift, (2, runs))
        np.clip(context, -1, 1, out=context)
        a, lives = habitat(context), n >= 1
        h += 0.2 * (freedom(n) - h)
        births, deaths = birth * n * lives, death * lives
        females += births * chance - deaths * females
        males += births * (1 - chance) - deaths * males
        n = females + males
        share = females / n
        food += 0.2 * (np.log(a * 240000 / (males + 1.5 * females)) - food)
        chance += 0.2 * (share / (share + (1 - share) * np.exp(-2 * food - 0.5 * ndtri(a))) - chance)
        birth += 0.2 * (share * a / 75 - birth)
        death += 0.2 * (np.minimum(1, 0.0016 / ((h + 1) * a)) - death)
        if step % (steps // (OUTPUTS - 1)) == 0:
            out.append(n)
    return np.transpose(out)


def run() -> Iterator[Measurement]:
    model = lampdsl.load(MODEL)
    error = float(abs(ours(model, 1, 1000, 0) / by_numpy(1, 1000, 0) - 1).max())
    a, b = (np.log1p(n[:, 1:]) for n in (ours(model, RUNS, STEPS, DRIFT), by_numpy(RUNS, STEPS, DRIFT)))
    agree = error < 1e-9 and bool(
        (abs(a.mean(0) - b.mean(0)) < 5 * np.sqrt((a.var(0) + b.var(0)) / RUNS)).all()
    )
    seconds = best_time(lambda: ours(model, RUNS, STEPS, DRIFT)) / RUNS
    yield Measurement(f"lampdsl {version('lampdsl')}", seconds, error, "", agree)
    seconds = best_time(lambda: by_numpy(RUNS, STEPS, DRIFT), repeats=2) / RUNS
    yield Measurement(f"numpy {version('numpy')}", seconds, error, "all runs at once, SFC64", agree)
