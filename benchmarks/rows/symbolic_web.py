"""Equilibria of the five-species web in closed form. The error is the largest rate at any of them."""

import math
import time
from collections.abc import Iterator
from pathlib import Path

import sympy

import lampdsl
from benchmarks.measuring import Measurement, Race, best_time
from lampdsl.analysis.equilibria.field import VectorField, vector_field
from lampdsl.analysis.equilibria.worker import within
from lampdsl.model.elaborate.build import build_system
from lampdsl.syntax.source_files import source_from_text

WEB = Path(__file__).parents[2] / "specs" / "food_web" / "web.lamp"
PATIENCE = 15


def solve(field: VectorField) -> Iterator[object]:
    yield sympy.solve(field.rates, field.states, dict=True)


def run() -> Iterator[Race]:
    yield Race("24 equilibria in closed form", [*_measurements()])


def _measurements() -> Iterator[Measurement]:
    model = lampdsl.load(WEB)
    field = vector_field(build_system(source_from_text(WEB.read_text(encoding="utf-8"))), symbolic=True)
    formulas = model.equilibria(symbolic=True).formulas
    states = [{x: formula[x.name].xreplace(field.params) for x in field.states} for formula in formulas]
    error = max(abs(float(rate.xreplace(field.params | at))) for at in states for rate in field.rates)
    seconds = best_time(lambda: model.equilibria(symbolic=True), clock=time.perf_counter)
    accurate = error == 0 and len(formulas) == 24
    yield Measurement("lampdsl", seconds, error, f"{len(formulas)} forms; by the wall clock", accurate)

    peer = within(PATIENCE, solve, field)
    outcome = "" if peer.finished else f"no answer in {PATIENCE} s"
    yield Measurement("sympy.solve", peer.seconds, 0.0 if peer.finished else math.nan, outcome, peer.finished)
