"""All the roots of a model, each face by the strongest method that succeeds on it in the time allowed."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from lampdsl.analysis.arithmetic.floats import Array
from lampdsl.analysis.equilibria import jobs
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.equilibria.jobs import Judge, Outcome
from lampdsl.analysis.equilibria.worker import within
from lampdsl.analysis.findings import Method, Run
from lampdsl.analysis.reduction.skeleton import own_states, refuse_individuals
from lampdsl.analysis.roots.faces import MAX_FACES, Face
from lampdsl.analysis.roots.krawczyk import Box
from lampdsl.errors import Diagnostic, LampError, RunError, UsageError, did_you_mean
from lampdsl.model.system import System

T = TypeVar("T")

TIME_LIMIT = 30.0
Ranges = Mapping[str, tuple[float, float]]

# The methods in turn, with the share of the time that is left which each may use.
_SHARES = {"exact": 0.75, "intervals": 0.5, "patient": 0.6, "search": 1.0}
# The share of the whole limit that proofs must leave.
_FOR_SEARCH = 0.2


class Budget:
    """Seconds of work, for several jobs in turn."""

    limit: float
    left: float

    def __init__(self, seconds: float) -> None:
        if isinstance(seconds, bool) or not isinstance(seconds, numbers.Real) or not seconds > 0:
            raise UsageError(
                Diagnostic("E610", f"the time limit must be a number of seconds above 0, not {seconds!r}")
            )
        self.limit = self.left = min(float(seconds), 1e6)

    def spend(self, share: float, job: Callable[..., Iterable[T]], *arguments: Any) -> list[T]:
        progress = within(share * self.left, job, *arguments)
        self.left -= progress.seconds
        return progress.items

    def too_small(self) -> RunError:
        message = f"the model's rates could not be written out within the time limit of {self.limit:g} s"
        return RunError(Diagnostic("E604", message, hint="raise --time-limit"))


@dataclass
class Survey(Generic[T]):
    """`method` is the weakest that was needed. `faces` is None if they were too many to list."""

    vector_field: VectorField
    faces: list[Face] | None
    outcomes: list[Outcome[T]] = field(default_factory=list)
    method: Method = "exact"
    notes: list[str] = field(default_factory=list)
    reached: T | None = None


def checked_ranges(system: System, ranges: Ranges | None, option: str) -> dict[int, tuple[float, float]]:
    """Gives the ranges by the index of the state."""
    names, checked = [state.name for state in own_states(system)], {}
    if not isinstance(ranges, Mapping | None):
        raise UsageError(Diagnostic("E610", f"`{option}` must map each state's name to its (low, high)"))
    for name, ends in (ranges or {}).items():
        index = state_index(system, name)
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf or (high <= 0 and system.states[index].is_species):
            message = f"the range of {names[index]} must be two finite numbers, the lower first, not {ends!r}"
            raise UsageError(Diagnostic("E610", message, hint="for a species it must reach above 0"))
        checked[index] = (low, high)
    return checked


def state_index(system: System, name: str) -> int:
    names = [state.name for state in own_states(system)]
    if name not in names:
        hint = did_you_mean(str(name), names) or f"the states are {listed(names)}"
        raise UsageError(Diagnostic("E610", f"the model has no state `{name}`", hint=hint))
    return names.index(name)


def listed(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def refuse_without_equations(system: System) -> None:
    refuse_individuals(system)
    if not system.states:
        raise RunError(
            Diagnostic("E602", "the model has no states to analyse", hint="declare a `species` or a `state`")
        )


def prepared(system: System, budget: Budget, *, symbolic: bool) -> tuple[VectorField, list[Face] | None]:
    refuse_without_equations(system)
    items: list[Any] = budget.spend(0.6, jobs.prepare, system, symbolic)
    if not items:
        raise budget.too_small()
    return items[0], items[1] if len(items) > 1 else None


def survey(
    system: System, run: Run, judge: Judge[T], box: Box, time_limit: float, *, proving: bool = True
) -> Survey[T]:
    """Without `proving`, it goes straight to the search."""
    budget = Budget(time_limit)
    vector_field, faces = prepared(system, budget, symbolic=False)
    result = Survey[T](vector_field, faces)
    if faces is None:
        _offer_two(result, _run_end(run, vector_field), judge, budget)
        return result
    reason, timed_out = "", False
    starts = np.empty((0, len(vector_field.states)))
    for method, share in _SHARES.items() if proving else [("search", 1.0)]:
        if not faces:
            break
        if method == "search":
            result.method, starts = "search", _run_end(run, vector_field)
            reason = f"a proof needs more than the time limit of {budget.limit:g} s" if timed_out else reason
            result.notes.append(f"This is a search, and may have missed some: {reason}.")
        elif budget.left > 0:
            share *= max(1 - _FOR_SEARCH * budget.limit / budget.left, 0)
        outcomes = budget.spend(share, jobs.solve_faces, vector_field, faces, method, judge, box, starts)
        result.outcomes += [outcome for outcome in outcomes if outcome.failure is None]
        timed_out |= len(outcomes) < len(faces)
        if method == "intervals":
            reason = next((outcome.failure for outcome in outcomes if outcome.failure), "")
            result.method = "intervals" if any(outcome.box for outcome in outcomes) else "exact"
        done = {outcome.face for outcome in result.outcomes}
        faces = [face for face in faces if face not in done]
    if faces:
        result.notes.append(f"{len(faces):,} of the sets of species present were not looked at.")
    return result


def _run_end(run: Run, vector_field: VectorField) -> Array:
    """Gives one row, or none if the model has no time span or its run fails."""
    try:
        end = np.asarray(run(points=2)[1], dtype=float)[: len(vector_field.states), :1, -1].T
    except LampError:
        return np.empty((0, len(vector_field.states)))
    return end[np.isfinite(end).all(axis=1)]


def _offer_two(result: Survey[T], end: Array, judge: Judge[T], budget: Budget) -> None:
    vector_field, everyone = result.vector_field, frozenset[int]()
    reached = [
        outcome for state in end for outcome in budget.spend(0.5, jobs.settle, vector_field, state, judge)
    ]
    interior = budget.spend(1, jobs.solve_faces, vector_field, [everyone], "search", judge, {}, end)
    inside = any(outcome.judged for outcome in interior)
    result.method = "search"
    result.outcomes = interior + [outcome for outcome in reached if outcome.face or not inside]
    result.reached = reached[0].judged[0] if reached else None
    result.notes.append(
        f"{len(vector_field.species):,} species are too many to go through every set of them (the limit is "
        f"{MAX_FACES:,} sets). This is a search for two equilibria: "
        "the one with all present, and the one that the run reaches."
    )
    if not (inside or any(not outcome.face for outcome in reached)):
        result.notes.append("None with all present was found." if interior else "Time ran out for the first.")
    if not reached:
        why = "it ends near none" if len(end) else "it fails, or the model has no `time`"
        result.notes.append(f"The run gives none: {why}.")
