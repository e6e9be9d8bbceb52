"""A program that also keeps the running maximum of an expression."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import TypeVar

from sympy import Expr, srepr

from lampdsl.model.system import System
from lampdsl.model.transforms.running_maximum import with_running_maximum
from lampdsl.runtime.program import Program, Recipe, program_of

T = TypeVar("T")


class WatchedProgram(Program):
    """Its recipe is that of the plain model, so it can neither go to a cluster nor have variants."""

    def __init__(self, recipe: Recipe, value: Expr) -> None:
        super().__init__(recipe)
        self._value, self._text = value, srepr(value)

    def form(self, kind: object, build: Callable[[], T]) -> T:
        return super().form(("running maximum", self._text, kind), build)

    @cached_property
    def system(self) -> System:
        return with_running_maximum(program_of(self.recipe).system, self._value)

    def with_nodes(self, nodes: int) -> Program:
        return watched(replace(self.recipe, nodes=nodes), self._value)

    @property
    def plain(self) -> Program:
        return self


@lru_cache(maxsize=64)
def watched(recipe: Recipe, value: Expr) -> WatchedProgram:
    return WatchedProgram(recipe, value)
