"""Gives a name to the flows that rounding would otherwise treat differently in different rates.

SymPy merges like terms, so `1e7 * B` and `1e-9 * B` become one, which no longer balances the other rates. And
a slow flow survives beside a fast exchange only if the exchange's two directions are subtracted first.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from sympy import Add, Expr, S

from lampdsl.model.canonical import add, multiply, negate
from lampdsl.model.system import Flow, Let, System, symbol

# Like terms whose coefficients are within this factor of each other lose nothing that matters.
_LOPSIDED = 1000


def with_net_flows(system: System) -> System:
    if not system.flows or system.noises:
        return system
    changes = [_changes(flow) for flow in system.flows]
    terms: dict[str, list[Expr]] = defaultdict(list)
    for flow, change in zip(system.flows, changes, strict=True):
        for name, amount in change.items():
            terms[name].append(multiply([amount, flow.rate]))
    lopsided = {name: likes for name, own in terms.items() if (likes := set(_lopsided(own)))}
    if not lopsided:
        return system
    groups: dict[frozenset[tuple[str, Expr]], list[tuple[int, Flow]]] = {}
    for flow, change in zip(system.flows, changes, strict=True):
        opposite = frozenset((name, -amount) for name, amount in change.items())
        if len(change) > 1 and opposite in groups:
            groups[opposite].append((-1, flow))
        elif change:
            groups.setdefault(frozenset(change.items()), []).append((1, flow))

    taken, lets = set(system.quantities), []
    added: dict[str, list[Expr]] = defaultdict(list)
    for key, flows in groups.items():
        rate = Add(*(sign * flow.rate for sign, flow in flows))
        if any(_likes(rate) & lopsided.get(name, set()) for name, _ in key):
            first = flows[0][1]
            name = _name(_changes(first), taken)
            lets.append(Let(name=name, value=rate, span=first.span, private=True))
            for state, amount in key:
                added[state] += [
                    amount * symbol(name),
                    *(-(sign * amount * each.rate) for sign, each in flows),
                ]
    states = tuple(
        replace(s, rate=Add(s.rate, *added[s.name])) if s.name in added else s for s in system.states
    )
    # Where SymPy has rewritten a flow within a rate, it cannot be taken out again.
    named = {let.symbol for let in lets}
    is_clean = all(
        like.free_symbols & named
        for new, old in zip(states, system.states, strict=True)
        if new is not old
        for like in _likes(new.rate)
        - _likes(old.rate)
        - {each for t in terms[old.name] for each in _likes(t)}
    )
    return replace(system, states=states, lets=(*system.lets, *lets)) if is_clean else system


def _changes(flow: Flow) -> dict[str, Expr]:
    taken, made = dict(flow.reactants), dict(flow.products)
    changes = {name: add([made.get(name, S.Zero), negate(taken.get(name, S.Zero))]) for name in taken | made}
    return {name: amount for name, amount in changes.items() if amount is not S.Zero}


def _likes(expr: Expr) -> set[Expr]:
    return {term.as_coeff_Mul()[1] for term in Add.make_args(expr)}


def _lopsided(terms: list[Expr]) -> Iterator[Expr]:
    sizes: dict[Expr, list[Fraction]] = defaultdict(list)
    for term in terms:
        for addend in Add.make_args(term):
            coefficient, like = addend.as_coeff_Mul()
            if coefficient.is_Rational and coefficient.p:
                sizes[like].append(Fraction(abs(coefficient.p), coefficient.q))
    return (like for like, each in sizes.items() if each[1:] and max(each) > _LOPSIDED * min(each))


def _name(change: Mapping[str, Expr], taken: set[str]) -> str:
    sources = [name for name, amount in change.items() if amount.could_extract_minus_sign()]
    targets = [name for name in change if name not in sources]
    name = " ".join(
        ["flow", *(["from", *sources[:1]] * bool(sources)), *(["to", *targets[:1]] * bool(targets))]
    )
    while name in taken:
        name += "'"
    taken.add(name)
    return name
