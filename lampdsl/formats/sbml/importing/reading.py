"""Turns libSBML's model into a Network, in which each name has the value that its id has in SBML."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from html import unescape
from typing import Any

import libsbml

from lampdsl.errors import Diagnostic, ModelError, Source
from lampdsl.formats.sbml.importing.checks import (
    check_model,
    check_no_circle,
    invalid,
    references,
    valued,
    with_math,
)
from lampdsl.formats.sbml.importing.formula import (
    NAN,
    ONE,
    ZERO,
    Formula,
    named,
    number,
    product,
    quotient,
)
from lampdsl.formats.sbml.importing.mathml import Malformed, MathReader
from lampdsl.formats.sbml.importing.network import Event, Function, Names, Network, Reaction, Variable
from lampdsl.formats.sbml.importing.screening import line_span

_MAX_WARNINGS = 10


def read_network(document: Any, xml: Source) -> Network:
    check_model(document.getModel(), xml)
    return _Reader(document.getModel(), xml).network


def _doc(element: Any) -> str:
    return "" if element.getName() == element.getId() else element.getName()


def _arguments(function: Any) -> list[str]:
    return [function.getArgument(index).getName() or "" for index in range(function.getNumArguments())]


def _ids(model: Any) -> Iterator[str]:
    for element in (*valued(model), *model.getListOfReactions(), *model.getListOfFunctionDefinitions()):
        yield element.getId()
    for function in model.getListOfFunctionDefinitions():
        yield from _arguments(function)


class _Reader:
    def __init__(self, model: Any, xml: Source) -> None:
        self.model, self.xml = model, xml
        self.names = names = Names(_ids(model))
        notes = unescape(re.sub(r"<[^>]*>", " ", model.getNotesString()))
        self.network = Network(model.getId(), _doc(model), notes, names)
        elements = {element.getId(): element for element in valued(model)}
        ids = (*elements, *(reaction.getId() for reaction in model.getListOfReactions()))
        self.values = {identifier: named(names.of(identifier)) for identifier in ids}
        self.signatures: dict[str, tuple[str, int]] = {}
        self._functions()
        for element in elements.values():
            self._declare(element)
        self._rules()
        for reaction in model.getListOfReactions():
            self._reaction(reaction)
        for position, event in enumerate(model.getListOfEvents(), start=1):
            self._event(event, position)
        for constraint in with_math(model.getListOfConstraints()):
            self._warn("W701", "a constraint is left out, so no run checks it", constraint)
        self._fill_in(elements)

    def _formula(self, element: Any, owner: str, values: Mapping[str, Formula] | None = None) -> Formula:
        tree = element.getBody() if element.getElementName() == "functionDefinition" else element.getMath()
        try:
            return MathReader(self.values if values is None else values, self.signatures).read(tree)
        except Malformed as fault:
            raise ModelError(invalid(f"the formula of {owner} {fault}", element, self.xml)) from None

    def _variable(self, identifier: str) -> Variable:
        return self.network.variables[self.names.of(identifier)]

    def _warn(self, code: str, message: str, element: Any, hint: str | None = None) -> None:
        warnings = self.network.warnings
        if len(warnings) < _MAX_WARNINGS:
            warnings.append(Diagnostic(code, message, line_span(self.xml, element.getLine()), hint))
        elif len(warnings) == _MAX_WARNINGS:
            warnings.append(Diagnostic(code, "there are more such gaps in this model"))

    def _functions(self) -> None:
        elements = {
            f.getId(): f for f in self.model.getListOfFunctionDefinitions() if f.getBody() is not None
        }
        self.signatures = {key: (self.names.of(key), f.getNumArguments()) for key, f in elements.items()}
        calls = {}
        for key, element in elements.items():
            arguments = {argument: self.names.of(argument) for argument in _arguments(element)}
            is_plain = all(argument.isascii() and argument.isidentifier() for argument in arguments)
            if not is_plain or len(arguments) < element.getNumArguments():
                raise ModelError(invalid(f"the arguments of {key} are not distinct ids", element, self.xml))
            body = self._formula(element, key, {word: named(name) for word, name in arguments.items()})
            self.network.functions[self.names.of(key)] = Function((*arguments.values(),), body, _doc(element))
            calls[self.names.of(key)] = [part.name for part in body.parts() if part.op == "call"]
        check_no_circle(calls)

    def _declare(self, element: Any) -> None:
        kind, name = element.getElementName(), self.names.of(element.getId())
        role = kind if kind in ("compartment", "species") else "parameter"
        variable = self.network.add(Variable(name, role, _doc(element)))
        if kind == "species":
            self._species(element, variable)
        elif kind == "compartment":
            variable.initial = number(element.getSize()) if element.isSetSize() else None
        elif kind == "parameter":
            variable.initial = number(element.getValue()) if element.isSetValue() else None
        elif element.isSetStoichiometryMath():
            variable.rule = self._stoichiometry(element)
        elif element.isSetStoichiometry() or element.getLevel() == 2:
            variable.initial = self._stoichiometry(element)

    def _species(self, element: Any, variable: Variable) -> None:
        size = self.values[element.getCompartment()]
        is_amount = element.getHasOnlySubstanceUnits()
        variable.size = None if is_amount else size
        has_both = element.isSetInitialAmount() and element.isSetInitialConcentration()
        if element.isSetInitialConcentration() and not (has_both and element.getInitialAmount()):
            given = number(element.getInitialConcentration())
            variable.initial = product(given, size) if is_amount and given != ZERO else given
        elif element.isSetInitialAmount():
            given = number(element.getInitialAmount())
            variable.initial = given if is_amount or given == ZERO else quotient(given, size)
        units = element.getSubstanceUnits() or self.model.getSubstanceUnits() or "substance"
        definition = self.model.getUnitDefinition(units)
        parts = [] if definition is None else definition.getListOfUnits()
        kinds = {libsbml.UnitKind_toString(unit.getKind()) for unit in parts} or {units}
        variable.may_be_counted = kinds <= {"item", "dimensionless", "substance"}

    def _rules(self) -> None:
        for element in with_math(self.model.getListOfInitialAssignments()):
            self._variable(element.getSymbol()).initial = self._formula(element, element.getSymbol())
        for rule in with_math(self.model.getListOfRules()):
            variable, formula = self._variable(rule.getVariable()), self._formula(rule, rule.getVariable())
            if rule.isRate():
                variable.rate = formula
            else:
                variable.rule, variable.initial = formula, None

    def _stoichiometry(self, reference: Any) -> Formula:
        for given in with_math([reference.getStoichiometryMath()]):
            return self._formula(given, f"a stoichiometry of {reference.getSpecies()}")
        if reference.isSetStoichiometry() or reference.getLevel() == 2:
            value, denominator = number(reference.getStoichiometry()), reference.getDenominator()
            return value if denominator == 1 else quotient(value, number(denominator))
        self._warn("W700", f"{reference.getSpecies()} has no stoichiometry here, so it is 1", reference)
        return ONE

    def _reaction(self, element: Any) -> None:
        identifier = element.getId()
        variable = self.network.add(Variable(self.names.of(identifier), "reaction", _doc(element), rule=ZERO))
        for law in with_math([element.getKineticLaw()]):
            own: dict[str, Formula] = {}
            for local in map(law.getParameter, range(law.getNumParameters())):
                if local.getId() in own:
                    raise ModelError(invalid(f"two elements have the id {local.getId()}", local, self.xml))
                name = self.names.fresh(f"{identifier}_{local.getId()}")
                value = number(local.getValue()) if local.isSetValue() else self._missing(name, local)
                self.network.add(Variable(name, "parameter", _doc(local), value))
                own[local.getId()] = named(name)
            variable.rule = self._formula(law, identifier, ChainMap(own, self.values))
            break
        else:
            self._warn("W700", f"the reaction {identifier} has no kinetic law, so its rate is 0", element)
        sides: tuple[list[tuple[str, Formula]], ...] = ([], [])
        for position, reference in enumerate(references(element)):
            species = self.model.getSpecies(reference.getSpecies())
            if not species.getBoundaryCondition():
                amount = (
                    self.values[reference.getId()] if reference.isSetId() else self._stoichiometry(reference)
                )
                is_product = position >= element.getNumReactants()
                if amount.op == "negative":
                    amount, is_product = amount.args[0], not is_product
                if factor := species.getConversionFactor() or self.model.getConversionFactor():
                    amount = product(amount, self.values[factor])
                sides[is_product].append((self.names.of(species.getId()), amount))
        self.network.reactions.append(Reaction(variable.name, named(variable.name), *sides))

    def _event(self, element: Any, position: int) -> None:
        name, trigger = element.getId() or f"event{position}", element.getTrigger()
        assignments = {
            self.names.of(part.getVariable()): self._formula(part, part.getVariable())
            for part in with_math(element.getListOfEventAssignments())
        }
        if with_math([trigger]) and assignments:
            is_level_2 = element.getLevel() == 2
            event = Event(
                self.names.fresh(name),
                _doc(element),
                self._formula(trigger, f"the trigger of {name}"),
                assignments,
                may_fire_at_start=not (is_level_2 or trigger.getInitialValue()),
                is_persistent=is_level_2 or trigger.getPersistent(),
                has_values_from_trigger=element.getUseValuesFromTriggerTime(),
            )
            self.network.events.append(event)

    def _missing(self, name: str, element: Any) -> Formula:
        hint = f"give it one with `--set {name}=...`, or in the imported text"
        self._warn("W700", f"{name} has no value, so it is not a number", element, hint)
        return NAN

    def _fill_in(self, elements: Mapping[str, Any]) -> None:
        """Gives a value to whatever has none."""
        variables = self.network.variables.values()
        used = {
            name for v in variables for f in (v.initial, v.rule, v.rate, v.size) if f for name in f.names()
        }
        for identifier, element in elements.items():
            variable = self._variable(identifier)
            if variable.initial or variable.rule:
                continue
            if variable.role == "compartment":
                variable.initial = ONE
                if variable.name in used and element.getSpatialDimensionsAsDouble() != 0:
                    self._warn("W700", f"the compartment {identifier} has no size, so it is 1", element)
            elif element.getElementName() == "speciesReference":
                variable.initial = self._stoichiometry(element)
            else:
                variable.initial = self._missing(variable.name, element)
