"""Proves which states cannot go below zero, at the values that the params have in the file.

A group of states cannot, if each starts at zero or above, no event sets one below, and the rate of each is
not negative where it is zero and the others are not negative. Whatever is not proved is no `species`.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from lampdsl.formats.sbml.importing.formula import COMPARISONS, Formula
from lampdsl.formats.sbml.importing.network import Network


class _Range(NamedTuple):
    """One that `may_blow_up` has a pole, so zero times it need not be zero."""

    low: float
    high: float
    may_blow_up: bool = False


_ZERO, _SHARE, _NOT_NEGATIVE = _Range(0, 0), _Range(0, 1), _Range(0, math.inf)
_FINITE, _UNKNOWN = _Range(-math.inf, math.inf), _Range(-math.inf, math.inf, True)
_POSITIVE = _Range(1e-100, math.inf)
_FIXED = {
    **dict.fromkeys((*COMPARISONS, "and", "or", "not", "true", "false"), _SHARE),
    **dict.fromkeys(("sin", "cos"), _Range(-1, 1)),
    **dict.fromkeys(("avogadro", "factorial"), _POSITIVE),
    "pi": _Range(math.pi, math.pi),
}
_RISING: dict[str, Callable[[float], float]] = {
    function.__name__: function for function in (math.exp, math.log, math.log10, math.tanh, math.atan)
}


def never_negative(network: Network) -> set[str]:
    gains, start = network.gains(), _Bounds(network, None)
    assigned: dict[str, list[Formula]] = {name: [] for name in sorted(network.changed())}
    for event in network.events:
        for name, value in event.assignments.items():
            assigned[name].append(value)
    readers = defaultdict(list)
    for name, values in assigned.items():
        for other in network.reach(*values, *gains.get(name, [])):
            readers[other].append(name)

    # Each is taken to hold until it fails, and then all that read it are tried again.
    states, pending = dict.fromkeys(assigned, _NOT_NEGATIVE), list(assigned)
    while pending:
        if states[name := pending.pop()] == _FINITE:
            continue
        anywhere, at_zero = _Bounds(network, states, start), _Bounds(network, states, start, zero=name)
        lowest = [start.of_name(name).low, *(anywhere.of(value).low for value in assigned[name])]
        lowest.append(sum(at_zero.of(term).low for term in gains.get(name, [])))
        if network.variables[name].history or not all(low >= 0 for low in lowest):
            states[name] = _FINITE
            pending += readers[name]
    return {name for name, bounds in states.items() if bounds == _NOT_NEGATIVE}


class _Bounds:
    """During a run with these `states`, of which one is `zero`; or, with none, at the start."""

    def __init__(
        self,
        network: Network,
        states: dict[str, _Range] | None,
        start: "_Bounds | None" = None,
        zero: str = "",
    ) -> None:
        self.network, self.states, self.start = network, states or {}, start
        self.known = {zero: _ZERO}

    def of(self, formula: Formula) -> _Range:
        try:
            return self._of(self.network.without_calls(formula))
        except (ArithmeticError, ValueError, RecursionError):
            return _UNKNOWN

    def of_name(self, name: str) -> _Range:
        if name not in self.known:
            variable = self.network.variables[name]
            if self.start and variable.role == "compartment":
                found = _POSITIVE
            elif name in self.states:
                found = self.states[name]
            elif self.start and not variable.rule:
                found = self.start.of_name(name)
            else:
                found = self.of(variable.rule or variable.initial or Formula("nan"))
            self.known[name] = found
        return self.known[name]

    def _of(self, formula: Formula) -> _Range:
        op = formula.op
        if op == "number":
            return _Range(formula.value, formula.value)
        if op == "name":
            return self.of_name(formula.name)
        if op == "t":
            return _NOT_NEGATIVE if self.start else _ZERO
        if op == "delay":
            return self.states.get(formula.args[0].name, _UNKNOWN)
        if op in _FIXED:
            return _FIXED[op]
        if op == "*":
            return reduce(_times, self._factors(formula.args))
        args = [self._of(arg) for arg in (formula.args[1:] if op == "if" else formula.args)]
        found = _applied(op, args)
        return found._replace(may_blow_up=found.may_blow_up or any(arg.may_blow_up for arg in args))

    def _factors(self, factors: Sequence[Formula]) -> Iterable[_Range]:
        """`I / (S + I + R)` is a share, even where the sum may be zero."""
        rest = list(factors)
        for divisor in (factor for factor in factors if factor.op == "inverse"):
            whole = divisor.args[0]
            whole = (whole.op == "name" and self.network.variables[whole.name].rule) or whole
            if whole.op == "+" and min(self.of(term).low for term in whole.args) == 0:
                part = next((term for term in whole.args if term in rest and self.of(term) != _ZERO), None)
                if part:
                    rest.remove(part)
                    rest.remove(divisor)
                    yield _SHARE
        yield from map(self._of, rest)


def _applied(op: str, args: list[_Range]) -> _Range:
    lows, highs = [arg.low for arg in args], [arg.high for arg in args]
    if op in ("+", "min", "max"):
        join = {"+": math.fsum, "min": min, "max": max}[op]
        return _Range(join(lows), join(highs))  # type: ignore[operator]
    if op == "if":
        return _Range(min(lows), max(highs))
    if op in ("^", "sqrt"):
        return _power(args[0], args[1] if op == "^" else _Range(0.5, 0.5))
    if len(args) != 1:
        return _UNKNOWN
    low, high = lows[0], highs[0]
    if op == "negative":
        return _Range(-high, -low)
    if op == "inverse":
        if low > 0 or high < 0:
            return _Range(1 / high, 1 / low)
        return _Range(0, math.inf, True) if low == 0 < high else _UNKNOWN
    if op == "abs":
        return _Range(max(0, low, -high), max(-low, high))
    if op in ("floor", "ceil"):
        return _NOT_NEGATIVE if low >= 0 else _FINITE
    if op in _RISING and not (op.startswith("log") and low <= 0):
        return _Range(_RISING[op](low), _RISING[op](high))
    return _UNKNOWN


def _times(a: _Range, b: _Range) -> _Range:
    may_blow_up = a.may_blow_up or b.may_blow_up
    if may_blow_up and (0, 0) in (a[:2], b[:2]):
        return _UNKNOWN
    ends = [x * y if x and y else 0.0 for x in a[:2] for y in b[:2]]
    return _Range(min(ends), max(ends), may_blow_up)


def _power(base: _Range, exponent: _Range) -> _Range:
    if base.low < 0:
        is_even = exponent.low == exponent.high and exponent.low > 0 and exponent.low % 2 == 0
        return _NOT_NEGATIVE if is_even else _UNKNOWN
    if base.low == 0 and exponent.low < 1:  # A root drains its species in a finite time.
        return _Range(0, math.inf, exponent.low < 0)
    ends = [x**y for x in base[:2] for y in exponent[:2]]
    return _Range(min(ends), max(ends))
