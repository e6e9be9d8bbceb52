"""The elements of an SBML document. Species are amounts, in one compartment of size 1."""

from collections import defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from sympy import Add, Expr, S

from lampdsl.errors import Diagnostic, ModelError, Span
from lampdsl.formats.sbml.exporting.events import Events, Firing
from lampdsl.formats.sbml.exporting.identifiers import Identifiers
from lampdsl.formats.sbml.exporting.mathml import Inexpressible, MathWriter, element
from lampdsl.model.system import TIME, Flow, Quantity, State, System
from lampdsl.model.transforms.shifting import substituted

_SBML = "http://www.sbml.org/sbml/level3/version2/core"
_LISTS = ("Compartments", "Species", "Parameters", "InitialAssignments", "Rules", "Reactions", "Events")


def inexpressible(what: str, span: Span, hint: str | None = None) -> Diagnostic:
    return Diagnostic("E720", f"SBML cannot express {what}", span, hint)


def _labels(identifier: str, name: str, doc: str = "") -> dict[str, str]:
    label = "".join(c if c.isprintable() else " " for c in doc or name)
    return {"id": identifier} | ({} if label == identifier else {"name": label})


def _flag(holds: object) -> str:
    return "true" if holds else "false"


def _decimal(value: Expr) -> str:
    return repr(float(value)).removesuffix(".0").replace("inf", "INF").replace("nan", "NaN")


