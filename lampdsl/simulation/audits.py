"""Warns of results that rest on a NaN or on rounding, by running the variants of `transforms.audits`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lampdsl.errors import Diagnostic, Span
from lampdsl.runtime.arrays import Flags, Floats
from lampdsl.runtime.program import Program, program_of
from lampdsl.solvers.counted_warnings import LEAST, SHARE, CountedWarning
from lampdsl.solvers.dispatch import solver_for
from lampdsl.solvers.members import Members
from lampdsl.solvers.outcome import Outcome
from lampdsl.solvers.problem import Problem

_KINDS = ("conditions", "rounding")
# Results differ if they do so by this much, relatively, and by this many times the tolerance.
_DIFFERENT, _TOLERANCES = 2e-6, 100
_NEAR_ZERO = 1e-4


def audit(problem: Problem, members: Members, outcome: Outcome) -> Iterator[CountedWarning]:
    if problem.program.recipe.sensitivities:
        return
    suspects = problem.program.form("audits", lambda: _suspects(problem.program))
    problem = replace(problem.with_settings(checks_members=False), max_steps=None)
    if places := suspects["conditions"]:
        yield from _conditions(_variant(problem, "conditions"), members, places)
    if places := suspects["rounding"]:
        yield from _rounding(problem, members, outcome, places)


def _suspects(program: Program) -> dict[str, tuple[Span, ...]]:
    from lampdsl.model.transforms.audits import audited

    return {kind: audited(program.runnable, kind).places for kind in _KINDS}


def _variant(problem: Problem, kind: str) -> Problem:
    return replace(problem, program=program_of(replace(problem.program.recipe, audit=kind)))


def _conditions(problem: Problem, members: Members, places: tuple[Span, ...]) -> Iterator[CountedWarning]:
    program, n = problem.program, len(members.initial)
    given = dict(zip(program.module.STATES, members.initial, strict=False))
    with np.errstate(all="ignore"):
        initial = program.module.initial(members.params, problem.start, **given)
    initial = np.array([np.broadcast_to(row, len(members)) for row in initial])
    if problem.settings.method != "tau-leap":  # Its leaps end at the output times.
        problem = replace(problem, times=problem.times[[0, -1][len(problem.times) == 1 :]])
    watched = solver_for(problem).solve(problem, replace(members, initial=initial))
    flags = watched.end_states[n : n + len(places)] > 0
    times = np.where((initial[n:] > 0).any(axis=0), problem.start, watched.end_times)
    for place, is_met in zip(places, flags, strict=True):
        if is_met.any():
            message = f"line {place.line} has a condition that meets a NaN{SHARE}, by t = {LEAST}"
            hint = (
                "a comparison with what is not a number is false, unless it is `!=`; look for 0 / 0, or a "
                "root or logarithm of a negative number, and guard it: `N > 0 and M / N < 0.5`"
            )
            yield CountedWarning(
                Diagnostic("W505", message, place, hint), int(is_met.sum()), times[is_met].min()
            )


def _rounding(
    problem: Problem, members: Members, outcome: Outcome, places: tuple[Span, ...]
) -> Iterator[CountedWarning]:
    variant, outline = _variant(problem, "rounding"), problem.outline
    moved = solver_for(variant).solve(variant, members)
    params = {
        name: np.reshape(value, (-1, 1)) if np.ndim(value) else value
        for name, value in members.params.items()
    }
    times = np.minimum(problem.times, outcome.end_times[:, None])
    limit = max(
        _DIFFERENT, _TOLERANCES * (problem.settings.rtol or 0.0) * (problem.settings.method != "tau-leap")
    )

    def differs(first: Floats, second: Floats, can_be_zero: bool) -> Flags:
        sizes = np.broadcast_to(np.fmax(abs(first), abs(second)), times.shape)
        floor = _NEAR_ZERO * can_be_zero * np.fmax.reduce(sizes, axis=1, keepdims=True)
        return (abs(first - second) > limit * np.maximum(sizes, floor)) | (
            np.isnan(first) != np.isnan(second)
        )

    is_changed = np.zeros(times.shape, bool)
    with np.errstate(all="ignore"):
        for state, first, second in zip(outline.states, outcome.y, moved.y, strict=False):
            is_changed |= differs(first, second, state.kind == "state" and not state.proportional)
        lets = variant.program.observe(times, outcome.y, params)
        for name, values in problem.program.observe(times, outcome.y, params).items():
            is_changed |= differs(values, lets[name], True)
    if is_changed.any():
        message = (
            f"the terms of a sum cancel, and its rounding error changes the results{SHARE}, from t = {LEAST}"
        )
        hint = (
            "write it so that no nearly equal numbers are subtracted: for a small x, "
            "`x - sin(x)` is about `x^3 / 6`"
        )
        others = tuple(("or this one", place) for place in places[1:4])
        yield CountedWarning(
            Diagnostic("W506", message, places[0], hint, others),
            int(is_changed.any(axis=1).sum()),
            problem.times[is_changed.any(axis=0).argmax()],
        )
