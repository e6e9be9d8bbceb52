"""Gillespie: predator and prey, 1,000 runs of about 60,000 jumps. The error is in standard errors.

It is the largest gap, over both species and all outputs, between a solver's mean or mean square deviation and
that of a plain NumPy simulation.
"""

import os
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import antimony
import gillespy2
import numpy as np
import roadrunner
from numpy.typing import NDArray

import lampdsl
from benchmarks.measuring import Measurement, best_time, log

# From a number of runs to their counts, as [species, run, time].
Solver = Callable[[int], NDArray[np.float64]]

MODEL = Path(__file__).parents[1] / "models" / "predator_prey.lamp"
ANTIMONY = """
species prey = 1000, predators = 1000
birth = 10; attack = 0.01; death = 10
-> prey; birth * prey
prey + predators -> 2 predators; attack * prey * predators
predators -> ; death * predators
"""
RUNS, PEER_RUNS, START = 1000, 200, 1000
TIMES = np.linspace(0, 2, 21)
MAX_STANDARD_ERRORS = 4.5


def by_lampdsl() -> Solver:
    model = lampdsl.load(MODEL)

    def solve(runs: int) -> NDArray[np.float64]:
        paths = model.simulate(
            until=TIMES[-1],
            points=len(TIMES),
            method="gillespie",
            runs=runs,
            seed=1,
            threads=1,
            progress=False,
        )
        return np.array([paths["prey"], paths["predators"]])

    return solve


def by_roadrunner() -> Solver:
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(ANTIMONY)
    runner = roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = ["prey", "predators"]

    def solve(runs: int) -> NDArray[np.float64]:
        runner.integrator.seed = 1
        rows = np.empty((runs, len(TIMES), 2))
        for run in range(runs):
            runner.reset()
            rows[run] = runner.simulate(0, TIMES[-1], len(TIMES))
        return rows.transpose(2, 0, 1)

    return solve


def by_gillespy() -> Solver:
    model = gillespy2.Model()
    model.add_species([gillespy2.Species(name, START) for name in ("prey", "predators")])
    reactions = [
        ({}, {"prey": 1}, "10 * prey"),
        ({"prey": 1, "predators": 1}, {"predators": 2}, "0.01 * prey * predators"),
        ({"predators": 1}, {}, "10 * predators"),
    ]
    for index, (taken, made, rate) in enumerate(reactions):
        model.add_reaction(gillespy2.Reaction(f"r{index}", taken, made, propensity_function=rate))
    model.timespan(TIMES)
    # GillesPy2 compiles without optimisation, and has no setting for it.
    with tempfile.TemporaryDirectory() as folder:
        compiler = Path(folder, "g++")
        compiler.write_text(
            f'#!/bin/sh\nexec {shlex.quote(str(shutil.which("g++")))} -O3 -march=native "$@"\n'
        )
        compiler.chmod(0o700)
        path = os.pathsep.join([folder, str(Path(sys.executable).parent), os.environ["PATH"]])
        with mock.patch.dict(os.environ, PATH=path):
            solver = gillespy2.SSACSolver(model=model, variable=False)

    def solve(runs: int) -> NDArray[np.float64]:
        paths = solver.run(number_of_trajectories=runs, seed=1)
        return np.array([[path[name] for path in paths] for name in ("prey", "predators")])

    return solve


def reference() -> NDArray[np.float64]:
    rng = np.random.default_rng(1)
    prey, predators = np.full((2, RUNS), float(START))
    rows = [(prey.copy(), predators.copy())]
    for gap in np.diff(TIMES):
        left = np.full(RUNS, gap)
        while (left > 0).any():
            births = 10 * prey
            meals = births + 0.01 * prey * predators
            total = meals + 10 * predators
            left -= rng.standard_exponential(RUNS) / total
            mark, goes = rng.random(RUNS) * total, left > 0
            prey += goes * (2 * (mark < births) - (mark < meals))
            predators += goes * (2 * (mark < meals) - (mark < births) - 1)
        rows.append((prey.copy(), predators.copy()))
    return np.transpose(rows, (1, 2, 0))


def gap_between(*samples: NDArray[np.float64]) -> float:
    moments = [np.array([(each[..., 1:] - START) ** power for power in (1, 2)]) for each in samples]
    error = np.sqrt(sum(each.var(axis=2) / each.shape[2] for each in moments))
    return float(np.max(abs(moments[0].mean(axis=2) - moments[1].mean(axis=2)) / error))


def run() -> Iterator[Measurement]:
    expected = reference()
    for name, prepare, runs, settings in [
        ("lampdsl", by_lampdsl, RUNS, "direct method"),
        ("libRoadRunner", by_roadrunner, PEER_RUNS, "direct method"),
        ("GillesPy2", by_gillespy, PEER_RUNS, "SSACSolver, -O3 -march=native"),
    ]:
        log(name)
        solve = prepare()
        error = gap_between(solve(runs), expected)
        seconds = best_time(partial(solve, runs), repeats=2) / runs
        settings = f"{settings}, {runs:,} runs timed"
        yield Measurement(f"{name} {version(name)}", seconds, error, settings, error < MAX_STANDARD_ERRORS)
