"""The functions that a System holds beside SymPy's smooth ones.

SymPy's own Piecewise, Min, Abs and Mod reason over the complex numbers, rewrite their arguments and are slow
to build. These stay as written, fold only on constants, and know their derivative away from their jumps.
A condition is a number, 1 or 0.
"""

from fractions import Fraction
from operator import add, mul, neg, sub, truediv
from typing import Any

import mpmath
import sympy
from sympy import Expr, S

from lampdsl.model import distributions
from lampdsl.model.canonical import unevaluated
from lampdsl.model.primitives import BY_CLASS, BY_OP, PRIMITIVES, Primitive

# What SymPy answers with when it runs out of precision.
_UNDECIDED = (sympy.floor, sympy.ceiling, sympy.sign, sympy.atan2)


class RealFunction(sympy.Function):
    """Subclasses give `fold`, the value for real constants, and may give `partials` by each argument."""

    is_extended_real = True

    def __new__(cls, *args: Any, **options: Any) -> Expr:
        if options or not all(isinstance(arg, Expr) for arg in args) or all(arg.is_number for arg in args):
            return super().__new__(cls, *args, **options)
        value = cls.eval(*args)
        return unevaluated(cls, args) if value is None else value

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        if all(arg.is_number and arg.is_comparable for arg in args):
            try:
                value = cls.fold(*args)
            except (TypeError, ValueError):  # SymPy cannot decide a tie; floating point will.
                return None
            return None if value is None or value.has(*_UNDECIDED) else value
        return None

    @staticmethod
    def fold(*args: Any) -> Expr | None:
        raise NotImplementedError

    def partials(self) -> tuple[Expr, ...]:
        """By default, the table gives the derivative by the last argument, and the others are constant."""
        derivative = BY_CLASS[type(self).__name__].derivative
        if derivative is None:
            raise NotImplementedError
        return *(S.Zero for _ in self.args[1:]), derivative(built, *self.args, self)

    def _eval_evalf(self, precision: int) -> Expr | None:
        """Serves for the constants that do not fold, such as probit(0.3)."""
        if not self.is_number:
            return None
        values = [arg.evalf(mpmath.libmp.prec_to_dps(precision) + 5) for arg in self.args]
        if not all(value.is_Number and value is not S.NaN for value in values):
            return None
        with mpmath.workprec(precision + 20):
            value = self.approximate(*map(mpmath.mpmathify, values))
        return None if value is None else sympy.Expr._from_mpmath(value, precision)

    def approximate(self, *args: Any) -> Any:
        """Computes it in mpmath's numbers. A tie that SymPy could not decide is decided on doubles."""
        value = self.fold(*(sympy.Rational(x) if mpmath.isfinite(x) else S(x) for x in map(float, args)))
        return None if value is None else mpmath.mpmathify(value.evalf(30))

    def _latex(self, printer: Any, **options: Any) -> str:
        name = BY_CLASS[kind].name if (kind := type(self).__name__) in BY_CLASS else kind
        return printer._print(sympy.Function(name)(*self.args), **options)

    def fdiff(self, argindex: int = 1) -> Expr:
        return self.partials()[argindex - 1]


def class_of(primitive: Primitive) -> Any:
    return getattr(sympy, primitive.sympy) if primitive.sympy.islower() else globals()[primitive.sympy]


def built(op: str, *args: Expr | float) -> Expr:
    """Builds in SymPy what the table writes as an operation."""
    arithmetic: dict[str, Any] = {"+": add, "-": sub, "*": mul, "/": truediv, "negative": neg}
    return (arithmetic.get(op) or class_of(BY_OP[op]))(*map(S, args))


class Stepwise(RealFunction):
    """Constant between its jumps."""

    def partials(self) -> tuple[Expr, ...]:
        return (S.Zero,) * len(self.args)

    def _eval_derivative(self, variable: Expr) -> Expr:
        return S.Zero


class Condition(Stepwise):
    """1 where it holds, else 0."""


def _truth(holds: object) -> Expr:
    return S.One if holds else S.Zero


class Less(Condition):
    fold = staticmethod(lambda a, b: _truth(a < b))


class LessEqual(Condition):
    fold = staticmethod(lambda a, b: _truth(a <= b))


class Equal(Condition):
    fold = staticmethod(lambda a, b: _truth(a <= b and b <= a))


