"""What a block does to the states, as lets that follow from the states before it."""

from collections.abc import Callable, Iterator

import sympy
from sympy import Expr, S

from lampdsl.errors import Span
from lampdsl.model import functions as fn
from lampdsl.model.statements import Assign, Block, Branch, lines_of
from lampdsl.model.system import Let, System, symbol

# The conditions around a line, each with whether it holds there.
Guards = tuple[tuple[Expr, bool], ...]


def at_mean(expr: Expr) -> Expr:
    """Gives the expression with each random draw at its mean, or at its median if it has none."""
    return expr.replace(
        lambda node: isinstance(node, fn.Draw),
        lambda draw: draw.distribution.centre(sympy.exp, *draw.args[1:]),
    )


def assigned(block: Block) -> Iterator[Expr]:
    return (symbol(line.name) for line in lines_of(block) if isinstance(line, Assign))


class Unrolling:
    """`changes` has what the block adds to each state, in terms of `lets`. Draws are at their means, and
    `stop` is passed over. `gambles` are the places where a draw decides a condition, so that its mean will
    not do.

    With `settled`, a state is read as it was before the block once its last line has run. The changes are
    then much shorter, and are all 0 at just the same states. `draws` may treat the draws in another way.
    """

    def __init__(
        self, system: System, block: Block, *, settled: bool = False, draws: Callable[[Expr], Expr] = at_mean
    ) -> None:
        self._draws = draws
        self.lets: list[Let] = []
        self.gambles: list[Span] = []
        self.changes: dict[Expr, Expr] = {state.symbol: S.Zero for state in system.states}
        self._definitions = {let.symbol: let.value for let in system.lets}
        self._values: dict[Expr, Expr] = {}
        self._readings: dict[Expr, Expr] = {}
        self._names: dict[Expr, Expr] = {}
        self._drawn: set[Expr] = set()
        last = {name: position for position, line in enumerate(block) for name in assigned((line,))}
        for position, line in enumerate(block):
            self._run((line,), ())
            for name in dict.fromkeys(assigned((line,))):
                if name in self.changes and last[name] == position:
                    self.changes[name] = self._values[name] - name
                    if settled:
                        self._set(name, name)

    def _run(self, block: Block, guards: Guards) -> None:
        for line in block:
            if isinstance(line, Assign):
                self._assign(symbol(line.name), line, guards)
            elif isinstance(line, Branch) and any(
                name in self.changes or name in self._values for name in assigned((line,))
            ):
                self.gambles += [line.span] * self._is_drawn(line.condition)
                condition = self._read(self._draws(line.condition), line.span)
                self._run(line.then, (*guards, (condition, True)))
                self._run(line.otherwise, (*guards, (condition, False)))

    def _assign(self, name: Expr, line: Assign, guards: Guards) -> None:
        if self._is_drawn(line.value):
            tests = [*line.value.atoms(fn.Condition), *(pick.args[0] for pick in line.value.atoms(fn.Select))]
            self.gambles += [line.span] * any(map(self._is_drawn, tests))
            self._drawn |= {name} - self.changes.keys()
        value = self._read(self._draws(line.value), line.span)
        if name in self.changes or name in self._values:
            before = self._values.get(name, name)
            for condition, holds in reversed(guards):
                value = fn.Select(condition, *((value, before) if holds else (before, value)))
        self._set(name, self._named(value, line.span))

    def _is_drawn(self, expr: Expr) -> bool:
        return bool(expr.has(fn.Draw) or expr.free_symbols & self._drawn)

    def _set(self, name: Expr, value: Expr) -> None:
        self._values[name] = value
        self._readings.clear()

    def _read(self, expr: Expr, span: Span) -> Expr:
        """Reads the value with the variables as they are now, and the model's lets read afresh."""
        names = sorted(expr.free_symbols, key=str)
        for name in names:
            if name in self._definitions and name not in self._readings:
                value = self._read(self._definitions[name], span)
                self._readings[name] = name if value == self._definitions[name] else self._named(value, span)
        now = {name: self._values.get(name, self._readings.get(name, name)) for name in names}
        return expr.xreplace({name: value for name, value in now.items() if value != name})

    def _named(self, value: Expr, span: Span) -> Expr:
        if value.args and value not in self._names:
            self.lets.append(Let(name=f"value {len(self.lets)}", value=value, span=span, private=True))
            self._names[value] = self.lets[-1].symbol
        return self._names.get(value, value)
