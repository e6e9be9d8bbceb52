"""Turns SymPy into the part of MathML that SBML has."""

import math
from collections.abc import Callable, Mapping
from xml.etree.ElementTree import Element

import sympy
from sympy import Expr, Mul, S

from lampdsl.model import functions as real
from lampdsl.model.limits import MAX_SIZE
from lampdsl.model.notation import is_divisor, is_negative
from lampdsl.model.primitives import BY_CLASS
from lampdsl.model.system import START, TIME, Delay, Series, System, symbol
from lampdsl.model.transforms.shifting import Shifter

MATHML = "http://www.w3.org/1998/Math/MathML"


class Inexpressible(Exception):
    """Its message names what SBML lacks."""


def element(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    made = Element(tag, attributes)
    made.text = text
    made.extend(children)
    return made


def _apply(operator: str, *operands: Element) -> Element:
    return element("apply", element(operator), *operands)


def _csymbol(name: str) -> Element:
    url = f"http://www.sbml.org/sbml/symbols/{name}"
    return element("csymbol", text=name, encoding="text", definitionURL=url)


def _number(value: float) -> Element:
    if math.isnan(value):
        return element("notanumber")
    if math.isinf(value):
        return element("infinity") if value > 0 else _apply("minus", element("infinity"))
    digits, _, exponent = repr(value).partition("e")
    if not exponent:
        return element("cn", text=digits.removesuffix(".0"))
    (separator := element("sep")).tail = str(int(exponent))
    return element("cn", separator, text=digits, type="e-notation")


def _choice(condition: Element, chosen: Element, otherwise: Element) -> Element:
    rest = list(otherwise) if otherwise.tag == "piecewise" else [element("otherwise", otherwise)]
    return element("piecewise", element("piece", chosen, condition), *rest)


def _sign(x: Expr) -> Expr:
    return real.Select(real.Less(0, x), 1, real.Select(real.Less(x, 0), -1, 0))


def _round(x: Expr) -> Expr:
    is_half = real.Equal(x - real.Floor(x), S.Half)
    return real.Select(is_half, 2 * real.Floor(x / 2 + S.Half), real.Floor(x + S.Half))


def _atan2(y: Expr, x: Expr) -> Expr:
    turn = real.Select(real.Less(x, 0), real.Select(real.Less(y, 0), -S.Pi, S.Pi), 0)
    return real.Select(real.Equal(x, 0), _sign(y) * S.Pi / 2, sympy.atan(y / x) + turn)


def _series(series: Series, time: Expr) -> Expr:
    times, values = ([sympy.Float(x) for x in column] for column in (series.times, series.values))

    def within(first: int, last: int) -> Expr:
        if last - first > 1:
            middle = (first + last) // 2
            return real.Select(real.Less(time, times[middle]), within(first, middle), within(middle, last))
        slope = 0 if series.is_stepwise else (values[last] - values[first]) / (times[last] - times[first])
        since = Mul(slope, time - times[first], evaluate=False) if slope else 0
        return values[first] + since

    # A solver looks a little past the end of its run, so the ends hold even where we would refuse to go on.
    inside = real.Select(real.Less(time, times[-1]), within(0, len(times) - 1), values[-1])
    return real.Select(real.Less(time, times[0]), values[0], inside)


_OPERATORS = {name: each.sbml for name, each in BY_CLASS.items() if each.sbml}
_COMPARISONS = {real.Less: "lt", real.LessEqual: "leq", real.Equal: "eq"}
_LOGIC = {real.Both: "and", real.Either: "or", real.Negation: "not"}
_SPELT_OUT: dict[type, Callable[..., Expr]] = {
    real.Sign: _sign,
    real.Round: _round,
    real.Atan2: _atan2,
    real.Modulo: lambda x, divisor: x - divisor * real.Floor(x / divisor),
    real.Log1p: lambda x: sympy.log(1 + x),
    real.Expm1: lambda x: sympy.exp(x) - 1,
    real.Sigmoid: lambda x: 1 / (1 + sympy.exp(-x)),
}
_CONSTANTS = {S.Pi: "pi", S.Exp1: "exponentiale"}


class MathWriter:
    """SBML's time is 0 at the model's `start`. Its methods raise Inexpressible.

    `frozen` names the functions that SBML lacks, and whose values for some params stand in their place.
    """

    def __init__(self, system: System, ids: Mapping[str, str], start: Expr) -> None:
        self.system, self.ids, self.start = system, ids, start
        self.delays = {delay.name: delay for delay in system.delays}
        self.shifter = Shifter(system)
        self.frozen: set[str] = set()
        self._left = 0

    def value(self, expr: Expr) -> Element:
        self._left = MAX_SIZE
        return element("math", self._value(expr), xmlns=MATHML)

    def condition(self, expr: Expr) -> Element:
        self._left = MAX_SIZE
        return element("math", self._condition(expr), xmlns=MATHML)

    def _condition(self, expr: Expr) -> Element:
        if expr.is_Number:
            return element("false" if expr.is_zero else "true")
        if expr.func in _LOGIC:
            return _apply(_LOGIC[expr.func], *map(self._condition, expr.args))
        if expr.func not in _COMPARISONS:
            return _apply("neq", self._value(expr), _number(0))
        operator, (left, right) = _COMPARISONS[expr.func], expr.args
        if left.is_number or right == TIME:
            operator, left, right = operator.replace("l", "g"), right, left
        return _apply(operator, self._value(left), self._value(right))

    def _value(self, expr: Expr) -> Element:
        self._left -= 1
        if self._left < 0:
            raise Inexpressible(f"this in a formula of less than {MAX_SIZE:,} parts")
        if expr.is_Symbol:
            return self._name(expr)
        if expr.is_Atom:
            return element(_CONSTANTS[expr]) if expr in _CONSTANTS else _number(float(expr))
        if expr.is_Add:
            return self._sum(expr)
        if expr.is_Mul or is_divisor(expr):
            return self._product(expr)
        if expr.is_Pow and expr.exp is S.Half:
            return _apply("root", element("degree", _number(2)), self._value(expr.base))
        if isinstance(expr, real.Condition):
            return _choice(self._condition(expr), _number(1), _number(0))
        if isinstance(expr, real.Select):
            return _choice(self._condition(expr.args[0]), *map(self._value, expr.args[1:]))
        if isinstance(expr, real.Log10 | real.Log2):
            base = element("logbase", _number(10 if isinstance(expr, real.Log10) else 2))
            return _apply("log", base, self._value(expr.args[0]))
        if isinstance(expr, real.Lookup):
            return self._value(_series(self.system.series[int(expr.args[0])], expr.args[1]))
        if expr.func in _SPELT_OUT:
            return self._value(_SPELT_OUT[expr.func](*expr.args))
        if expr.is_Pow or expr.func.__name__ in _OPERATORS:
            return _apply(_OPERATORS.get(expr.func.__name__, "power"), *map(self._value, expr.args))
        if isinstance(expr, real.Draw):
            raise Inexpressible(f"a random draw from {expr.distribution.name}")
        if isinstance(expr, real.LookupSlope):
            raise Inexpressible("the rate of a table")
        name = BY_CLASS[kind].name if (kind := expr.func.__name__) in BY_CLASS else kind
        if not self.shifter.is_constant(expr):
            raise Inexpressible(f"the function {name}")
        value, used = self.shifter.worked_out(expr)
        if used:
            self.frozen.add(name)
        return _number(float(value))

    def _name(self, name: Expr) -> Element:
        if name == START:
            return self._value(self.start)
        if name == TIME:
            time = _csymbol("time")
            return time if self.start == 0 else _apply("plus", time, self._value(self.start))
        if name.name in self.delays:
            return self._past(self.delays[name.name])
        return element("ci", text=self.ids[name.name])

    def _past(self, delay: Delay) -> Element:
        past = element("apply", _csymbol("delay"), self._name(symbol(delay.state)), self._value(delay.lag))
        history = next(state.history for state in self.system.states if state.name == delay.state)
        if history is None:
            return past
        is_before = self._condition(real.Less(TIME - delay.lag, self.start))
        return _choice(is_before, self._value(history.xreplace({TIME: TIME - delay.lag})), past)

    def _joined(self, operator: str, operands: list[Expr]) -> Element:
        values = [self._value(operand) for operand in operands]
        return _apply(operator, *values) if len(values) > 1 else values[0] if values else _number(1)

    def _sum(self, expr: Expr) -> Element:
        gains = [term for term in expr.args if not is_negative(term)]
        made = self._joined("plus", gains) if gains else None
        if not (losses := [-term for term in expr.args if is_negative(term)]):
            return self._joined("plus", gains)
        return _apply("minus", *([] if made is None else [made]), self._joined("plus", losses))

    def _product(self, expr: Expr) -> Element:
        coefficient, rest = expr.as_coeff_Mul()
        above = [factor for factor in Mul.make_args(rest) if not is_divisor(factor)]
        below = [sympy.Pow(f.base, -f.exp) for f in Mul.make_args(rest) if is_divisor(f)]
        size = abs(coefficient)
        if size.is_Rational and 1 < size.q < 1000 and 10**10 % size.q:  # A third stays a third.
            size, below = S(size.p), [S(size.q), *below]
        made = self._joined("times", above if size == 1 else [size, *above])
        made = _apply("divide", made, self._joined("times", below)) if below else made
        return _apply("minus", made) if is_negative(expr) else made
