"""Which terms of the rare states' rates make new individuals, and which move or remove those that exist.

A flow that consumes a rare state is a transition, and any other flow is new. In equations, a gain is a
transition if a loss of its source has its params. A gain that a resident loses is an infection, and new.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from sympy import Add, Expr, S

from lampdsl.analysis.demography.motion import meanings
from lampdsl.analysis.demography.rarity import Rarity
from lampdsl.analysis.demography.terms import Kind, Splitter, Term
from lampdsl.model.elaborate.gross_sums import net_of
from lampdsl.model.system import Flow, symbol


class LifeCycle:
    """`terms` has those of the rare states."""

    def __init__(self, rarity: Rarity) -> None:
        self.rarity, splitter = rarity, Splitter(rarity)
        system, split = splitter.system, splitter.terms
        self._derived = meanings((p for p in rarity.motion.system.params if p.value.free_symbols), {})
        self.terms: list[Term] = []
        flowing: dict[Expr, list[Expr]] = defaultdict(list)
        for flow in system.flows:
            yields = {state: net for state, net in _net_yields(flow).items() if state in rarity.states}
            reactants = {symbol(name) for name, _ in flow.reactants}
            consumes = any(s in reactants and not _is_gain(net) for s, net in yields.items())
            for state, net in yields.items():
                flowing[state].append(net * flow.rate)
                self.terms += split(state, net * flow.rate, Kind.TRANSITION if consumes else Kind.NEW)
        self._taken: dict[Expr, list[Expr]] = defaultdict(list)
        for each in system.states:
            if each.symbol not in rarity.states:
                for term in split(each.symbol, each.rate):
                    self._taken[term.source] += [self._written_out(-term.slope)] * term.looks_negative
            elif each.direct_span:
                self.terms += split(each.symbol, each.rate - Add(*flowing[each.symbol]))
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
        kinds = [
            term.kind or (self._of_loss(term) if is_loss else self._of_gain(term, losses[self.origin(term)]))
            for term, is_loss in zip(self.terms, is_negative, strict=True)
        ]
        # Where each patch sends the same to all, what it sends to itself is a move too.
        pairs = list(zip(self.terms, kinds, strict=True))
        moves = {(t.source, t.slope) for t, kind in pairs if kind == Kind.TRANSITION and t.state != t.source}
        return [
            Kind.TRANSITION if kind == Kind.UNSURE and (term.source, term.slope) in moves else kind
            for term, kind in pairs
        ]

    def _of_loss(self, term: Term) -> Kind:
        return Kind.TRANSITION if term.state == term.source else Kind.UNSURE

    def _of_gain(self, term: Term, losses: list[Expr]) -> Kind:
        gain, moves = self._written_out(term.slope), term.state != self.origin(term)
        matches = [loss for loss in losses if _is_share_of(gain, loss)]
        if moves and any((gain / loss).is_number for loss in matches):
            return Kind.TRANSITION
        taken = self._taken[term.source]
        if term.others and any(_is_share_of(gain, each) for each in taken):
            return Kind.NEW
        if not moves and gain in taken:  # Infected offspring are missing from the healthy ones.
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


life_cycle_of = lru_cache(maxsize=16)(LifeCycle)


def _is_gain(net: Expr) -> bool:
    return bool((net := net_of(net)).is_number and net >= 0)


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
