"""Calculates a sheet's formulas, as far as they are arithmetic on its own numbers."""

import math
import operator
from collections import deque
from collections.abc import Callable, Mapping
from itertools import product

from openpyxl.formula.tokenizer import Token, Tokenizer, TokenizerError
from openpyxl.utils import range_boundaries

Place = tuple[int, int]
Tokens = deque[Token]

MAX_READINGS = 2_000_000  # of cells, by all of a sheet's formulas
# From the loosest. In a spreadsheet all group from the left, and a sign binds tighter than a power.
_OPERATORS: tuple[dict[str, Callable[[float, float], float]], ...] = (
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv},
    {"^": lambda base, power: math.pow(base, power) if base or power else math.nan},
)
_OF_ONE: dict[str, Callable[[float], float]] = {
    "ABS(": abs,
    "EXP(": math.exp,
    "LN(": math.log,
    "LOG10(": math.log10,
    "SQRT(": math.sqrt,
}
_OF_MANY: dict[str, Callable[[list[float]], float]] = {
    "SUM(": math.fsum,
    "AVERAGE(": lambda values: math.fsum(values) / len(values),
    "MIN(": min,
    "MAX(": max,
}


class Calculator:
    """`values` are the sheet's stored ones, which count wherever `formulas` has none to calculate."""

    def __init__(self, values: Mapping[Place, object], formulas: Mapping[Place, str]) -> None:
        self.values, self.formulas, self.readings = values, formulas, 0
        self.results: dict[Place, float | None] = {}

    def result(self, place: Place) -> float | None:
        """Gives None for a formula that needs more than this, has no finite value, or depends on itself."""
        if place not in self.results:
            self.results[place] = None
            try:
                tokens = deque(t for t in Tokenizer(self.formulas[place]).items if t.type != Token.WSPACE)
                value = self._expression(tokens)
            except (ArithmeticError, IndexError, RecursionError, TokenizerError, TypeError, ValueError):
                return None
            self.results[place] = None if tokens else value
        return self.results[place]

    def _expression(self, tokens: Tokens, level: int = 0) -> float:
        if level == len(_OPERATORS):
            return _finite(self._operand(tokens))
        value = self._expression(tokens, level + 1)
        while tokens and tokens[0].type == Token.OP_IN and tokens[0].value in _OPERATORS[level]:
            value = _finite(
                _OPERATORS[level][tokens.popleft().value](value, self._expression(tokens, level + 1))
            )
        return value

    def _operand(self, tokens: Tokens) -> float:
        token = tokens.popleft()
        if token.type == Token.OP_PRE:
            return self._operand(tokens) * (-1 if token.value == "-" else 1)
        if token.subtype == Token.NUMBER:
            return float(token.value)
        if token.subtype == Token.RANGE and ":" not in token.value:
            return sum(self._numbers(token.value), 0.0)  # An empty cell is 0.
        if token.subtype != Token.OPEN:
            raise ValueError
        if (name := token.value.upper()) in _OF_MANY:
            values = self._argument(tokens)
            while tokens[0].value == ",":
                tokens.popleft()
                values += self._argument(tokens)
            value = _OF_MANY[name](values)
        elif name in _OF_ONE or name == "(":
            value = _OF_ONE.get(name, float)(self._expression(tokens))
        else:
            raise ValueError
        if tokens.popleft().value != ")":
            raise ValueError
        return value

    def _argument(self, tokens: Tokens) -> list[float]:
        if tokens[0].subtype == Token.RANGE and tokens[1].value in (",", ")"):
            return self._numbers(tokens.popleft().value)
        return [self._expression(tokens)]

    def _numbers(self, cells: str) -> list[float]:
        """Gives those of the cells that are not empty."""
        left, top, right, bottom = range_boundaries(cells)
        if not (left and top and right and bottom and left <= right and top <= bottom):
            raise ValueError
        self.readings += (right - left + 1) * (bottom - top + 1)
        if self.readings > MAX_READINGS:
            raise ValueError
        places = product(range(top, bottom + 1), range(left, right + 1))
        filled = (place for place in places if place in self.formulas or self.values.get(place) is not None)
        return [
            _finite(self.result(place) if place in self.formulas else self.values[place]) for place in filled
        ]


def _finite(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError
    return float(value)
