"""Adds up each state's rate from its `=` line, its added terms and the flows."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from sympy import Expr, S

from lampdsl.errors import Span
from lampdsl.model.canonical import add, multiply, negate
from lampdsl.model.elaborate import contexts, families, references
from lampdsl.model.elaborate.definitions import check_replacement
from lampdsl.model.elaborate.expansion import Expansion, Site
from lampdsl.model.elaborate.faults import Fault
from lampdsl.model.elaborate.scopes import Scope
from lampdsl.model.system import Flow, State
from lampdsl.syntax import tree


@dataclass(frozen=True)
class _Line:
    """One round of a rate or a flow. It is evaluated only if no later file overrides it."""

    statement: tree.Rate | tree.Flow
    scope: Scope
    level: int
    name: str | None


class Rates:
    def __init__(self, expansion: Expansion) -> None:
        self.evaluator = expansion.evaluator
        self.flows: list[Flow] = []
        self._terms: dict[str, list[Expr]] = defaultdict(list)
        self._direct_terms: dict[str, list[Expr]] = defaultdict(list)
        self._spans: dict[str, Span] = {}
        self._direct_spans: dict[str, Span] = {}
        self._lines: dict[object, _Line] = {}
        for statement, site, _ in expansion.equations:
            assert isinstance(statement, tree.Rate | tree.Flow)
            with expansion.faults.noting():
                try:
                    self._gather(statement, site)
                except Fault:
                    if not statement.loops:
                        value = statement.value if isinstance(statement, tree.Rate) else statement.rate
                        self.evaluator.skip(value, site.scope)
                    raise
        for line in self._lines.values():
            with expansion.faults.noting():
                if isinstance(line.statement, tree.Rate):
                    self._add_term(line.statement, line)
                else:
                    self._add_flow(line.statement, line)

    def complete(self, state: State, scope: Scope) -> State:
        if (span := self._spans.get(state.name)) is None:
            return state
        direct = [self.evaluator.total(terms)] if (terms := self._direct_terms[state.name]) else []
        rate = self.evaluator.checked(add(self._terms[state.name] + direct), tree.Node(span), scope)
        return replace(state, rate=rate, rate_span=span, direct_span=self._direct_spans.get(state.name))

    def _gather(self, statement: tree.Rate | tree.Flow, site: Site) -> None:
        if isinstance(statement, tree.Rate):
            targets, is_named = [statement.target], statement.operator == "="
        else:
            targets = [
                state
                for side in (statement.reactants, statement.products)
                for state, _ in _side(side, site.scope)
            ]
            targets += [statement.label] if statement.label else []
            is_named = statement.label is not None
        if statement.override and not is_named:
            message = "only an `=` line or a named flow can be overridden"
            raise site.scope.fault("E304", message, statement.span, "leave out `override` to add a term")
        for scope in families.each(self.evaluator, statement.loops, targets, site.scope):
            self._note(statement, scope, site, is_named)

    def _note(self, statement: tree.Rate | tree.Flow, scope: Scope, site: Site, is_named: bool) -> None:
        name = None
        if isinstance(statement, tree.Rate):
            if not (state := references.state(self.evaluator, statement.target, scope, site.level)):
                return
            name = state.name
        elif label := statement.label:
            name, *_ = next(families.members(self.evaluator, site.prefix + label.root, label, (), scope))
        key: object = object()
        if is_named:
            key = what = f"the {'rate of' if isinstance(statement, tree.Rate) else 'flow'} {name}"
            earlier = self._lines.get(key)
            if earlier or self.evaluator.table.is_whole:
                place = (_outermost(earlier), earlier.level) if earlier else None
                check_replacement(what, statement, scope, site.level, place)
        self._lines[key] = _Line(statement, scope, site.level, name)

    def _add_term(self, statement: tree.Rate, line: _Line) -> None:
        assert line.name
        value = self.evaluator.within(contexts.RATE, statement.value, line.scope)
        self._direct_terms[line.name].append(negate(value) if statement.operator == "-=" else value)
        self._direct_spans.setdefault(line.name, _outermost(line))
        if statement.operator == "=" or line.name not in self._spans:
            self._spans[line.name] = _outermost(line)

    def _add_flow(self, statement: tree.Flow, line: _Line) -> None:
        rate = self.evaluator.within(contexts.RATE, statement.rate, line.scope)
        reactants, products = self._yields(statement.reactants, line), self._yields(statement.products, line)
        span = _outermost(line)
        for name in reactants | products:
            change = add([products.get(name, S.Zero), negate(reactants.get(name, S.Zero))])
            self._terms[name].append(multiply([change, rate]))
            self._spans.setdefault(name, span)
        sides = {"reactants": tuple(reactants.items()), "products": tuple(products.items())}
        self.flows.append(Flow(name=line.name, rate=rate, span=span, **sides))

    def _yields(self, side: tree.Node | None, line: _Line) -> dict[str, Expr]:
        yields: dict[str, Expr] = {}
        for node, factor in _side(side, line.scope):
            amount = self.evaluator.within(contexts.YIELD, factor, line.scope) if factor else S.One
            if factor and amount.is_number and amount.is_negative:
                hint = "move the state to the other side"
                raise line.scope.fault("E309", "a yield cannot be negative", factor.span, hint)
            if state := references.state(self.evaluator, node, line.scope, line.level):
                yields[state.name] = add([yields.get(state.name, S.Zero), amount])
        return yields


def _outermost(line: _Line) -> Span:
    return line.scope.outermost(line.statement.span)


def _side(side: tree.Node | None, scope: Scope) -> Iterator[tuple[tree.Reference, tree.Node | None]]:
    """Gives each state of `A + 2 * B`, and its yield."""
    is_sum = isinstance(side, tree.Sum) and "-" not in side.operators
    for term in side.operands if is_sum and isinstance(side, tree.Sum) else [side] if side else []:
        if isinstance(term, tree.Reference):
            yield term, None
        elif (
            isinstance(term, tree.Product)
            and term.operators[-1] == "*"
            and isinstance(state := term.operands[-1], tree.Reference)
        ):
            factors = term.operands[:-1]
            yield state, tree.Product(term.span.through(factors[-1].span), factors, term.operators[:-1])
        else:
            hint = "write it like `A + 2 * B`, each yield before its state, or leave the side empty"
            raise scope.fault("E309", "this is not a side of a flow", term.span, hint)
