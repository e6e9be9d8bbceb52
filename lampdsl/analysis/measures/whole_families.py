"""A measure of whole families, such as `final(N) / K`, stands for one of each member."""

import re
from collections.abc import Collection, Mapping

from lampdsl.errors import UsageError
from lampdsl.errors.validation import refuse
from lampdsl.model.family import FamilyLayout
from lampdsl.model.study.claims import read_measures
from lampdsl.model.system import System

_NAME_WITHOUT_INDEX = re.compile(r"[^\W\d]\w*+(?!\s*\[)")


def for_each_member(
    system: System, families: Mapping[str, FamilyLayout], text: str, pinned: Collection[str]
) -> tuple[FamilyLayout, dict[str, str]] | None:
    """Gives the first family that lacks its index in the text, and the text for each of its members.

    It gives None if there is none. Raises UsageError.
    """
    if {name.rpartition(".")[2] for name in families}.isdisjoint(_NAME_WITHOUT_INDEX.findall(text)):
        return None
    # Only the reader knows which words take a whole family, and it stops at the first fault.
    pieces, named = [text], list[FamilyLayout]()
    while True:
        trial = subscripts(named[0].members[0]).join(pieces) if named else text
        try:
            read_measures(system, [trial], "the measure", pinned)
            break
        except UsageError as error:
            code, span = error.diagnostics[0].code, error.diagnostics[0].span
            if not (code == "E310" and span and span.source.text == trial and span.text in families):
                if named and code != "E206":  # As for `sum(N)`, whose first error has the better hint.
                    raise
                return None
        named.append(family := families[span.text])
        if _places(family) != _places(named[0]):
            message = f"{named[0].name} and {family.name} have different members, so they cannot be paired"
            refuse(message, f"give one an index, as in `{family.members[0]}`", "E760")
        pieces = _cut(pieces, len(subscripts(family.members[0])), span.end)
    if not named:
        return None
    return named[0], {member: subscripts(member).join(pieces) for member in named[0].members}


def subscripts(member: str) -> str:
    """Gives `[perch,2]` for `N[perch,2]`."""
    return "".join(re.findall(r"\[.*?\]", member)).replace("][", ",")


def _places(family: FamilyLayout) -> tuple[object, ...]:
    return family.indices, *map(subscripts, family.members)


def _cut(pieces: list[str], gap: int, place: int) -> list[str]:
    """Cuts the text once more. The `place` counts a `gap` between each two pieces."""
    index = 0
    while place > len(pieces[index]):
        place, index = place - len(pieces[index]) - gap, index + 1
    return [*pieces[:index], pieces[index][:place], pieces[index][place:], *pieces[index + 1 :]]
