"""Equilibria of the five-species web in closed form. The error is the largest rate at any of them."""

import time
from collections.abc import Iterator
from pathlib import Path

import sympy

import lampdsl
from benchmarks.measuring import Measurement, best_time
from lampdsl.analysis.equilibria.field import VectorField, vector_field
from lampdsl.analysis.equilibria.worker import within
from lampdsl.model.elaborate.build import build_system
from lampdsl.syntax.source_files import source_from_text

WEB = Path(__file__).parents[2] / "specs" / "food_web" / "web.lamp"
PATIENCE = 90


def solve(field: VectorField) -> Iterator[object]:
    yield sympy.solve(field.rates, field.states, dict=True)


def run() -> Iterator[Measurement]:
    model = lampdsl.load(WEB)
    field = vector_field(build_system(source_from_text(WEB.read_text(encoding="utf-8"))), symbolic=True)
    formulas = model.equilibria(symbolic=True).formulas
    states = [{x: formula[x.name].xreplace(field.params) for x in field.states} for formula in formulas]
    error = max(abs(float(rate.xreplace(field.params | at))) for at in states for rate in field.rates)
    seconds = best_time(lambda: model.equilibria(symbolic=True), clock=time.perf_counter)
    accurate = error == 0 and len(formulas) == 24
    yield Measurement("lampdsl", seconds, error, f"{len(formulas)} forms", accurate, by_wall_clock=True)

    peer = within(PATIENCE, solve, field)
    outcome = "" if peer.finished else f"stopped after {PATIENCE} s with no answer"
    yield Measurement("sympy.solve", peer.seconds, 0.0, outcome, peer.finished)
