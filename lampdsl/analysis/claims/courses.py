"""The course of a measure's subject over time, read from the solver's own polynomials."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.floats import float_function
from lampdsl.analysis.arithmetic.taylor_models import TaylorModel, variable
from lampdsl.analysis.claims.frame import REPLICAS, Frame, Window
from lampdsl.analysis.claims.measuring import Measuring
from lampdsl.analysis.claims.readings import Bounds, Numbers, Reader, Values
from lampdsl.model.functions import Condition, LessEqual, Lookup, Magnitude, Select
from lampdsl.model.placeholders import Placeholder
from lampdsl.model.study import vocabulary
from lampdsl.model.system import TIME, Param, symbol
from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.runtime.program import Program

T = TypeVar("T")


class Course:
    """The model has no noise or jumps. The members fill `shape`, which is [replica, point, run]."""

    def __init__(self, measurer: Measuring, subject: Expr, frame: Frame, window: Window) -> None:
        self.window, self._scope = window, _Scope(measurer, subject, frame, window)
        scopes = list(self._scope.all())
        self._sources = [source for scope in scopes for source in scope.sources]
        tables = [value for scope in scopes for value in scope.constants.values()]
        self.shape = np.broadcast_shapes(
            (1, frame.points, 1), *(table.shape for table in tables), *(own.shape for _, own in self._sources)
        )
        self.has_runs = any(len(own) > 1 for _, own in self._sources)
        for scope in scopes:
            scope.spread(self.shape)
        self._sources = [source for scope in scopes for source in scope.sources]

    def __len__(self) -> int:
        return int(np.prod(self.shape))

    @property
    def steps(self) -> int:
        """Counts the solver's steps, in all the runs that it reads."""
        return len(self) + sum(len(reader.paths.pieces.starts) for reader, _ in self._sources)

    def edges(self) -> tuple[Ints, Floats]:
        """Gives the starts of the window and of the solver's steps in it, each with its member, in order."""
        (low, high), everyone = self.window, np.arange(len(self))
        members, times = [everyone], [np.full(len(self), low)]
        for reader, own in self._sources:
            pieces = reader.paths.pieces
            first = pieces.piece(own, times[0]) + 1
            counts = pieces.first[own + 1] - first
            members.append(np.repeat(everyone, counts))
            times.append(
                pieces.starts[np.arange(counts.sum()) + (first - np.cumsum(counts) + counts)[members[-1]]]
            )
        keys = np.sort(np.concatenate(members) + 1j * np.concatenate(times), kind="stable")
        keys = keys[np.append(True, keys[1:] != keys[:-1]) & (low <= keys.imag) & (keys.imag <= high)]
        return keys.real.astype(np.int64), keys.imag.copy()

    def values(self, members: Ints, times: Floats) -> Floats:
        """At an event, they are those after it."""
        return np.broadcast_to(self._scope.evaluated(Values(), members, times), times.shape)

    def bounds(self, members: Ints, low: Floats, high: Floats) -> tuple[TaylorModel, Bounds]:
        numbers = Bounds()
        return self._scope.evaluated(numbers, members, variable(low, high)), numbers


class _Scope:
    """The part of a subject that is about one scenario."""

    def __init__(self, measurer: Measuring, subject: Expr, frame: Frame, window: Window) -> None:
        self.subject, system = subject, measurer.runs.system(frame)
        self.constants: dict[Expr, Floats] = {}
        self.inner: dict[Expr, _Scope] = {}
        self.sources: list[tuple[Reader, Ints]] = []
        self._reads: dict[Expr, tuple[int, Expr]] = {}
        by_program: dict[Program | None, dict[Expr, Expr]] = {}
        for leaf in dict.fromkeys(leaves_of(subject)):
            if isinstance(leaf, vocabulary.Under):
                within = replace(frame, scenario=leaf.args[1].name or None)
                self.inner[leaf] = _Scope(measurer, leaf.args[0], within, window)
            elif isinstance(leaf, vocabulary.Given):
                self.inner[leaf] = _Scope(measurer, leaf.args[0], measurer.given(leaf, frame), window)
            elif isinstance(leaf, vocabulary.Word) or isinstance(
                system.quantities.get(getattr(leaf, "name", "")), Param
            ):
                self.constants[leaf] = measurer(leaf, frame)[..., 0]
            elif leaf.is_Symbol:
                by_program.setdefault(None, {})[leaf] = leaf
            else:
                recording, name = measurer.runs.recording(leaf)
                by_program[recording] = {leaf: symbol(name)}
        effort = measurer.effort if frame.in_runs else replace(measurer.effort, runs=REPLICAS)
        for program, reads in by_program.items():
            recorded = measurer.runs.paths(frame, effort, program, list(reads.values()), window)
            measurer.doubts += recorded.warnings
            measurer.faults += filter(None, [recorded.fault])
            self._reads |= {leaf: (len(self.sources), read) for leaf, read in reads.items()}
            own = recorded.reader.paths.solved.chosen.reshape(1, frame.points, -1)
            self.sources.append((recorded.reader, own if frame.in_runs else own.swapaxes(0, 2)))

    def all(self) -> Iterator["_Scope"]:
        yield self
        for scope in self.inner.values():
            yield from scope.all()

    def spread(self, shape: tuple[int, ...]) -> None:
        """Gives each member of the course its own constants, and its own member of each run."""
        self.constants = {leaf: np.broadcast_to(v, shape).ravel() for leaf, v in self.constants.items()}
        self.sources = [(reader, np.broadcast_to(own, shape).ravel()) for reader, own in self.sources]

    def evaluated(self, numbers: Numbers[T], members: Ints, time: T) -> T:
        models = [reader.at(numbers, own[members], time) for reader, own in self.sources]

        def leaves(expr: Expr) -> Any:
            if expr in self.constants:
                return numbers.constant(self.constants[expr][members])
            if expr in self.inner:
                return self.inner[expr].evaluated(numbers, members, time)
            if expr in self._reads:
                return models[self._reads[expr][0]](self._reads[expr][1])
            if isinstance(expr, vocabulary.Near):
                return evaluator(LessEqual(Magnitude(expr.args[0] - expr.args[1]), expr.args[2]))
            if isinstance(numbers, Values) and isinstance(expr, Condition | Select):
                return applied(expr, list(map(evaluator, expr.args)))
            return time if expr == TIME else None

        evaluator = numbers.evaluator(leaves, {})
        return evaluator(self.subject)


def leaves_of(value: Expr) -> Iterator[Expr]:
    """Gives the names but for the time, the readings of a run, and the outermost words."""
    if value.is_Symbol or isinstance(value, vocabulary.Word | Placeholder | Lookup):
        yield from () if value == TIME else (value,)
    else:
        for part in value.args:
            yield from leaves_of(part)


def applied(value: Expr, parts: list[Floats]) -> Floats:
    """Applies a measure's outermost operation to the values of its arguments."""
    if value.is_Add or value.is_Mul:
        return reduce(np.add if value.is_Add else np.multiply, parts)
    if isinstance(value, Select):
        return np.where(np.isnan(parts[0]), np.nan, np.where(*parts))
    if value.is_Pow:
        found = np.power(*parts)
    elif isinstance(value, vocabulary.Near):
        found = abs(parts[0] - parts[1]) <= parts[2]
    else:
        found = float_function(type(value).__name__)(*parts)
    # A comparison must not make a plain 0 of what has no value.
    return np.where(reduce(np.logical_or, map(np.isnan, parts)), np.nan, found)
