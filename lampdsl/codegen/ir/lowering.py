"""Turns SymPy expressions into operations, ordered as a person would write them."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy
from sympy import Expr

from lampdsl.codegen.ir.graph import CONTINUOUS, Graph, Node
from lampdsl.model import functions as fn
from lampdsl.model.canonical import negate, sign
from lampdsl.model.notation import is_divisor
from lampdsl.model.primitives import BY_CLASS
from lampdsl.model.system import Series

_COMPARISONS: dict[type, str] = {fn.Less: "<", fn.LessEqual: "<=", fn.Equal: "=="}
_EXACT_INTEGERS = 2**53

# One rounding error in the argument of these can change the result by a whole step.
JUMPING = (fn.Stepwise, fn.Modulo)


class Lowering:
    """`symbols` gives the node of each symbol, and may grow between calls. `tick` is for random draws.

    With `long_coefficients`, a coefficient that no double holds is the sum of two.
    """

    def __init__(
        self,
        graph: Graph,
        symbols: Mapping[Expr, Node],
        series: Sequence[Series],
        tick: Node,
        long_coefficients: bool = False,
    ) -> None:
        self.graph, self.tick, self._long_coefficients = graph, tick, long_coefficients
        self._series = series
        self.symbols = dict(symbols)
        self._done: dict[tuple[Expr, bool], Node] = {}

    def __call__(self, expr: Expr, exact: bool = False) -> Node:
        """With `exact`, t/10 is a division, and not the faster 0.1 * t, which passes 3 at t = 30."""
        if expr.is_Symbol:
            return self.symbols[expr]
        if (expr, exact) not in self._done:
            self._done[expr, exact] = self._lower(expr, exact or isinstance(expr, JUMPING))
        return self._done[expr, exact]

    def _lower(self, expr: Expr, exact: bool) -> Node:
        graph = self.graph
        if expr is sympy.pi:
            return graph.const(math.pi)
        if not expr.args:
            return graph.const(_as_float(expr))
        if expr.is_Add:
            return self._sum(expr, exact)
        if expr.is_Mul or (expr.is_Pow and is_divisor(expr)):
            return self._product(expr, exact)
        if expr.is_Pow:
            base = self(expr.base, exact)
            return (
                graph("sqrt", base) if expr.exp is sympy.S.Half else graph("**", base, self(expr.exp, exact))
            )
        args = [self(arg, exact) for arg in expr.args]
        if isinstance(expr, fn.Select):
            return graph("where", graph.truth(args[0]), *args[1:])
        if isinstance(expr, fn.Condition):
            return graph("number", self._condition(expr, args))
        if isinstance(expr, fn.Maximum) and -sympy.oo in expr.args:  # It only kept SymPy from rewriting.
            return args[1 - expr.args.index(-sympy.oo)]
        if isinstance(expr, fn.Lookup | fn.LookupSlope):
            return self._lookup(
                "lookup" if isinstance(expr, fn.Lookup) else "slope", int(expr.args[0]), args[1]
            )
        if isinstance(expr, fn.Draw):
            return graph(expr.distribution.op, self.tick, *args[1:], data=int(expr.args[0]))
        if isinstance(expr, sympy.cot):
            return graph("/", 1, graph("tan", *args))
        return graph(BY_CLASS[type(expr).__name__].op, *args)

    def _lookup(self, op: str, index: int, time: Node) -> Node:
        graph, series = self.graph, self._series[index]
        value = graph(op, time, data=index)
        if series.holds_ends or op == "slope":
            return value
        slack = 1e-12 * (series.times[-1] - series.times[0])
        inside = graph(
            "and", graph("<=", series.times[0] - slack, time), graph("<=", time, series.times[-1] + slack)
        )
        return graph("where", inside, value, math.nan)

    def _condition(self, expr: Expr, args: list[Node]) -> Node:
        if type(expr) in _COMPARISONS:
            return self.graph(_COMPARISONS[type(expr)], *args)
        if isinstance(expr, fn.IsSmall):
            return self.graph("<", self.graph("*", *args, *args), 0.25, data=CONTINUOUS)
        truths = [self.graph.truth(arg) for arg in args]
        if isinstance(expr, fn.Negation):
            return self.graph("not", *truths)
        return self.graph.fold("and" if isinstance(expr, fn.Both) else "or", truths)

    def _sum(self, expr: Expr, exact: bool) -> Node:
        terms = []
        for term in expr.args:
            negative = sign(term.as_coeff_Mul()[0]) < 0
            size = negate(term) if negative else term
            node = self._coefficient(_as_float(size), size) if size.is_Rational else self(size, exact)
            terms.append((negative, node))
        # Constant terms come first, so that their sum is one node that is computed once.
        terms.sort(key=lambda term: (not term[1].is_row_constant, term[0]))
        negative, total = terms.pop(next((i for i, term in enumerate(terms) if not term[0]), 0))
        total = self.graph("negative", total) if negative else total
        for negative, node in terms:
            total = self.graph("-" if negative else "+", total, node)
        return total

    def _coefficient(self, rounded: float, value: Expr) -> Node:
        node = self.graph.const(rounded)
        if not (self._long_coefficients and value.is_Rational and math.isfinite(rounded)):
            return node
        rest = float(Fraction(value.p, value.q) - Fraction(rounded))
        return self.graph("+", node, rest) if rest else node

    def _product(self, expr: Expr, exact: bool) -> Node:
        coefficient, rest = expr.as_coeff_Mul()
        factors = sympy.Mul.make_args(rest)
        above = [self(factor, exact) for factor in factors if not is_divisor(factor)]
        below = [self(_reciprocal(factor), exact) for factor in factors if is_divisor(factor)]
        above.sort(key=self._reading_order)
        below.sort(key=self._reading_order)
        multiplier, divisor = _as_ratio(coefficient, exact)
        if abs(multiplier) != 1 or not above or (self._long_coefficients and abs(coefficient) != 1):
            above.insert(0, self._coefficient(multiplier, coefficient * int(divisor)))
        elif multiplier < 0:
            above[0] = self.graph("negative", above[0])
        if divisor != 1:
            below.insert(0, self.graph.const(divisor))
        product = self.graph.fold("*", above)
        return self.graph("/", product, self.graph.fold("*", below)) if below else product

    def _reading_order(self, factor: Node) -> tuple[bool, int, float]:
        """Constants before variables; among each, params, states and lets before brackets.

        A timetable's number stands where the coefficient would, so that the product is rounded alike.
        """
        if self.graph.reads_timetable(factor.op, factor.data):
            return False, -1, 0
        kinds = ("const", "param", "input", "state", "named")
        kind = kinds.index(factor.op) if factor.op in kinds else len(kinds)
        return not factor.is_row_constant, kind, factor.data if isinstance(factor.data, int) else 0


def _as_float(number: Expr) -> float:
    try:
        return float(Fraction(number.p, number.q)) if number.is_Rational else float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
    except TypeError:  # Not real; only a branch that may go unused holds such a constant.
        return math.nan


def _as_ratio(coefficient: Expr, exact: bool) -> tuple[float, float]:
    if coefficient.is_Rational and max(abs(coefficient.p), coefficient.q) < _EXACT_INTEGERS:
        p, q = coefficient.p, coefficient.q
        is_decimal = 10**15 % q == 0
        # 1 - N/K must be exactly 0 at K, or a run that starts on an unstable equilibrium would leave it.
        if exact or not is_decimal or p / q * q != p:
            return p, q
    return _as_float(coefficient), 1


def _reciprocal(power: Expr) -> Expr:
    return power.base if power.exp == -1 else sympy.Pow(power.base, -power.exp, evaluate=False)
