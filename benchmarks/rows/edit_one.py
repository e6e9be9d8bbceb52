"""From an edit to the result: whole commands, in CPU time."""

import random
from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import Figure, Measurement, Race, Target
from benchmarks.processes import Shell, fresh_shell
from benchmarks.rows.food_chain import WORK

SCRIPT = """
import numpy as np
from scipy.integrate import odeint
def rates(y, t):
    plant, grazer, hunter = y
    grazing, hunting = 5 * plant / (1 + 2 * plant) * grazer, 0.1 * grazer / (1 + 2 * grazer) * hunter
    return plant * (1 - plant) - grazing, grazing - hunting - {death} * grazer, hunting - 0.01 * hunter
np.savetxt("theirs.csv", odeint(rates, [0.8, 0.2, 8], np.linspace(0, 200, 101), rtol=1e-10, atol=1e-12))
"""
TEXT = (
    WORK.model.read_text(encoding="utf-8")
    .replace("b1 = 3", "b1 = 2")
    .replace("d1 * grazer", "{death} * grazer")
)


def _turn(shell: Shell) -> tuple[float, float, float]:
    """Changes a rate in both. Gives our time, the script's, and the gap between the results."""
    death = round(random.uniform(0.4, 0.401), 9)
    model = shell.write("edited.lamp", TEXT.format(death=death))
    ours = shell.lampdsl("simulate", model, "--points", "101", "--out", "ours.csv")
    theirs = shell.python("-c", SCRIPT.format(death=death))
    table = np.genfromtxt(shell.folder / "ours.csv", delimiter=",", names=True)
    found, expected = (
        np.transpose([table[name] for name in WORK.initial]),
        np.loadtxt(shell.folder / "theirs.csv"),
    )
    return ours.cpu_seconds, theirs.cpu_seconds, np.max(abs(found - expected) / np.ptp(expected, axis=0))


def run() -> Iterator[Race | Figure]:
    with fresh_shell() as shell:
        ours, theirs, gaps = zip(*(_turn(shell) for _ in range(6)), strict=True)
    measurements = [
        Measurement("lampdsl", min(ours), max(gaps), "no options", max(gaps) <= 1e-6),
        Measurement("A SciPy script", min(theirs), 0.0, "odeint, rtol 1e-10; the reference"),
    ]
    yield Race("`lampdsl simulate`, after an edit", measurements, Target(0.6), Target(1))
    with fresh_shell(is_cache_empty=True) as shell:
        first = shell.lampdsl("sweep", WORK.model, "--vary", "b1=2:3:32")
    what = f"The first sweep on a machine, by the wall clock ({first.cpu_seconds:.1f} s of CPU)"
    yield Figure(what, first.seconds, "s", 4.6, 2)