class Document:
    def __init__(self, system: System, start: Expr) -> None:
        self.system, self.start = system, start
        self.ids = Identifiers(system.quantities)
        self.math = MathWriter(system, self.ids, start)
        self.shifter = self.math.shifter
        self.lists = {name: element(f"listOf{name}") for name in _LISTS}
        self.compartment = self.ids.fresh("habitat")
        self.by_flows: dict[str, list[Expr]] = defaultdict(list)
        for flow in system.flows:
            taken, made = dict(flow.reactants), dict(flow.products)
            for name in taken | made:
                self.by_flows[name].append((made.get(name, S.Zero) - taken.get(name, S.Zero)) * flow.rate)
        self.species = {s.name for s in system.states if s.is_species or s.name in self.by_flows}

    def root(self) -> Element:
        system = self.system
        if self.species:
            sizes = {"spatialDimensions": "3", "size": "1", "constant": "true"}
            self.lists["Compartments"].append(element("compartment", id=self.compartment, **sizes))
        for param in system.params:
            self._parameter(self._labelled(param), param.value, param.span, is_constant=True)
        for state in system.states:
            self._state(state)
        for let in system.lets:
            self._parameter(self._labelled(let), None, let.span)
            self._rule("assignmentRule", self.ids[let.name], let.value, let.span)
        for position, flow in enumerate(system.flows, start=1):
            self._reaction(flow, f"flow{position}")
        for state in system.states:
            self._rate(state)
        events = Events(system, self.ids, self.start)
        for name, value in events.helpers.items():
            self._parameter({"id": name}, value, system.events[0].span)
        for name, value in events.rules.items():
            self._parameter({"id": name}, None, system.events[0].span)
            self._rule("assignmentRule", name, *value)
        self.lists["Events"].extend([self._event(firing) for firing in events.firings])
        labels = _labels(self.ids.fresh(system.name), system.name, system.doc)
        model = element("model", *(listed for listed in self.lists.values() if len(listed)), **labels)
        return element("sbml", model, xmlns=_SBML, level="3", version="2")

    def _labelled(self, quantity: Quantity) -> dict[str, str]:
        return _labels(self.ids[quantity.name], quantity.name, quantity.doc)

    def _formula(self, value: Expr, span: Span, is_condition: bool = False) -> Element:
        try:
            return self.math.condition(value) if is_condition else self.math.value(value)
        except Inexpressible as lack:
            raise ModelError(inexpressible(str(lack), span)) from None

    def _initial(self, attribute: str, identifier: str, value: Expr, span: Span) -> dict[str, str]:
        # SBML would read an initial value that uses time as a history too.
        if any(part.has(TIME) for part in self._definitions(value)):
            value = substituted(self.shifter.inlined(value), {TIME: self.start})
        if value.is_Number:
            return {attribute: _decimal(value)}
        assignment = element("initialAssignment", self._formula(value, span), symbol=identifier)
        self.lists["InitialAssignments"].append(assignment)
        return {}

    def _definitions(self, value: Expr) -> Iterator[Expr]:
        """Gives the expression, and the lets that it rests on."""
        pending, seen = [value], set[Expr]()
        while pending:
            yield (value := pending.pop())
            lets = (value.free_symbols - seen) & self.shifter.lets.keys()
            seen |= lets
            pending += [self.shifter.lets[let] for let in lets]

    def _rule(self, kind: str, identifier: str, value: Expr, span: Span) -> None:
        self.lists["Rules"].append(element(kind, self._formula(value, span), variable=identifier))

    def _parameter(
        self, labels: dict[str, str], value: Expr | None, span: Span, is_constant: bool = False
    ) -> None:
        given = {} if value is None else self._initial("value", labels["id"], value, span)
        self.lists["Parameters"].append(
            Element("parameter", {**labels, **given, "constant": _flag(is_constant)})
        )

    def _state(self, state: State) -> None:
        labels = self._labelled(state)
        if state.name not in self.species:
            self._parameter(labels, state.value, state.span)
            return
        given = self._initial("initialAmount", labels["id"], state.value, state.span)
        flags = {"hasOnlySubstanceUnits": "true", "boundaryCondition": "false", "constant": "false"}
        self.lists["Species"].append(
            Element("species", {**labels, "compartment": self.compartment, **given, **flags})
        )

    def _rate(self, state: State) -> None:
        """A species that reacts can have no rule, so its other terms are one more reaction."""
        span = state.direct_span or state.span
        if state.name not in self.by_flows:
            if state.rate != 0:
                self._rule("rateRule", self.ids[state.name], state.rate, span)
        elif state.direct_span and (rest := state.rate - Add(*self.by_flows[state.name])) != 0:
            flow = Flow(name=None, reactants=(), products=((state.name, S.One),), rate=rest, span=span)
            self._reaction(flow, f"{self.ids[state.name]}_other_terms")

    def _reaction(self, flow: Flow, stem: str) -> None:
        identifier = self.ids.fresh(flow.name or stem)
        law = self._formula(flow.rate, flow.span)
        reacting = {self.ids[name] for name, _ in (*flow.reactants, *flow.products)}
        used = {name.text for name in law.iter("ci")} - reacting
        modifiers = [
            s.name for s in self.system.states if s.name in self.species and self.ids[s.name] in used
        ]
        sides = {
            "listOfReactants": list(self._references(flow.reactants, identifier, flow.span)),
            "listOfProducts": list(self._references(flow.products, identifier, flow.span)),
            "listOfModifiers": [element("modifierSpeciesReference", species=self.ids[n]) for n in modifiers],
        }
        sums = (total for part in self._definitions(flow.rate) for total in (part, *part.atoms(Add)))
        terms = (term for total in sums for term in Add.make_args(total))
        may_run_back = any(term.could_extract_minus_sign() for term in terms)
        self.lists["Reactions"].append(
            element(
                "reaction",
                *(element(tag, *members) for tag, members in sides.items() if members),
                element("kineticLaw", law),
                **_labels(identifier, flow.name or identifier),
                reversible=_flag(may_run_back),
            )
        )

    def _references(self, side: tuple[tuple[str, Expr], ...], reaction: str, span: Span) -> Iterator[Element]:
        for name, amount in side:
            is_constant = self.shifter.is_constant(amount)
            reference = element("speciesReference", species=self.ids[name], constant=_flag(is_constant))
            if amount.is_Number:
                reference.set("stoichiometry", _decimal(amount))
            else:
                reference.set("id", identifier := self.ids.fresh(f"{reaction}_{self.ids[name]}"))
                if is_constant:
                    self._initial("stoichiometry", identifier, amount, span)
                else:
                    self._rule("assignmentRule", identifier, amount, span)
            yield reference

    def _event(self, firing: Firing) -> Element:
        condition = self._formula(firing.trigger, firing.span, is_condition=True)
        assignments = [
            element("eventAssignment", self._formula(value, firing.span), variable=self.ids[name])
            for name, value in firing.assignments.items()
        ]
        identifier = self.ids.fresh(firing.name)
        return element(
            "event",
            element("trigger", condition, initialValue="false", persistent="true"),
            *([element("listOfEventAssignments", *assignments)] if assignments else []),
            **_labels(identifier, identifier, firing.doc),
            useValuesFromTriggerTime="true",
        )
