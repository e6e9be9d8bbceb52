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
from lampdsl.analysis.roots.search import initial_state, searched_roots, settled_near
from lampdsl.model.system import System

T = TypeVar("T")
Judge = Callable[[VectorField, Root], T]


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What came of one face.

    With a `failure`, nothing did. `undefined` says that the rates have no value there.
    """

    face: Face
    judged: Sequence[T] = ()
    continua: Sequence[Continuum] = ()
    box: Box | None = None
    failure: str | None = None
    undefined: bool = False


def prepare(system: System, symbolic: bool) -> Iterator[VectorField | list[Face] | None]:
    field = vector_field(system, symbolic=symbolic)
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
            found = finders[method](face)
            yield Outcome(face, [judge(field, root) for root in found.roots], found.continua, found.box)
        except Undefined:
            yield Outcome(face, undefined=True)
        except Undecided as reason:
            yield Outcome(face, failure=str(reason))


def settle(field: VectorField, state: Array, judge: Judge[T]) -> Iterator[Outcome[T]]:
    """Gives the equilibrium near a run's end, if there is one."""
    ctx.prec = PRECISION
    for root in settled_near(field, state).roots:
        yield Outcome(frozenset(i for i in field.species if root.point[i] == 0), [judge(field, root)])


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
