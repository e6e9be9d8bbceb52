"""Finds the blocks that differ only in their numbers, and writes one block that stands for them all.

It keeps their terms and factors in order. Another order rounds otherwise, which `floor` or `<` would show.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from sympy import Expr, Mul, Pow, Rational, S

from lampdsl.model.canonical import sign
from lampdsl.model.functions import Draw, Lookup, LookupSlope
from lampdsl.model.rewriting import rewritten_block
from lampdsl.model.statements import Assign, Block, Branch
from lampdsl.model.system import System

_EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class LikeBlocks:
    """`block` reads column k where the block of each of its `members` has the kth of its `numbers`."""

    block: Block
    members: list[int]
    numbers: list[list[float]]


def like_blocks(system: System, blocks: dict[int, Block], column: Callable[[int], Expr]) -> list[LikeBlocks]:
    groups: dict[Hashable, dict[int, list[Rational]]] = {}
    for member, block in blocks.items():
        shape = _Shape(system)
        groups.setdefault(shape.of_block(block), {})[member] = shape.numbers
    return [_merged(blocks[next(iter(group))], group, column) for group in groups.values()]


def _is_kept(expr: Expr, position: int) -> bool:
    """Tells whether a number in this place decides the operation: an exponent, a series or a draw's site."""
    return position == 1 if expr.is_Pow else position == 0 and isinstance(expr, Lookup | LookupSlope | Draw)


class _Shape:
    """Describes one block without its `numbers`, or the names of its own lets."""

    def __init__(self, system: System) -> None:
        self.numbers: list[Rational] = []
        self._quantities, self._locals = system.quantities, dict[str, int]()

    def of_block(self, block: Block) -> Hashable:
        lines: list[Hashable] = []
        for line in block:
            if isinstance(line, Assign):
                value = self._of(line.value)
                if line.name not in self._quantities:
                    self._locals.setdefault(line.name, len(self._locals))
                lines.append((self._locals.get(line.name, line.name), value))
            elif isinstance(line, Branch):
                lines.append((self._of(line.condition), *map(self.of_block, (line.then, line.otherwise))))
            else:
                lines.append(type(line).__name__)
        return tuple(lines)

    def _of(self, expr: Expr) -> Hashable:
        if expr.is_Rational:
            self.numbers.append(expr)
            return None
        if not expr.args:
            return self._locals.get(expr.name, expr.name) if expr.is_Symbol else (expr,)
        parts = [
            (x,) if x.is_Rational and _is_kept(expr, k) else self._of(x) for k, x in enumerate(expr.args)
        ]
        if expr.is_Add and len(parts) > 2:  # Their signs decide the order in which the terms are added.
            parts += [sign(term.as_coeff_Mul()[0]) for term in expr.args]
        return type(expr), *parts


def _merged(block: Block, numbers: dict[int, list[Rational]], column: Callable[[int], Expr]) -> LikeBlocks:
    """Meets the numbers of the block in the order in which `_Shape` does."""
    places = zip(*numbers.values(), strict=True)
    columns: list[list[float]] = []

    def stand_in(values: Sequence[float]) -> Expr:
        columns.append([*map(float, values)])
        return column(len(columns) - 1)

    def factors(is_coefficient: bool) -> list[Expr]:
        """Gives those of the next number. A sign that all share stays in sight."""
        values = next(places)
        if len(set(values)) == 1:
            return [values[0]]
        shared = -1 if all(each.p < 0 for each in values) else 1
        above, below = zip(*(_ratio(each, is_coefficient) for each in values), strict=True)
        found = [S(shared), stand_in([shared * each for each in above])]
        return [*found, Pow(stand_in(below), -1, evaluate=False)] if set(below) != {1} else found

    def rewrite(expr: Expr) -> Expr:
        if expr.is_Rational:
            return Mul(*factors(is_coefficient=False), evaluate=False)
        parts: list[Expr] = []
        for k, x in enumerate(expr.args):
            if x.is_Rational and expr.is_Mul:
                parts += factors(is_coefficient=True)
            else:
                parts.append(x if x.is_Rational and _is_kept(expr, k) else rewrite(x))
        return expr if tuple(parts) == expr.args else expr.func(*parts, evaluate=False)

    merged = rewritten_block(block, lambda value, _: rewrite(value))
    return LikeBlocks(merged, list(numbers), [[each[k] for each in columns] for k in range(len(numbers))])


def _ratio(number: Rational, is_coefficient: bool) -> tuple[float, float]:
    """N * 3 / 10 is whole where N * 0.3 may not be."""
    is_exact = is_coefficient and max(abs(number.p), number.q) < _EXACT_INTEGERS
    return (number.p, number.q) if is_exact else (number.p / number.q, 1)
