"""Chooses how many nodes the quadrature of a distributed delay needs, by doubling them until runs agree."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from lampdsl.errors import Diagnostic
from lampdsl.solvers.base import Calibration
from lampdsl.solvers.problem import Problem

T = TypeVar("T")

_MAX_NODES = 192


def double_nodes(
    problem: Problem, run: Callable[[Problem], T], complaint: Callable[[T, T], str | None], keeps_finer: bool
) -> Calibration:
    """`complaint(rough, fine)` words how two results of `run` differ, or gives None if they agree."""
    rough = run(problem)
    while True:
        finer = replace(problem, program=problem.program.with_nodes(2 * problem.program.recipe.nodes))
        fine = run(finer)
        if (message := complaint(rough, fine)) is None:
            return Calibration(finer if keeps_finer else problem)
        if finer.program.recipe.nodes >= _MAX_NODES:
            hint = "a kernel that is a polynomial times an exponential, from 0 to inf, is solved exactly"
            return Calibration(finer, (Diagnostic("W502", message, hint=hint),))
        problem, rough = finer, fine
