"""A measure of whole families, such as `final(N) / K`, stands for one of each member."""

import re
from collections.abc import Collection, Mapping

from lampdsl.errors import UsageError
from lampdsl.errors.validation import refuse
from lampdsl.model.family import FamilyLayout, split_member
from lampdsl.model.study.claims import read_measures
from lampdsl.model.system import System

_NAME_WITHOUT_INDEX = re.compile(r"[^\W\d]\w*+(?!\s*\[)")
# A text, with a family wherever it names one whole.
_Template = list[str | FamilyLayout]


def for_each_member(
    system: System, families: Mapping[str, FamilyLayout], text: str, pinned: Collection[str]
) -> tuple[FamilyLayout, dict[str, str]] | None:
    """Gives the first family that lacks its index in the text, and the text for each of its members.

    It gives None if there is none. Raises UsageError.
    """
    if {name.rpartition(".")[2] for name in families}.isdisjoint(_NAME_WITHOUT_INDEX.findall(text)):
        return None
    # Only the reader knows which words take a whole family, and it stops at the first fault.
    template: _Template = [text]
    first: FamilyLayout | None = None
    while True:
        try:
            read_measures(system, [trial := _filled(template, 0)], "the measure", pinned)
            break
        except UsageError as error:
            code, span = error.diagnostics[0].code, error.diagnostics[0].span
            is_of_a_name = code in ("E201", "E310")
            if not (is_of_a_name and span and span.source.text == trial and span.text in families):
                if first and code != "E206":  # As for `sum(N)`, whose first error has the better hint.
                    raise
                return None
        family = families[span.text]
        if _places(family) != _places(first := first or family):
            message = f"{first.name} and {family.name} have different members, so they cannot be paired"
            refuse(message, f"give one an index, as in `{family.members[0]}`", "E760")
        template = _with_family(template, span.start, family)
    if first is None:
        return None
    return first, {member: _filled(template, place) for place, member in enumerate(first.members)}


def subscripts(member: str) -> str:
    """Gives `[perch,2]` for `N[perch,2]`."""
    return f"[{','.join(split_member(member)[1])}]"


def _places(family: FamilyLayout) -> tuple[object, ...]:
    return family.indices, *map(subscripts, family.members)


def _filled(template: _Template, place: int) -> str:
    return "".join(part if isinstance(part, str) else part.members[place] for part in template)


def _with_family(template: _Template, start: int, family: FamilyLayout) -> _Template:
    """Its name begins at `start` in the text for the first members."""
    index = 0
    while start >= len(text := _filled([template[index]], 0)):
        start, index = start - len(text), index + 1
    parts: _Template = [text[:start], family, text[start + len(family.name) :]]
    return template[:index] + parts + template[index + 1 :]
