"""Diffusion: 500 patches of predator and prey, stiff, with 101 outputs."""

from collections.abc import Iterator

import numpy as np

from benchmarks import patches
from benchmarks.measuring import Measurement, Race, Target
from benchmarks.ode_work import DEFAULTS, LADDER
from benchmarks.processes import ROOT, fresh_shell
from benchmarks.racing import Reference, race_methods

PATCHES = 500
# The clock starts once NumPy is loaded, which both need.
FIRST_RUN = f"""
import sys, time, numpy as np
sys.path.insert(0, {str(ROOT)!r})
from benchmarks import patches
start, rtol = time.process_time(), float(sys.argv[2])
getattr(patches, sys.argv[1])({PATCHES}).solve(np.array([patches.MIXING]), rtol, rtol / 100)
print(time.process_time() - start)
"""


def reference_for(count: int) -> Reference:
    lsoda, mixing = patches.by_odeint(count), np.array([patches.MIXING])
    return Reference(mixing, lsoda.arrange(lsoda.solve(mixing, 1e-12, 1e-14)))


def run() -> Iterator[Race]:
    reference, lsoda = reference_for(PATCHES), patches.by_odeint(PATCHES)
    ours, bound = patches.by_lampdsl(PATCHES), reference.error_bound
    rtol = next(rtol for rtol in LADDER if reference.error(lsoda, rtol) <= bound)
    solvers = [("lampdsl", "by_lampdsl", ours, DEFAULTS[0]), ("odeint", "by_odeint", lsoda, rtol)]
    measurements = []
    with fresh_shell() as shell:
        for name, maker, method, tolerance in solvers:
            error = reference.error(method, tolerance)
            seconds = min(
                float(shell.python("-c", FIRST_RUN, maker, str(tolerance)).output) for _ in range(3)
            )
            measurements.append(
                Measurement(name, seconds, error, f"{method.name}; a new process", error <= bound)
            )
    what = f"{PATCHES} patches of 2 species: import, load, compile and run, with no options"
    yield Race(what, measurements, Target(0.3), Target(1))

    again = race_methods({"lampdsl": lambda: [ours], "odeint": lambda: [lsoda]}, reference)
    yield Race("One more run, with `rtol`", again, Target(1), Target(3))
