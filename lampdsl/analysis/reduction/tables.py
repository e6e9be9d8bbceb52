"""A table that is read at a state or a param, as the piecewise linear function that it is."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise

from sympy import Expr

from lampdsl.analysis.arithmetic.piecewise import Line, Pieces, PiecewiseLinear
from lampdsl.analysis.arithmetic.signs import ANY, NOT_NEGATIVE, Signs, SignSet
from lampdsl.model.functions import Both, LessEqual, Lookup, LookupSlope, Select
from lampdsl.model.system import TIME, Series, System, symbol


@lru_cache(maxsize=32)
def pieces_of(series: Series) -> Pieces:
    """Decimals are exact fractions, as everywhere in a model."""
    knots, values = ([Fraction(repr(x)) for x in column] for column in (series.times, series.values))
    lines = [Line(value, Fraction(0)) for value in (values[0], *values)]
    if not series.is_stepwise:
        for index, ((x0, y0), (x1, y1)) in enumerate(pairwise(zip(knots, values, strict=True)), 1):
            slope = (y1 - y0) / (x1 - x0)
            lines[index] = Line(y0 - slope * x0, slope)
    if series.holds_ends:
        return Pieces(knots, lines, None, None)
    # With no value beyond it, an end is no corner.
    lines[0], lines[-1] = lines[1], lines[-1 if series.is_stepwise else -2]
    return Pieces(knots, lines, knots[0], knots[-1])


class Tables:
    """Rewrites the readings of a system's tables. Those that move with t stay, unless `in_time`."""

    def __init__(self, system: System, *, in_time: bool = False) -> None:
        self.system, self._in_time = system, in_time
        self._known: dict[Expr, Expr] = {}

    def __call__(self, expr: Expr) -> Expr:
        if not (self.system.series and expr.args):
            return expr
        if expr not in self._known:
            args = tuple(map(self, expr.args))
            self._known[expr] = self._rewritten(expr if args == expr.args else expr.func(*args))
        return self._known[expr]

    def _rewritten(self, node: Expr) -> Expr:
        if isinstance(node, Lookup) and (self._in_time or TIME not in node.free_symbols):
            pieces, x = pieces_of(self.system.series[int(node.args[0])]), node.args[1]
            # A table that starts at a density of 0 has no corner there, as no species goes below it.
            return (pieces.from_zero() if self._is_never_negative(x) else pieces)(x)
        if isinstance(node, LookupSlope) and (self._in_time or TIME not in node.free_symbols):
            return pieces_of(self.system.series[int(node.args[0])]).derivative(node.args[1])
        if isinstance(node, Select) and isinstance(node.args[0], Both):  # As `outside = 0` is written.
            tests = [test for test in node.args[0].args if not self._always_holds(test)]
            if len(tests) == 1 and isinstance(tests[0], LessEqual):
                return Select(tests[0], *node.args[1:])
        return node

    def _always_holds(self, test: Expr) -> bool:
        is_bound = isinstance(test, LessEqual) and test.args[0].is_Rational and test.args[0] <= 0
        return bool(is_bound) and self._is_never_negative(test.args[1])

    def _is_never_negative(self, x: Expr) -> bool:
        return -1 not in Signs({name: self._signs.get(name, ANY) for name in x.free_symbols})(x)

    @cached_property
    def _signs(self) -> dict[Expr, SignSet]:
        species = {state.name for state in self.system.states if state.is_species}
        pasts = {delay.name for delay in self.system.delays if delay.state in species}
        return {symbol(name): NOT_NEGATIVE for name in species | pasts}


def range_notes(system: System, rates: Iterable[Expr]) -> Iterator[str]:
    """Says which of the tables in these rates leave some states without a rate."""
    if not system.series:
        return
    used = {node.args[0] for rate in rates for node in rate.atoms(PiecewiseLinear)}
    for series in system.series:
        if not series.holds_ends and used & {pieces_of(series), pieces_of(series).from_zero()}:
            yield (
                f"Only states that read {series.name} within its table, from {series.times[0]:g} to "
                f'{series.times[-1]:g}, are covered. `outside = "hold"` extends it.'
            )
