"""The sets of species that might be absent together at an equilibrium."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress, islice

from lampdsl.analysis.arithmetic.signs import ANY, NEGATIVE, NOT_NEGATIVE, POSITIVE, ZERO, Signs, SignSet
from lampdsl.analysis.equilibria.field import VectorField

# The species that are 0. All the others are above 0.
Face = frozenset[int]

MAX_FACES = 2**12
_MAX_DEAD_ENDS = 2**14
# After this many faces in a row that the signs allow, they are not asked again.
_PATIENCE = 64


def possible_faces(field: VectorField) -> list[Face] | None:
    """Lists them with the fewest species present first; None if they are too many.

    Signs rule out a predator with no prey.
    """
    visited = list(islice(_descend(field), MAX_FACES + _MAX_DEAD_ENDS + 1))
    faces = [face for face in visited if face is not None]
    if len(faces) > MAX_FACES or len(visited) > MAX_FACES + _MAX_DEAD_ENDS:
        return None
    return sorted(faces, key=lambda face: (-len(face), sorted(set(field.species) - face)))


def _descend(field: VectorField) -> Iterator[Face | None]:
    """Decides one species after another, and yields None at each dead end."""
    species = [field.states[index] for index in field.species]
    signs = dict.fromkeys(field.states, ANY) | dict.fromkeys(species, NOT_NEGATIVE)
    signs |= {p: POSITIVE if v > 0 else NEGATIVE if v < 0 else ANY for p, v in field.params.items()}
    touched = defaultdict(list)
    for equation in field.equations:
        for symbol in equation.free_symbols:
            touched[symbol].append(equation)
    pending: list[tuple[SignSet, ...]] = [()]
    streak = 0
    while pending:
        chosen = pending.pop()
        if chosen and streak < _PATIENCE:
            sign = Signs(signs | dict(zip(species, chosen, strict=False)))
            if any(0 not in sign(equation) for equation in touched[species[len(chosen) - 1]]):
                streak = 0
                yield None
                continue
        if len(chosen) == len(species):
            streak += 1
            yield frozenset(compress(field.species, (choice is ZERO for choice in chosen)))
        else:
            pending += [(*chosen, POSITIVE), (*chosen, ZERO)]
