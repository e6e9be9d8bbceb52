"""A model on its way from SBML to text. `reading` fills it in, and each later step changes it in place."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from lampdsl.errors import Diagnostic
from lampdsl.formats.sbml.importing.formula import ONE, Formula, named, of, product, total
from lampdsl.syntax.tokens import RESERVED


class Names:
    """Every id keeps its spelling unless it is reserved, and no name that we add hides one."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.taken = set(ids)
        reserved = sorted(self.taken & {*RESERVED, "t"})
        self.taken |= {*RESERVED, "t"}
        self._changed = {word: self.fresh(word) for word in reserved}

    def of(self, identifier: str) -> str:
        return self._changed.get(identifier, identifier)

    def fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name


@dataclass
class Variable:
    """Anything with a value. `role` is compartment, species, parameter or reaction.

    It has a `rule` that holds at all times, or an `initial` value and perhaps a `rate` and a `history`.
    `size` is the compartment of a concentration; an event's value for it is multiplied by `event_factor`.
    """

    name: str
    role: str
    doc: str = ""
    initial: Formula | None = None
    rule: Formula | None = None
    rate: Formula | None = None
    history: Formula | None = None
    size: Formula | None = None
    event_factor: Formula = ONE
    may_be_counted: bool = False
    is_private: bool = False


@dataclass
class Reaction:
    """Each side holds the variables that it changes, with their yields. Its own variable holds the law."""

    name: str
    rate: Formula
    reactants: list[tuple[str, Formula]]
    products: list[tuple[str, Formula]]


@dataclass
class Event:
    name: str
    doc: str
    trigger: Formula
    assignments: dict[str, Formula]
    may_fire_at_start: bool
    is_persistent: bool
    has_values_from_trigger: bool


@dataclass
class Function:
    arguments: tuple[str, ...]
    body: Formula
    doc: str


@dataclass
class Network:
    """`functions` come each after those that it calls. `amounts` names the state behind a concentration."""

    name: str
    doc: str
    notes: str
    names: Names
    functions: dict[str, Function] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    reactions: list[Reaction] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    amounts: dict[str, str] = field(default_factory=dict)
    warnings: list[Diagnostic] = field(default_factory=list)
    _bodies: dict[str, Formula] = field(default_factory=dict)

    def add(self, variable: Variable) -> Variable:
        self.variables[variable.name] = variable
        return variable

    def changed(self) -> set[str]:
        """Gives the variables that a rate, a reaction or an event changes."""
        return {
            *(name for name, variable in self.variables.items() if variable.rate),
            *(name for reaction in self.reactions for name, _ in (*reaction.reactants, *reaction.products)),
            *(name for event in self.events for name in event.assignments),
        }

    def reach(self, *formulas: Formula, at_start: bool = False) -> set[str]:
        """Gives the variables that these rest on, through rules and, `at_start`, initial values.

        Time is `t`.
        """
        found: set[str] = set()
        pending = list(formulas)
        while pending:
            for part in pending.pop().parts():
                if part.op in ("t", "delay", "rateOf"):
                    found.add("t")
                elif part.op == "name" and part.name not in found:
                    found.add(part.name)
                    if variable := self.variables.get(part.name):
                        pending += filter(None, [variable.rule or (variable.initial if at_start else None)])
                elif part.op == "call":
                    pending.append(self.without_calls(Formula("call", (ONE,) * len(part.args), part.name)))
        return found

    def constants(self) -> set[str]:
        """Gives the variables whose values rest neither on time nor on anything that changes."""
        moving = {"t", *self.changed()}
        return {name for name in self.variables if not self.reach(named(name), at_start=True) & moving}

    def without_calls(self, formula: Formula, only: Callable[[Formula], bool] | None = None) -> Formula:
        """Puts the bodies of functions in place of their calls; `only` chooses among the bodies."""

        def opened(part: Formula) -> Formula:
            if part.op != "call":
                return part
            function = self.functions[part.name]
            if part.name not in self._bodies:
                self._bodies[part.name] = self.without_calls(function.body)
            if only and not only(self._bodies[part.name]):
                return part
            return self._bodies[part.name].with_values(dict(zip(function.arguments, part.args, strict=True)))

        return formula.rewritten(opened) if formula.has("call") else formula

    def rewrite(self, rewrite: Callable[[Formula], Formula]) -> None:
        """Applies it to every whole formula outside the functions."""
        for variable in list(self.variables.values()):
            variable.initial = variable.initial and rewrite(variable.initial)
            variable.rule = variable.rule and rewrite(variable.rule)
            variable.rate = variable.rate and rewrite(variable.rate)
        for reaction in self.reactions:
            reaction.reactants = [(name, rewrite(amount)) for name, amount in reaction.reactants]
            reaction.products = [(name, rewrite(amount)) for name, amount in reaction.products]
        for event in self.events:
            event.trigger = rewrite(event.trigger)
            event.assignments = {name: rewrite(value) for name, value in event.assignments.items()}

    def gains(self) -> dict[str, list[Formula]]:
        """Gives the terms of each changing variable's rate."""
        terms = {name: [variable.rate] for name, variable in self.variables.items() if variable.rate}
        for reaction in self.reactions:
            made: dict[str, list[Formula]] = {}
            for name, amount in reaction.products:
                made.setdefault(name, []).append(amount)
            for name, amount in reaction.reactants:
                made.setdefault(name, []).append(of("negative", amount))
            for name, amounts in made.items():
                terms.setdefault(name, []).append(product(total(*amounts), reaction.rate))
        return terms
