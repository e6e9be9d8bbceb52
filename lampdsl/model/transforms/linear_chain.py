"""Writes an integrand as polynomials times exponentials, which chains of linear states integrate exactly."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import sympy
from sympy import Add, Expr, S

from lampdsl.model.arithmetic import apply, power, product
from lampdsl.model.functions import Atan2, Less, Maximum, Select
from lampdsl.model.placeholders import AGO, Delayed
from lampdsl.model.system import TIME, symbol
from lampdsl.model.transforms.shifting import substituted

MAX_DEGREE = 100
_MAX_TERMS = 500
_THEN = symbol("t.in")


class Term(NamedTuple):
    """s^degree * exp(-decay * s) * driver, with the driver as it was s ago."""

    degree: int = 0
    decay: Expr = S.Zero
    driver: Expr = S.One


Terms: TypeAlias = dict[Term, Expr]


class NoChain(Exception):
    pass


class Expander:
    """Gives each term with its factor, which does not depend on s. Raises NoChain.

    `is_constant` tells what stays the same in a run; `whole` gives an exponent that may be built in.
    """

    def __init__(self, is_constant: Callable[[Expr], bool], whole: Callable[[Expr], int | None]) -> None:
        self.is_constant, self.whole = is_constant, whole

    def terms(self, value: Expr) -> Terms:
        if not value.has(AGO):
            return {Term(): value}
        if value == AGO:
            return {Term(degree=1): S.One}
        if (driver := self._driver(value)) is not None:
            return {Term(driver=driver): S.One}
        if value.is_Add:
            return _collected([item for part in value.args for item in self.terms(part).items()])
        if value.is_Mul:
            return self._product(value.args)
        if isinstance(value, Maximum) and value.args[1] is S.NegativeInfinity:
            return self.terms(value.args[0])
        if isinstance(value, sympy.exp):
            return self._exponential(value.args[0])
        if value.is_Pow and self.is_constant(value.base):
            return self._exponential(value.exp * sympy.log(value.base))
        if value.is_Pow and (count := self.whole(value.exp)) is not None and 0 <= count <= MAX_DEGREE:
            return self._product((value.base,) * count)
        raise NoChain

    def line(self, value: Expr) -> tuple[Expr, Expr]:
        """Gives its value at s = 0, and its slope."""
        terms = self.terms(value)
        if set(terms) - {Term(), Term(degree=1)}:
            raise NoChain
        return terms.get(Term(), S.Zero), terms.get(Term(degree=1), S.Zero)

    def _exponential(self, exponent: Expr) -> Terms:
        level, slope = self.line(exponent)
        if not self.is_constant(slope):
            raise NoChain
        return {Term(decay=-slope): apply(sympy.exp, [level])}

    def _product(self, factors: tuple[Expr, ...]) -> Terms:
        total: Terms = {Term(): S.One}
        for factor in factors:
            terms = self.terms(factor)
            total = _collected(
                [
                    (Term(a.degree + b.degree, a.decay + b.decay, a.driver * b.driver), product([x, y]))
                    for a, x in total.items()
                    for b, y in terms.items()
                ]
            )
        return total

    def _driver(self, value: Expr) -> Expr | None:
        """Gives what the value is at s = 0, if it is only ever that same thing s ago."""
        pasts = {past: past.args[1] - AGO for past in value.atoms(Delayed)}
        if not all(map(self.is_constant, pasts.values())):
            return None
        then = substituted(value, {**dict.fromkeys(pasts, _THEN), TIME: _THEN + AGO})
        rest = substituted(value, dict.fromkeys(pasts, _THEN)).free_symbols - {TIME, AGO, _THEN}
        apart = substituted(value, {**{past: sympy.Dummy(real=True) for past in pasts}, TIME: _THEN + AGO})
        if apart.has(AGO) or then.has(AGO) or not all(map(self.is_constant, rest)):
            return None
        present = {
            past: Delayed(past.args[0], lag) if lag != 0 else past.args[0] for past, lag in pasts.items()
        }
        return substituted(value, {**present, AGO: S.Zero})


class _HistoryExpander(Expander):
    """At the start, time is one more constant, and drives nothing."""

    def _driver(self, value: Expr) -> None:
        return None


def _collected(items: list[tuple[Term, Expr]]) -> Terms:
    factors: dict[Term, list[Expr]] = defaultdict(list)
    for term, factor in items:
        factors[term].append(factor)
    if len(factors) > _MAX_TERMS or any(term.degree > MAX_DEGREE for term in factors):
        raise NoChain
    return {term: Add(*parts) for term, parts in factors.items()}


def moment(degree: int, decay: Expr) -> Expr:
    """Gives the integral of s^degree * exp(-decay * s) over 0..inf; NaN if there is none."""
    if decay.is_number and not decay.is_positive:
        return S.NaN
    return if_decaying(decay, product([sympy.factorial(degree), power(decay, S(-degree - 1))]))


def if_decaying(decay: Expr, value: Expr) -> Expr:
    return Select(Less(0, decay), value, S.NaN)


def weighted_past(degree: int, decay: Expr, past: Expr) -> Expr:
    """Gives the integral of s^degree * exp(-decay * s) * past over 0..inf, in closed form. Raises NoChain."""
    expander = _HistoryExpander(lambda value: not value.has(AGO), lambda n: int(n) if n.is_Integer else None)
    parts = []
    for part in Add.make_args(sympy.expand_mul(past, deep=False)):
        factors = sympy.Mul.make_args(part)
        wave = next((f for f in factors if isinstance(f, sympy.sin | sympy.cos) and f.has(AGO)), None)
        rest = product([factor for factor in factors if factor is not wave])
        for term, factor in expander.terms(rest).items():
            order, rate = degree + term.degree, decay + term.decay
            if wave is None:
                parts.append(factor * moment(order, rate))
                continue
            phase, speed = expander.line(wave.args[0])
            size = sympy.factorial(order) * power(rate**2 + speed**2, -S(order + 1) / 2)
            parts.append(
                factor * if_decaying(rate, size * wave.func(phase + (order + 1) * Atan2(speed, rate)))
            )
    return Add(*parts)