class IsSmall(Condition):
    """1 within 1/2 of zero. It chooses between two forms of one value, so nothing jumps where it changes."""

    fold = staticmethod(lambda a: _truth(abs(a) < S.Half))


class Negation(Condition):
    """1 where its argument is 0."""

    fold = staticmethod(lambda a: Equal(a, 0))


class Both(Condition):
    """1 where none of its arguments is 0."""

    fold = staticmethod(lambda *args: _truth(not any(Equal(arg, 0) for arg in args)))


class Either(Condition):
    """1 where any of its arguments is not 0."""

    fold = staticmethod(lambda *args: _truth(not all(Equal(arg, 0) for arg in args)))


class Floor(Stepwise):
    fold = staticmethod(sympy.floor)


class Ceil(Stepwise):
    fold = staticmethod(sympy.ceiling)


class Round(Stepwise):
    """Halves go to the even neighbour, as in R, Python and NumPy."""

    @staticmethod
    def fold(*args: Any) -> Expr | None:
        (a,) = args
        return sympy.Integer(round(Fraction(a.p, a.q))) if a.is_Rational else sympy.floor(a + S.Half)


class Sign(Stepwise):
    fold = staticmethod(sympy.sign)


class Select(RealFunction):
    """`Select(condition, a, b)` is `a` where the condition is not 0, else `b`."""

    @classmethod
    def eval(cls, *args: Expr) -> Expr | None:
        condition, chosen, otherwise = args
        if condition.is_Number and condition is not S.NaN:
            return otherwise if condition.is_zero else chosen
        return chosen if chosen == otherwise else None

    def _eval_evalf(self, precision: int) -> Expr | None:
        condition = self.args[0].evalf() if self.args[0].is_number else S.NaN
        if not condition.is_Number or condition is S.NaN:
            return None
        return self.args[2 if condition.is_zero else 1].evalf(mpmath.libmp.prec_to_dps(precision))

    def _eval_derivative(self, variable: Expr) -> Expr:
        # The chain rule would multiply the unused branch by 0, and let its NaN through.
        condition, chosen, otherwise = self.args
        return Select(condition, chosen.diff(variable), otherwise.diff(variable))


class Minimum(RealFunction):
    """The smaller of two arguments."""

    fold = staticmethod(lambda a, b: min(a, b))

    def as_select(self) -> Expr:
        return Select(LessEqual(*self.args), *self.args)

    def _eval_derivative(self, variable: Expr) -> Expr:
        return self.as_select().diff(variable)


class Maximum(RealFunction):
    """The larger of two arguments."""

    fold = staticmethod(lambda a, b: max(a, b))

    def as_select(self) -> Expr:
        return Select(LessEqual(*reversed(self.args)), *self.args)

    def _eval_derivative(self, variable: Expr) -> Expr:
        return self.as_select().diff(variable)


class Magnitude(RealFunction):
    fold = staticmethod(sympy.Abs)

    def partials(self) -> tuple[Expr, ...]:
        return (Sign(self.args[0]),)


class Modulo(RealFunction):
    """Takes the divisor's sign."""

    fold = staticmethod(lambda a, b: a - b * sympy.floor(a / b) if a.is_finite and b.is_finite else None)

    def partials(self) -> tuple[Expr, ...]:
        return S.One, -Floor(self.args[0] / self.args[1])


class Log10(RealFunction):
    fold = staticmethod(lambda a: sympy.log(a, 10))

    def partials(self) -> tuple[Expr, ...]:
        return (1 / (self.args[0] * sympy.log(10)),)


class Log2(RealFunction):
    fold = staticmethod(lambda a: sympy.log(a, 2))

    def partials(self) -> tuple[Expr, ...]:
        return (1 / (self.args[0] * sympy.log(2)),)


class Log1p(RealFunction):
    fold = staticmethod(lambda a: sympy.log(1 + a) if a <= -1 or a.is_zero or a.is_infinite else None)

    def approximate(self, *args: Any) -> Any:
        return mpmath.log1p(*args)


class Expm1(RealFunction):
    fold = staticmethod(lambda a: sympy.exp(a) - 1 if a.is_zero or a.is_infinite else None)

    def approximate(self, *args: Any) -> Any:
        return mpmath.expm1(*args)


