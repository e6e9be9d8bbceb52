"""A model's expressions with its lets and params written out."""

from collections.abc import Collection, Iterable

from sympy import Expr, S

from lampdsl.analysis.reduction.integrals import with_areas
from lampdsl.analysis.reduction.tables import Tables
from lampdsl.model.system import START, TIME, Quantity, System, in_dependency_order


class Writer:
    """The params in `kept` stay symbols. Raises Undecided for an integral that cannot be worked out."""

    def __init__(self, system: System, kept: Collection[Expr] = ()) -> None:
        self.system, self._tables = system, Tables(system)
        self._may_have_areas = system.written is not None
        self._meaning: dict[Expr, Expr] = {}
        self._define(param for param in system.params if param.symbol not in kept)
        self.start = self._meaning[START] = self(system.time[0]) if system.time else S.Zero
        self._constants = dict(self._meaning)
        self._define(system.lets)

    def __call__(self, expr: Expr) -> Expr:
        return self._written(expr, self._meaning)

    def _define(self, quantities: Iterable[Quantity]) -> None:
        for quantity in in_dependency_order(quantities):
            self._meaning[quantity.symbol] = quantity.value.xreplace(self._meaning)

    def _written(self, expr: Expr, meaning: dict[Expr, Expr]) -> Expr:
        return self._tables(expr.xreplace(meaning))

    def steady(self, expr: Expr) -> Expr:
        """Gives the writer for a model at rest, whose integrals are areas."""
        return with_areas(self(expr)) if self._may_have_areas else self(expr)

    def initial(self, others: Iterable[Quantity] = ()) -> dict[Expr, Expr]:
        """Gives the initial values of the states, and of `others`, which may use them."""
        start = self._constants | {TIME: self.start}
        for quantity in in_dependency_order((*self.system.states, *self.system.lets)):
            start[quantity.symbol] = quantity.value.xreplace(start)
        values = {q.symbol: self._written(q.value, start) for q in (*self.system.states, *others)}
        return {name: with_areas(value) for name, value in values.items()} if self._may_have_areas else values
