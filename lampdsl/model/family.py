"""A family's indices and members, as plain data."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import prod

from lampdsl.pickling import Stored


@dataclass(frozen=True)
class FamilyLayout(Stored):
    """`indices` names the index along each axis, and `labels` has that index's members, in its order.

    `members` are the names of the quantities, with the last index changing fastest. A family that was
    declared under a condition may lack some. The members of `hunt[lake].eaten` are the family `hunt.eaten`.
    """

    name: str
    indices: tuple[str, ...]
    labels: tuple[tuple[str | int, ...], ...]
    members: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels))

    @property
    def is_complete(self) -> bool:
        return len(self.members) == prod(self.shape)

    @cached_property
    def places(self) -> dict[str, tuple[int, ...]]:
        """Gives each member's position along each axis."""
        axes = [{str(label): place for place, label in enumerate(labels)} for labels in self.labels]
        return {
            name: tuple(axis[text] for axis, text in zip(axes, split_member(name)[1], strict=True))
            for name in self.members
        }

    def along(self, axis: int) -> list["FamilyLayout"]:
        """Splits it into a family for each choice of the other indices, such as `N[perch, lake]`.

        Their members keep their names, so they have no `places`.
        """
        if len(self.indices) == 1:
            return [self]
        parts: dict[str, list[str]] = {}
        for member in self.members:
            subscripts = split_member(member)[1]
            subscripts[axis] = self.indices[axis]
            parts.setdefault(f"{self.name}[{', '.join(subscripts)}]", []).append(member)
        index, labels = self.indices[axis], self.labels[axis]
        return [FamilyLayout(name, (index,), (labels,), tuple(members)) for name, members in parts.items()]


def split_member(name: str) -> tuple[str, list[str]]:
    """Gives the family's name and the subscripts: `N[1,erie]` is `N` at 1 and erie."""
    stem, _, rest = name.partition("[")
    subscripts: list[str] = []
    while rest:
        inside, _, rest = rest.partition("]")
        between, _, rest = rest.partition("[")
        stem += between
        subscripts += inside.split(",")
    return stem, subscripts


def index_dimensions(families: Iterable[FamilyLayout], taken: Iterable[str]) -> dict[str, list[str]]:
    """Gives each family's dimensions. One whose name is in use, as in `A[s, s]`, is numbered: `s_2`."""
    labels: dict[str, object] = dict.fromkeys(taken)
    dimensions: dict[str, list[str]] = {}
    for family in families:
        own = dimensions[family.name] = []
        for index, members in zip(family.indices, family.labels, strict=True):
            name, count = index, 1
            while name in own or labels.setdefault(name, members) != members:
                name = f"{index}_{(count := count + 1)}"
            own.append(name)
    return dimensions
