"""What the rules for calls, names and families may ask of the evaluator that applies them."""

from typing import Any, Protocol

from sympy import Expr

from lampdsl.model.elaborate.contexts import Context
from lampdsl.model.elaborate.faults import Faults
from lampdsl.model.elaborate.scopes import Closure, Domain, Label, Scope, Table, Value
from lampdsl.model.placeholders import Placeholders
from lampdsl.syntax import tree


class Evaluator(Protocol):
    """`expressions.TreeEvaluator` has the methods, and says what each does. They raise Fault."""

    table: Table
    faults: Faults
    placeholders: Placeholders
    indices: dict[Closure, Domain | None]
    called: set[tree.Definition]
    rounds: int
    def_calls: int
    open_defs: int
    is_guarded: bool
    is_gross: bool

    def value(self, node: tree.Node, scope: Scope) -> Value: ...
    def number(self, node: tree.Node, scope: Scope, guarded: bool = False) -> Expr: ...
    def within(self, context: Context, node: tree.Node, scope: Scope) -> Expr: ...
    def constant(self, node: tree.Node, scope: Scope) -> Expr: ...
    def whole(self, node: tree.Node, scope: Scope) -> int: ...
    def label(self, node: tree.Node, scope: Scope) -> Label | None: ...
    def subscript(self, node: tree.Node, scope: Scope) -> str: ...
    def names_in(self, nodes: Any, scope: Scope) -> set[str]: ...
    def skip(self, nodes: Any, scope: Scope) -> None: ...
