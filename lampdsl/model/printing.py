"""A System as .lamp text that builds the same System: no bases, families, processes or defs."""

import re
from collections.abc import Iterator

from sympy import Expr

from lampdsl.errors.rendering import printable
from lampdsl.model.checks import kind_of
from lampdsl.model.notation import Notation
from lampdsl.model.system import Param, Quantity, Scenario, System
from lampdsl.syntax.reading import source_from_text
from lampdsl.syntax.tokens import tokenize

_WIDTH = 100


def expression_text(expr: Expr, system: System | None = None) -> str:
    """With the `system`, params come first in a product, and built-in names that it hides are spelt out."""
    return Notation(system).text(expr)


def model_text(system: System) -> str:
    notation = Notation(system)
    sections = [
        list(_header(system)),
        list(_labels(system)),
        *(_declarations(group, notation) for group in (system.params, system.states, system.lets)),
        [_rate(state.name, state.rate, notation) for state in system.states if state.rate_span],
        ["time " + " to ".join(map(notation.text, system.time))] if system.time else [],
        [_scenario(scenario, notation) for scenario in system.scenarios],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _header(system: System) -> Iterator[str]:
    kinds = [token.kind for token in tokenize(source_from_text(printable(system.name)))]
    is_name = kinds == ["NAME"] and system.name not in ("model", "extends") and "#" not in system.name
    if words := [system.name] * is_name + [_quoted(system.doc)] * bool(system.doc):
        yield " ".join(["model", *words])


def _labels(system: System) -> Iterator[str]:
    """Members are declared one by one, and a label must belong to some index."""
    subscripts = (part for name in system.quantities for part in re.findall(r"\[(.*?)\]", name))
    labels = dict.fromkeys(
        word for part in subscripts for word in part.split(",") if word[0] not in "-0123456789"
    )
    taken = {re.split(r"[\[.]", name)[0] for name in system.quantities}.union(labels)
    name = "labels"
    while name in taken:
        name += "_"
    if labels:
        yield f"index {name} = [{', '.join(labels)}]"


def _declarations(group: tuple[Quantity, ...], notation: Notation) -> list[str]:
    lines = []
    for quantity in group:
        kind = "private " * quantity.private + kind_of(quantity)
        line = f"{kind} {quantity.name} = {notation.text(quantity.value)}"
        if isinstance(quantity, Param) and quantity.range:
            line += " in " + "..".join(map(notation.range_end, quantity.range))
        lines.append(line)
    width = max(
        (len(line) for line, item in zip(lines, group, strict=True) if item.doc and len(line) < 50), default=0
    )
    return [
        f"{line:<{width}}  {_quoted(quantity.doc)}" if quantity.doc else line
        for line, quantity in zip(lines, group, strict=True)
    ]


def _rate(name: str, rate: Expr, notation: Notation) -> str:
    start = f"{name}' = "
    first, *others = notation.terms(rate) if rate.is_Add else [notation.text(rate)]
    if len(line := " ".join([start + first, *others])) <= _WIDTH:
        return line
    indent = " " * min(len(start), 24)
    return start + first + "".join(f" {term[0]}\n{indent}{term[2:]}" for term in others)


def _scenario(scenario: Scenario, notation: Notation) -> str:
    start = f"scenario {scenario.name}" + f" {_quoted(scenario.doc)}" * bool(scenario.doc)
    changes = [f"{change.name} = {notation.text(change.value)}" for change in scenario.changes]
    if len(line := f"{start} {{ {'; '.join(changes)} }}") <= _WIDTH:
        return line
    return "\n  ".join([f"{start} {{", *changes]) + "\n}"


def _quoted(text: str) -> str:
    return '"' + printable(text).replace("\\", "\\\\").replace('"', '\\"') + '"'
