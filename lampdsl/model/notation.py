"""SymPy expressions in the language's own notation, with no more brackets than their meaning needs."""

import re
from decimal import Context, Decimal, Inexact
from enum import IntEnum

import sympy
from sympy import Expr, Mul, Rational, S

from lampdsl.model import functions as real
from lampdsl.model.builtins import DIRECT
from lampdsl.model.system import System


class _Binding(IntEnum):
    CONDITIONAL, OR, AND, NOT, COMPARISON, SUM, PRODUCT, MINUS, POWER, ATOM = range(10)


_Text = tuple[str, _Binding]
_NAMES = {function: name for name, function in DIRECT.items()} | {sympy.Abs: "abs"}
_SIGNS = {real.Less: ("<", ">"), real.LessEqual: ("<=", ">="), real.Equal: ("==", "==")}


class Notation:
    def __init__(self, system: System | None = None) -> None:
        quantities = (*system.params, *system.lets, *system.states) if system else ()
        self._rank = {quantity.name: rank for rank, quantity in enumerate(quantities)}
        self._hidden = {re.split(r"[\[.]", name)[0] for name in self._rank}

    def text(self, expr: Expr) -> str:
        return self._write(expr)[0]

    def range_end(self, expr: Expr) -> str:
        return self._within(expr, _Binding.SUM)

    def terms(self, total: Expr) -> list[str]:
        """The gains, then the losses. Each but the first starts with its sign and a space."""
        first, *others = sorted(total.args, key=lambda term: (_is_negative(term), self._place(term)))
        return [
            self._within(first, _Binding.PRODUCT),
            *(
                f"- {self._within(-term, _Binding.PRODUCT)}"
                if _is_negative(term)
                else f"+ {self._within(term, _Binding.PRODUCT)}"
                for term in others
            ),
        ]

    def _place(self, expr: Expr) -> int:
        base = expr.base if expr.is_Pow else expr
        return (
            self._rank.get(base.name, len(self._rank)) if base.is_Symbol else -1 if base.is_number else 10**9
        )

    def _within(self, expr: Expr, needed: int) -> str:
        text, binding = self._write(expr)
        return text if binding >= needed else f"({text})"

    def _builtin(self, name: str, *arguments: Expr) -> _Text:
        name = f"math.{name}" if name in self._hidden else name
        return f"{name}({', '.join(map(self.text, arguments))})" if arguments else name, _Binding.ATOM

    def _write(self, expr: Expr) -> _Text:
        if expr.is_Symbol:
            return expr.name, _Binding.ATOM
        if expr.is_Atom:
            return self._constant(expr)
        if expr.is_Add:
            return " ".join(self.terms(expr)), _Binding.SUM
        if expr.is_Mul or _is_divisor(expr):
            return self._product(expr)
        if expr.is_Pow:
            return self._power(*expr.args)
        if isinstance(expr, real.Maximum) and expr.args[1] is S.NegativeInfinity:
            return self._write(expr.args[0])
        if isinstance(expr, real.Select):
            condition, chosen = (self._within(arg, _Binding.OR) for arg in expr.args[:2])
            return f"{chosen} if {condition} else {self.text(expr.args[2])}", _Binding.CONDITIONAL
        if isinstance(expr, real.Condition):
            return self._condition(expr)
        return self._builtin(_NAMES[expr.func], *expr.args)

    def _constant(self, expr: Expr) -> _Text:
        if expr is S.NaN:
            return "0 / 0", _Binding.PRODUCT
        if expr.is_extended_negative:
            text, binding = self._constant(-expr)
            return f"-{text}", min(binding, _Binding.MINUS)
        if expr is S.Exp1:
            return self._builtin("exp", S.One)
        if expr is S.Pi or expr is S.Infinity:
            return self._builtin("pi" if expr is S.Pi else "inf")
        if decimal := _decimal(expr):
            return decimal, _Binding.ATOM
        return f"{expr.p} / {expr.q}", _Binding.PRODUCT

    def _product(self, expr: Expr) -> _Text:
        coefficient, rest = expr.as_coeff_Mul(rational=True)
        factors = sorted(Mul.make_args(rest), key=self._place)
        above = [self._within(factor, _Binding.POWER) for factor in factors if not _is_divisor(factor)]
        divisors = [factor for factor in factors if _is_divisor(factor)]
        below = [self._divisor(factor) for factor in divisors]
        size = abs(coefficient)
        if size.q > 1 and ((size.p == 1 and size.q < 10 and above) or not _decimal(size)):
            size, number = Rational(size.p), str(size.q)
            # SymPy would spread the number in `3 * (a + b)` over the sum.
            groups = [[number], below] if len(below) == 1 and below[0].startswith("(") else [[number, *below]]
        else:
            groups = [below] if below else []
        if size != 1 or not above:
            above.insert(0, self.text(size))
        text = " / ".join(
            [" * ".join(above), *(g[0] if len(g) == 1 else f"({' * '.join(g)})" for g in groups)]
        )
        if coefficient < 0:
            text = f"-({text})" if text.startswith("(") else f"-{text}"
        return text, _Binding.PRODUCT

    def _divisor(self, factor: Expr) -> str:
        if factor.exp is S.NegativeOne:
            return self._within(factor.base, _Binding.POWER)
        return self._power(factor.base, -factor.exp)[0]

    def _power(self, base: Expr, exponent: Expr) -> _Text:
        if exponent is S.Half:
            return self._builtin("sqrt", base)
        return f"{self._within(base, _Binding.ATOM)}^{self._within(exponent, _Binding.MINUS)}", _Binding.POWER

    def _condition(self, expr: Expr) -> _Text:
        if isinstance(expr, real.Both | real.Either):
            word, binding = (" and ", _Binding.AND) if isinstance(expr, real.Both) else (" or ", _Binding.OR)
            return word.join(self._within(arg, binding + 1) for arg in expr.args), binding
        if isinstance(expr, real.Negation) and not isinstance(expr.args[0], real.Equal):
            return f"not {self._within(expr.args[0], _Binding.NOT)}", _Binding.NOT
        if isinstance(expr, real.Negation):
            (left, right), sign = expr.args[0].args, "!="
        else:
            (left, right), (sign, mirrored) = expr.args, _SIGNS[expr.func]
            if sign != mirrored and self._place(left) < self._place(right):
                left, right, sign = right, left, mirrored
        return (
            f"{self._within(left, _Binding.SUM)} {sign} {self._within(right, _Binding.SUM)}",
            _Binding.COMPARISON,
        )


def _is_negative(term: Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_extended_negative)


def _is_divisor(factor: Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp < 0)


def _decimal(number: Rational) -> str | None:
    """None if only a fraction is exact. A very long one is written as the double that a run uses."""
    try:
        value = Context(prec=20, traps=[Inexact]).divide(Decimal(number.p), Decimal(number.q)).normalize()
    except Inexact:
        if max(number.p, number.q) >= 10**40:
            return repr(float(number)).replace("e+", "e")
        return str(number.p) if number.q == 1 else None
    return (
        format(value, "f")
        if -5 < value.adjusted() < 7 or value.as_tuple().exponent == 0
        else (format(value, "e").replace("e+", "e"))
    )
