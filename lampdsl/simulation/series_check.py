"""Refuses a run that would read a measured series outside its table."""

from collections.abc import Callable, Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from lampdsl.errors import Diagnostic, RunError
from lampdsl.runtime.arrays import Floats
from lampdsl.solvers.problem import Problem


def check_series(problem: Problem, stretches: Callable[[], Iterable[Mapping[str, Floats]]]) -> None:
    """Covers the readings that every run makes, with the params of each stretch of members.

    Any other is NaN outside the table, and fails the run there.
    """
    program = problem.program

    def build() -> object:
        from lampdsl.codegen.numpy.support import series_reach

        return series_reach(program.equations)

    if found := program.support("series", build):
        for params in stretches():
            _check_readings(problem, params, *found)


def _check_readings(
    problem: Problem, params: Mapping[str, Floats], module: ModuleType, readings: Iterable[Any]
) -> None:
    end = problem.times[-1]
    with np.errstate(all="ignore"):
        reach = [module.reach(np.float64(problem.start), np.float64(last), params) for last in (end, end - 1)]
    for index, (name, first, last, span, is_in_step) in enumerate(readings):
        low, high = np.min(reach[is_in_step][2 * index]), np.max(reach[is_in_step][2 * index + 1])
        slack = 1e-12 * (last - first)
        if (low < first - slack or high > last + slack) and not (is_in_step and end == problem.start):
            needed = low if low < first - slack else high
            message = f"the run needs {name} at t = {needed:.10g}, "
            message += f"but its table goes from {first:.10g} to {last:.10g}"
            hint = 'keep the run within the table, or add `outside = "hold"` or `outside = 0` to table(…)'
            raise RunError(Diagnostic("E508", message, span, hint))
