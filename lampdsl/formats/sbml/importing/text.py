"""Decides what kind each variable is, and lays the model out."""

import re
import textwrap
from collections.abc import Iterator
from functools import cache

from lampdsl.formats.sbml.importing.events import EventWriter
from lampdsl.formats.sbml.importing.formula import ONE, Formula
from lampdsl.formats.sbml.importing.network import Network, Reaction, Variable
from lampdsl.formats.sbml.importing.nonnegativity import never_negative
from lampdsl.formats.sbml.importing.printing import Notation, plain, quoted, statement
from lampdsl.syntax.tokens import RESERVED

_MAX_LINES_OF_NOTES = 12
_NO_MODEL_NAMES = {*RESERVED, "extends"}


def model_text(network: Network) -> str:
    notation = Notation(network.names)
    params = _params(network)
    species = never_negative(network)
    variables = network.variables.values()

    def kind_of(variable: Variable) -> str:
        if variable.rule or variable.name in params:
            return "let" if variable.rule else "param"
        return "species" if variable.role == "species" and variable.name in species else "state"

    def declared(variable: Variable) -> str:
        value = params.get(variable.name) or variable.rule or variable.initial or ONE
        kind = "private " * variable.is_private + kind_of(variable)
        return statement(f"{kind} {variable.name} = {notation.text(value)}", variable.doc)

    def group(kinds: tuple[str, ...], *roles: str) -> list[str]:
        return [declared(v) for role in roles for v in variables if v.role == role and kind_of(v) in kinds]

    sections = {
        "Functions": [
            statement(f"def {name}({', '.join(f.arguments)}) = {notation.text(f.body)}", f.doc)
            for name, f in network.functions.items()
        ],
        "Compartments": group(("param", "state", "let"), "compartment"),
        "Parameters": group(("param",), "parameter"),
        "Species": group(("param", "species", "state"), "species"),
        "Other states": group(("state",), "parameter"),
        "Rules": [
            *group(("let",), "species", "parameter"),
            *(statement(f"{v.name}' = {notation.text(v.rate)}") for v in variables if v.rate),
            *(statement(f"history {v.name} = {notation.text(v.history)}") for v in variables if v.history),
        ],
        "Reactions": [
            "\n".join([declared(network.variables[reaction.name]), *_flow(reaction, notation)])
            for reaction in network.reactions
        ],
        "Events": list(EventWriter(network, notation, set(params)).lines()),
    }
    sections["What SBML has built in"] = list(notation.supplied())
    blocks = [
        "\n".join(_heading(network)),
        *(
            f"# {title}\n" + ("\n\n" if title == "Reactions" else "\n").join(lines)
            for title, lines in sections.items()
            if lines
        ),
    ]
    return "\n\n".join(blocks) + "\n"


def _params(network: Network) -> dict[str, Formula]:
    """Gives the constants, with their values in terms of each other.

    One that starts from a state is a state.
    """
    constants = network.constants()

    @cache
    def without_lets(formula: Formula) -> Formula:
        rules = {name: network.variables[name].rule for name in formula.names()}
        return formula.with_values({name: without_lets(rule) for name, rule in rules.items() if rule})

    return {
        name: without_lets(variable.initial)
        for name, variable in network.variables.items()
        if variable.initial and name in constants
    }


def _heading(network: Network) -> Iterator[str]:
    name = network.name if re.fullmatch(r"[A-Za-z_]\w*", network.name) else "Imported"
    yield f"model {name}{'_' * (name in _NO_MODEL_NAMES)} {quoted(network.doc)}".rstrip()
    notes = textwrap.wrap(plain(network.notes)[:5000], 108, max_lines=_MAX_LINES_OF_NOTES, placeholder=" …")
    remarks = [f"On import: {plain(warning.message)}." for warning in network.warnings]
    for paragraph in filter(None, (notes, remarks)):
        yield from ("", *(f"# {line}" for line in paragraph))


def _flow(reaction: Reaction, notation: Notation) -> Iterator[str]:
    taken, made = (
        " + ".join(name if amount == ONE else f"{notation.factor(amount)} * {name}" for name, amount in side)
        for side in (reaction.reactants, reaction.products)
    )
    if taken or made:
        yield statement(
            " ".join(filter(None, ["flow", taken, "->", made, "@", notation.text(reaction.rate)]))
        )
