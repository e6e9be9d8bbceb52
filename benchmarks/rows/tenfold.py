"""Tenfold: the time to load, compile and run a model ten times the size, over that of the small one."""

import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import lampdsl
from benchmarks import patches
from benchmarks.measuring import Figure, cpu_time, uncached
from benchmarks.rows.diffusion import reference_for

# Given a size, it does what is not timed. It gives the work, which gives its own error.
Case = Callable[[int, Path], Callable[[], float]]


def _patches(count: int, _: Path) -> Callable[[], float]:
    reference = reference_for(count)
    return lambda: reference.error(patches.by_lampdsl(count), 0.0)


def _events(count: int, _: Path) -> Callable[[], float]:
    """Each event notes when a logistic curve passes its own level."""
    levels = np.linspace(0.1, 0.9, count).round(6)
    lines = ["species N = 0.01", "state total = 0", "N' = N * (1 - N)"]
    lines += [f"when N > {level} {{ total += t }}" for level in levels]
    expected = np.log(99 * levels / (1 - levels)).sum()
    return lambda: abs(
        lampdsl.loads(uncached("\n".join(lines))).simulate(until=10)["total"][-1] / expected - 1
    )


def _rows(count: int, folder: Path) -> Callable[[], float]:
    times = np.linspace(0, 100, count).round(6)
    values = np.random.default_rng().uniform(0.5, 1.5, count).round(6)
    np.savetxt(folder / "r.csv", np.column_stack([times, values]), "%.6f", ",", header="time,r", comments="")
    text = 'input r = table("r.csv", "time", "r")\nspecies N = 1\nN\' = r * N / 100'
    (folder / "model.lamp").write_text(uncached(text))
    expected = math.exp(np.trapezoid(values, times) / 100)
    return lambda: abs(lampdsl.load(folder / "model.lamp").simulate(until=100)["N"][-1] / expected - 1)


def _first_run(case: Case, size: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        work, start = case(size, Path(folder)), cpu_time()
        error = work()
        return cpu_time() - start, error


def run() -> Iterator[Figure]:
    for case, size, what in (
        (_patches, 200, "patches"),
        (_events, 20, "`when` events"),
        (_rows, 5000, "table rows"),
    ):
        # The first of each may also compile a stepper.
        small, large = (min(_first_run(case, each) for _ in range(2)) for each in (size, 10 * size))
        what = f"Load and first run with {10 * size:,} {what} ({large[0]:.1f} s), over {size:,}"
        yield Figure(what, large[0] / small[0], "×", 12, accurate=max(small[1], large[1]) <= 1e-6)
