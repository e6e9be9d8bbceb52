"""Which terms of the rare states' rates make new individuals, and which move or remove those that exist.

A flow that consumes a rare state is a transition, and any other flow is new. In equations, a gain is a
transition if a loss of its source has its params. A gain that a resident loses is an infection, and new.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache

from sympy import Add, Expr, Mul, S

from lampdsl.analysis.demography.motion import meanings
from lampdsl.analysis.demography.rarity import Rarity
from lampdsl.model.derivatives import Differentiator
from lampdsl.model.system import Flow, symbol


class Kind(Enum):
    """PRESUMED is new, though it would be a transition if one param stood for a sum of losses."""

    NEW, PRESUMED, TRANSITION, UNSURE = (auto() for _ in range(4))


@dataclass(frozen=True)
class Term:
    """`state` gains `slope` times `source`, which may be a delayed value.

    `others` has the other states of the expression that it comes from. A flow has its `kind` already, and so
    has what may only be a part of a gain.
    """

    state: Expr
    source: Expr
    slope: Expr
    others: frozenset[Expr]
    kind: Kind | None = None

    @property
    def looks_negative(self) -> bool:
        return bool(self.slope.as_coeff_Mul()[0] < 0)


class LifeCycle:
    """`terms` has those of the rare states."""

    def __init__(self, rarity: Rarity) -> None:
        self.rarity, system = rarity, rarity.motion.system
        self._lets = meanings(system.lets, {})
        self._derived = meanings((param for param in system.params if param.value.free_symbols), {})
        self._gradient = Differentiator({variable: {variable: S.One} for variable in rarity.variables})
        self._moving = {*rarity.motion.changes, *rarity.motion.pasts}
        self.terms: list[Term] = []
        flowing: dict[Expr, list[Expr]] = defaultdict(list)
        for flow in system.flows:
            yields = {state: net for state, net in _net_yields(flow).items() if state in rarity.states}
            reactants = {symbol(name) for name, _ in flow.reactants}
            consumes = any(s in reactants and not (net.is_number and net >= 0) for s, net in yields.items())
            for state, net in yields.items():
                flowing[state].append(net * flow.rate)
                self.terms += self._terms(state, net * flow.rate, Kind.TRANSITION if consumes else Kind.NEW)
        self._taken: dict[Expr, list[Expr]] = defaultdict(list)
        for each in system.states:
            if each.symbol not in rarity.states:
                for term in self._terms(each.symbol, each.rate):
                    self._taken[term.source] += [self._written_out(-term.slope)] * term.looks_negative
            elif each.direct_span:
                self.terms += self._terms(each.symbol, each.rate - Add(*flowing[each.symbol]))
        self.kinds = lru_cache(maxsize=64)(self._kinds)

    def origin(self, term: Term) -> Expr:
        """Gives the state whose value, now or earlier, is the term's source."""
        return self.rarity.motion.pasts.get(term.source, (term.source,))[0]

    def _kinds(self, is_negative: Sequence[bool]) -> list[Kind]:
        """Gives the kind of each term, when these are the negative ones."""
        losses: dict[Expr, list[Expr]] = defaultdict(list)
        for term, is_loss in zip(self.terms, is_negative, strict=True):
            if is_loss and term.state == term.source:
                losses[term.state] += Add.make_args(self._written_out(-term.slope).expand(deep=False))
                losses[term.state].append(self._written_out(-term.slope))
        return [
            term.kind or (self._of_loss(term) if is_loss else self._of_gain(term, losses[self.origin(term)]))
            for term, is_loss in zip(self.terms, is_negative, strict=True)
        ]

    def _of_loss(self, term: Term) -> Kind:
        return Kind.TRANSITION if term.state == term.source else Kind.UNSURE

    def _of_gain(self, term: Term, losses: list[Expr]) -> Kind:
        gain, moves = self._written_out(term.slope), term.state != self.origin(term)
        matches = [loss for loss in losses if _is_share_of(gain, loss)]
        if moves and any((gain / loss).is_number for loss in matches):
            return Kind.TRANSITION
        if term.others and any(_is_share_of(gain, taken) for taken in self._taken[term.source]):
            return Kind.NEW
        if matches:
            is_plain = any(term.others <= loss.free_symbols for loss in matches)
            return Kind.TRANSITION if moves and is_plain else Kind.UNSURE
        if moves and gain in losses and not term.others:
            return Kind.TRANSITION
        if term.others:
            return Kind.NEW
        if any(not gain.free_symbols.isdisjoint(loss.free_symbols) for loss in losses):
            return Kind.UNSURE
        if moves and gain.is_number and any(loss.is_number for loss in losses):
            is_too_large = all(loss.is_number for loss in losses) and gain > Add(*set(losses))
            return Kind.NEW if is_too_large else Kind.UNSURE
        return Kind.PRESUMED if moves else Kind.NEW

    def _written_out(self, value: Expr) -> Expr:
        return value.xreplace(self._derived)

    def _terms(self, state: Expr, rate: Expr, kind: Kind | None = None) -> Iterator[Term]:
        for piece in self._pieces(rate.xreplace(self._lets)):
            is_scaled = abs(piece.as_coeff_Mul()[0]) != 1
            for source, slope in self._gradient(piece).items():
                others = frozenset(piece.free_symbols & self._moving - {source})
                if (slope := self.rarity.at_zero(slope)) != 0:
                    parts = [(slope, kind)] if kind else self._parts(slope, is_scaled)
                    yield from (Term(state, source, part, others, own) for part, own in parts)

    def _pieces(self, value: Expr) -> Iterator[Expr]:
        """Multiplies out the sums of rare states."""
        for term in Add.make_args(value):
            factors = Mul.make_args(term)
            sums = (f for f in factors if f.is_Add and f.has(*self.rarity.variables))
            if (found := next(filter(self.rarity.vanishes, sums), None)) is None:
                yield term
                continue
            rest = Mul(*(factor for factor in factors if factor is not found))
            for part in found.args:
                yield from self._pieces(rest * part)

    def _parts(self, slope: Expr, is_scaled: bool) -> Iterator[tuple[Expr, Kind | None]]:
        """Multiplies out what is a sum of rates. A share, such as 1 - v or N - R, stays whole."""
        factors = Mul.make_args(slope)
        for found in (factor for factor in factors if factor.is_Add):
            rest = Mul(*(factor for factor in factors if factor is not found))
            is_factor = is_scaled or abs(rest) != 1
            minus = [part for part in found.args if part.as_coeff_Mul()[0] < 0]
            plus = [part for part in found.args if part not in minus]
            if minus and plus and self._is_share(plus, minus, is_factor):
                continue
            for part in found.args:
                lessens_a_gain = bool(plus) and is_factor and part in minus and part.has(*self._moving)
                for each, kind in self._parts(rest * part, is_scaled):
                    yield each, Kind.UNSURE if lessens_a_gain else kind
            return
        yield slope, None

    def _is_share(self, plus: list[Expr], minus: list[Expr], is_factor: bool) -> bool:
        if len(plus) == 1 and (plus[0].is_number or (is_factor and plus[0].as_coeff_Mul()[1].is_Symbol)):
            return True
        return is_factor and len(minus) == 1 and minus[0].is_number and not Add(*plus).has(*self._moving)


life_cycle_of = lru_cache(maxsize=16)(LifeCycle)


def _net_yields(flow: Flow) -> dict[Expr, Expr]:
    reactants, products = dict(flow.reactants), dict(flow.products)
    return {
        symbol(name): products.get(name, S.Zero) - reactants.get(name, S.Zero)
        for name in reactants | products
    }


def _is_share_of(gain: Expr, loss: Expr) -> bool:
    """Tells whether the gain is the loss times something that has none of its names."""
    names = loss.free_symbols
    return bool(names) and names <= gain.free_symbols and names.isdisjoint((gain / loss).free_symbols)
