"""The work that runs under a time limit. Each job yields as it goes, so that what is done is not lost."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from flint import ctx

from lampdsl.analysis.arithmetic.exact import PRECISION
from lampdsl.analysis.arithmetic.floats import Array, evaluate
from lampdsl.analysis.arithmetic.walk import Undecided, Undefined
from lampdsl.analysis.closed_forms.inverted import inverted_formulas
from lampdsl.analysis.closed_forms.rational import rational_formulas
from lampdsl.analysis.equilibria.field import VectorField, vector_field
from lampdsl.analysis.findings import Formula
from lampdsl.analysis.roots.algebraic import algebraic_roots
from lampdsl.analysis.roots.branches import polynomial_context
from lampdsl.analysis.roots.faces import Face, possible_faces
from lampdsl.analysis.roots.found import Continuum, Found, Root
from lampdsl.analysis.roots.krawczyk import Box, boxed_roots
from lampdsl.analysis.roots.restricted import Restricted
from lampdsl.analysis.roots.search import initial_state, searched_roots
from lampdsl.analysis.roots.settling import BoundedRun
from lampdsl.analysis.stability.spectrum import blocks
from lampdsl.model.system import System

T = TypeVar("T")
Judge = Callable[[VectorField, Root], T]
_MAX_NONLINEAR = 32


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What came of one face.

    With a `failure`, nothing did. `undefined` says that the rates have no value there. `states` are
    those of `judged`.
    """

    face: Face
    judged: Sequence[T] = ()
    continua: Sequence[Continuum] = ()
    box: Box | None = None
    failure: str | None = None
    undefined: bool = False
    states: Sequence[Sequence[float]] = ()


def prepare(system: System, symbolic: bool, counting: bool) -> Iterator[VectorField | list[Face] | None]:
    field = vector_field(system, symbolic=symbolic)
    field = field if counting else field.without_counters()
    field.equations  # noqa: B018  Cached, so that it travels with the field.
    yield field
    yield possible_faces(field)


def solve_faces(
    field: VectorField, faces: list[Face], method: str, judge: Judge[T], box: Box, starts: Array
) -> Iterator[Outcome[T]]:
    ctx.prec = PRECISION
    context, initial = polynomial_context(field), initial_state(field)
    starts = np.concatenate([initial[None], starts])
    scale = float(np.nanmax([1.0, *abs(initial[np.isfinite(initial)])]))
    finders: dict[str, Callable[[Face], Found]] = {
        "exact": lambda face: algebraic_roots(field, face, context, patient=False),
        "patient": lambda face: algebraic_roots(field, face, context, patient=True),
        "intervals": lambda face: boxed_roots(Restricted.to(field, face), box, scale),
        "search": lambda face: searched_roots(Restricted.to(field, face), starts, box),
    }
    for face in faces:
        try:
            if method != "search" and not (box and method == "intervals"):
                _check_provable(field, face)
            found = finders[method](face)
            judged, states = [judge(field, root) for root in found.roots], list(map(Root.floats, found.roots))
            yield Outcome(face, judged, found.continua, found.box, states=states)
        except Undefined:
            yield Outcome(face, undefined=True)
        except Undecided as reason:
            yield Outcome(face, failure=str(reason))


def _check_provable(field: VectorField, face: Face) -> None:
    """Spares the time that a proof would use up: its cost about doubles with each such equation."""
    if len(field.states) - len(face) <= _MAX_NONLINEAR:
        return
    problem = Restricted.to(field, face)
    if len(problem.equations) != len(problem.unknowns):
        return
    nonlinear = {row for (row, _), slope in problem.jacobian.items() if slope.free_symbols}
    count = max(len(nonlinear.intersection(each)) for each in blocks(nonlinear, problem.jacobian) or [[]])
    if count > _MAX_NONLINEAR:
        raise Undecided(
            f"{count:,} nonlinear equations that depend on each other are too many for a proof "
            f"(the limit is {_MAX_NONLINEAR})"
        )


@dataclass(frozen=True)
class Settled(Generic[T]):
    """Where a run ended, and the equilibrium found from there, if any. It `is_reached` if it is near."""

    end: Array
    outcome: Outcome[T] | None = None
    is_reached: bool = False


def settle(field: VectorField, starts: list[Array | None], judge: Judge[T]) -> Iterator[Settled[T]]:
    """Runs from each start, where None is the initial values, until one reaches an equilibrium."""
    ctx.prec = PRECISION
    for start in starts:
        run = BoundedRun(field, start)
        yield Settled(run.end)
        for root in run.roots()[:1]:
            face = frozenset(index for index in field.species if root.point[index] == 0)
            outcome = Outcome(face, [judge(field, root)], states=[root.floats()])
            yield Settled(run.end, outcome, run.distance(root) < 1)
            if run.distance(root) < 1:
                return


def closed_forms(field: VectorField, faces: list[Face]) -> Iterator[Outcome[Formula]]:
    ctx.prec = PRECISION
    context, failures = polynomial_context(field), []
    for face in faces:
        try:
            yield Outcome(face, rational_formulas(field, face, context))
        except Undefined:
            yield Outcome(face, undefined=True)
        except Undecided as reason:
            failures.append((face, str(reason)))
    for face, failure in failures:
        found = inverted_formulas(field, face) if "algebraic" in failure else []
        yield Outcome(face, found, failure=None if found else failure)


def matches(formula: Formula, field: VectorField, state: Sequence[float]) -> bool:
    """Tells whether the formula gives this state at the params' values."""
    known = {param: np.float64(value) for param, value in field.params.items()}
    known |= dict(zip(field.states, map(np.float64, state), strict=True))
    return bool(np.allclose(evaluate(formula.state.values(), known), state, rtol=1e-7, atol=0))
