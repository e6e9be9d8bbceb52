"""Finds the blocks that differ only in their numbers, and writes one block that stands for them all."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

from sympy import Expr, Rational, S

from lampdsl.model.arithmetic import power, product
from lampdsl.model.functions import Draw, Lookup, LookupSlope
from lampdsl.model.rewriting import rebuilt, rewritten_block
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
        parts = enumerate(expr.args)
        return type(expr), *((x,) if x.is_Rational and _is_kept(expr, k) else self._of(x) for k, x in parts)


def _merged(block: Block, numbers: dict[int, list[Rational]], column: Callable[[int], Expr]) -> LikeBlocks:
    """Meets the numbers of the block in the order in which `_Shape` does."""
    places = zip(*numbers.values(), strict=True)
    columns: list[list[float]] = []

    def stand_in(values: Sequence[Expr | int], as_float: Callable[..., float] = float) -> Expr:
        if len(set(values)) == 1:
            return S(values[0])
        columns.append([*map(as_float, values)])
        return column(len(columns) - 1)

    def number(is_factor: bool) -> Expr:
        values = next(places)
        if is_factor and all(max(abs(each.p), each.q) < _EXACT_INTEGERS for each in values):
            # N * 3 / 10 is whole where N * 0.3 may not be.
            above, below = stand_in([each.p for each in values]), stand_in([each.q for each in values])
            return product([above, power(below, S.NegativeOne)])
        return stand_in(values, lambda each: each.p / each.q)

    def rewrite(expr: Expr) -> Expr:
        if expr.is_Rational:
            return number(is_factor=False)
        parts = iter(
            [
                rewrite(x) if not x.is_Rational else x if _is_kept(expr, k) else number(expr.is_Mul)
                for k, x in enumerate(expr.args)
            ]
        )
        return rebuilt(expr, lambda _: next(parts))

    merged = rewritten_block(block, lambda value, _: rewrite(value))
    return LikeBlocks(merged, list(numbers), [[each[k] for each in columns] for k in range(len(numbers))])
