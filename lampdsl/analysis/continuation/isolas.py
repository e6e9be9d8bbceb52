"""Looks over the whole range for branches that no sampled value meets, such as isolas: closed branches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from flint import ctx
from sympy import S

from lampdsl.analysis.arithmetic.exact import PRECISION
from lampdsl.analysis.arithmetic.floats import Array
from lampdsl.analysis.arithmetic.walk import Undecided, Undefined
from lampdsl.analysis.continuation.covering import confirmed, cover, inner_range
from lampdsl.analysis.continuation.critical_values import between_critical_values
from lampdsl.analysis.continuation.curve import Space
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.equilibria.survey import Budget
from lampdsl.analysis.roots.branches import polynomial_context
from lampdsl.analysis.roots.faces import Face, possible_faces
from lampdsl.analysis.roots.restricted import Restricted
from lampdsl.analysis.roots.search import newton, scattered

# The methods in turn, with the share of the time that is left which each may use. A number stands for
# intervals, and is how far they reach, in multiples of the largest known value of each state.
_WIDEST = 1e30
_SHARES: dict[str | float, float] = {"exact": 0.15, _WIDEST: 0.3, 20: 0.3, "search": 0.15}
_MAX_DOUBTS = 400
_FEW_STATES, _MAX_SEARCHED = 3, 40


@dataclass
class Candidates:
    """Rows of the states and the param. `points` are equilibria, and there may be some near the `doubts`.

    Unless there is a `gap`, which says why not, every branch goes through one of these or a sampled value.
    """

    points: list[Array] = field(default_factory=list)
    doubts: list[Array] = field(default_factory=list)
    gap: str = ""


def find_candidates(space: Space, sampled: Sequence[float], seeds: list[Array], budget: Budget) -> Candidates:
    """All equilibria are known at the values `sampled`. With none, only a small model gets a proof."""
    is_provable = bool(sampled) or len(space.scales) <= _FEW_STATES
    result, listing = Candidates(), budget.spend(0.1, _faces, space) if is_provable else []
    faces = listing[0] if listing else None
    too_slow = f"a proof needs more than the time limit of {budget.limit:g} s"
    gaps = dict.fromkeys(faces or (), too_slow)
    if faces is None:
        met = (frozenset(i for i in space.field.species if seed[i] == 0) for seed in seeds)
        gaps = dict.fromkeys((frozenset[int](), *met), "they too were sought by a search")
    for method, share in _SHARES.items():
        if not gaps or (faces is None and method != "search"):
            continue
        if method == _WIDEST:
            gaps = dict.fromkeys(gaps, too_slow)
        for face, found in budget.spend(share, _on_faces, space, list(gaps), method, sampled):
            result.points += found.points
            if method != "search":
                result.doubts += found.doubts
                gaps[face] = found.gap
        gaps = {face: gap for face, gap in gaps.items() if gap}
    return replace(result, gap=next(iter(gaps.values()), ""))


def _signed(space: Space) -> VectorField:
    """Gives the field with no more known of the param than the sign that it has over the range."""
    sign = S.One if space.axis.low >= 0 else S.NegativeOne if space.axis.high <= 0 else S.Zero
    return replace(space.field, params={space.symbol: sign}, symbolic=True)


def _faces(space: Space) -> Iterator[list[Face] | None]:
    yield possible_faces(_signed(space))


def _on_faces(
    space: Space, faces: list[Face], method: str | float, sampled: Sequence[float]
) -> Iterator[tuple[Face, Candidates]]:
    ctx.prec = PRECISION
    signed, context = _signed(space), polynomial_context(space.field)
    for face in faces:
        try:
            if method == "exact":
                found = Candidates(list(between_critical_values(signed, face, context, space.axis, sampled)))
            else:
                found = _in_numbers(space, face, None if isinstance(method, str) else method)
        except Undefined:
            found = Candidates()
        except Undecided as reason:
            found = Candidates(gap=str(reason))
        yield face, found


def _in_numbers(space: Space, face: Face, reach: float | None) -> Candidates:
    """The param is one more unknown, so that the roots are the branches. With no `reach`, it is a search."""
    own, size = Restricted.to(space.field, face), len(space.scales)
    if not 0 < len(own.indices) <= len(own.equations) or any(each.has(S.NaN) for each in own.equations):
        return Candidates()
    extended = replace(space.field, states=(*space.field.states, space.symbol))
    problem = Restricted(extended, (*own.indices, size), own.equations)
    largest, ends = (space.scales * np.sinh(space.known))[list(own.indices)], inner_range(space.axis)

    def whole(rows: Sequence[Array]) -> list[Array]:
        table = np.zeros((len(rows), size + 1))
        table[:, list(problem.indices)] = given = np.reshape(rows, (-1, len(problem.indices)))
        is_feasible = (given[:, problem.positive] > 0).all(axis=1)
        return list(table[is_feasible & (table[:, -1] >= ends[0]) & (table[:, -1] <= ends[1])])

    if reach is None:
        if len(own.indices) > _MAX_SEARCHED:
            return Candidates()
        random = np.random.default_rng(0)
        # Many states seldom fall into proportion by chance, so some starts scale them all alike.
        alike = largest * 10 ** random.uniform(-1, 3, (min(400, 40_000 // len(largest) ** 2), 1))
        states = np.concatenate([scattered(own, largest, random), alike])
        starts = np.column_stack([states, space.axis.value(random.random(len(states)))])
        return Candidates(whole(confirmed(problem, newton(problem, starts, keep_positive=True), ends)))
    found = cover(problem, space, reach * largest)
    starts = np.reshape(found.doubts[:: len(found.doubts) // _MAX_DOUBTS + 1], (-1, len(problem.indices)))
    nearby = confirmed(problem, newton(problem, starts, keep_positive=True), ends)
    if not found.is_whole or len(found.doubts) > _MAX_DOUBTS:
        points = found.points[:: len(found.points) // _MAX_DOUBTS + 1] + nearby
        return Candidates(whole(points), gap="interval arithmetic could not separate the branches")
    limits = ", ".join(f"{x.name} = {end:.3g}" for x, end in zip(own.unknowns, reach * largest, strict=True))
    gap = "" if reach == _WIDEST else f"there are no others up to {limits}, but there may be beyond"
    return Candidates(whole(found.points + nearby), whole(found.doubts), gap)