class Atan2(RealFunction):
    fold = staticmethod(lambda y, x: S.Zero if y.is_zero and x.is_zero else sympy.atan2(y, x))

    def partials(self) -> tuple[Expr, ...]:
        y, x = self.args
        return x / (x**2 + y**2), -y / (x**2 + y**2)


class Sigmoid(RealFunction):
    """1 / (1 + exp(-x)), kept whole so that its derivative does not overflow."""

    fold = staticmethod(lambda a: 1 / (1 + sympy.exp(-a)) if a.is_zero or a.is_infinite else None)

    def approximate(self, *args: Any) -> Any:
        return 1 / (1 + mpmath.exp(-args[0]))

    def partials(self) -> tuple[Expr, ...]:
        return (self * Sigmoid(-self.args[0]),)


class Probit(RealFunction):
    """The inverse of the standard normal distribution function."""

    @staticmethod
    def fold(*args: Any) -> Expr | None:
        exact = {S.Zero: S.NegativeInfinity, S.Half: S.Zero, S.One: S.Infinity}
        return exact.get(args[0]) if 0 <= args[0] <= 1 else S.NaN

    def approximate(self, *args: Any) -> Any:
        with mpmath.extraprec(1100):  # 2p - 1 must keep the digits of the smallest p
            return mpmath.sqrt(2) * mpmath.erfinv(2 * args[0] - 1)

    def partials(self) -> tuple[Expr, ...]:
        return (sympy.sqrt(2 * sympy.pi) * sympy.exp(self**2 / 2),)


class LogGamma(RealFunction):
    """The logarithm of the gamma function's magnitude, as in C, R and Stan."""

    @staticmethod
    def fold(*args: Any) -> Expr | None:
        (x,) = args
        return S.Infinity if x.is_infinite or (x.is_Integer and x <= 0) else S.Zero if x in (1, 2) else None

    def approximate(self, *args: Any) -> Any:
        return mpmath.inf if mpmath.isint(*args) and args[0] <= 0 else mpmath.re(mpmath.loggamma(*args))


class Digamma(RealFunction):
    fold = staticmethod(lambda x: S.NaN if x.is_Integer and x <= 0 else None)

    def approximate(self, *args: Any) -> Any:
        return mpmath.digamma(*args)


class HurwitzZeta(RealFunction):
    """`HurwitzZeta(order, x)`, for a whole order from 2 on. Its multiples are the derivatives of digamma."""

    fold = staticmethod(lambda _, x: S.NaN if x.is_Integer and x <= 0 else None)

    def approximate(self, *args: Any) -> Any:
        return mpmath.re(mpmath.zeta(*args))


# The SymPy functions that a System may hold. SymPy itself brings in `cot` and `Abs`.
SMOOTH = tuple(class_of(each) for each in PRIMITIVES if each.sympy.islower())


class Lookup(RealFunction):
    """`Lookup(k, time)` is the value of the System's series k."""

    is_number = False
    fold = staticmethod(lambda *_: None)

    def partials(self) -> tuple[Expr, ...]:
        return S.Zero, LookupSlope(*self.args)


class LookupSlope(Stepwise):
    is_number = False
    fold = staticmethod(lambda *_: None)


class Draw(RealFunction):
    """`Normal(site, mean, sd)` and so on. The whole number `site` tells a draw from the others."""

    is_number = False
    fold = staticmethod(lambda *_: None)

    @property
    def distribution(self) -> distributions.Distribution:
        return distributions.BY_CLASS[type(self).__name__]


class Normal(Draw):
    pass


class Uniform(Draw):
    pass


class Lognormal(Draw):
    pass


class Bernoulli(Draw):
    pass


class Binomial(Draw):
    pass


class Poisson(Draw):
    pass


class Randint(Draw):
    pass


class Exponential(Draw):
    pass


class Gamma(Draw):
    pass


class GammaByMoments(Draw):
    pass


class Beta(Draw):
    pass


class BetaByMoments(Draw):
    pass


class StudentT(Draw):
    pass


class Cauchy(Draw):
    pass


class BetaBinomial(Draw):
    pass


class NegativeBinomial(Draw):
    pass


DRAW_CLASSES = {distributions.BY_CLASS[each.__name__].op: each for each in Draw.__subclasses__()}
