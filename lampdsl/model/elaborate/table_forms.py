"""Tells the forms of `table(...)` apart, by their text alone."""

from typing import Literal

from lampdsl.model.builtins import Form
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.references import find, origin
from lampdsl.model.elaborate.scopes import Scope, Subject
from lampdsl.syntax import tree

# What a list is for. An index holds labels or whole numbers, and a loop labels or any numbers.
Purpose = Literal["index", "loop", "events", "times", "numbers"]

LEADING = ("file", "time", "value")


def is_table(evaluator: Evaluator, node: tree.Call, scope: Scope) -> bool:
    callee = node.callee
    if not callee.is_plain:
        return callee.span.text == "math.table"
    return callee.root == "table" and isinstance(find(evaluator.table, "table", scope, callee.span), Form)


def is_array(node: tree.Call, scope: Scope, subject: Subject | None) -> bool:
    """Tells a list or a matrix from a series, which has two lists, or a file and two columns."""
    given = file_and_columns(node)
    is_file = bool(given) and not isinstance(origin(given[0], scope)[0], tree.Items | tree.Call)
    is_by_label = subject is not None and subject.kind == "param"
    return is_file and (len(given) < 3 or is_by_label)


def file_and_columns(node: tree.Call) -> list[tree.Node]:
    """Gives the arguments that have no name, then those that are named as a series' first three are."""
    named = [
        item
        for key in LEADING
        for item in node.arguments
        if isinstance(item, tree.Named) and item.name == key
    ]
    unnamed = [item for item in node.arguments if not isinstance(item, tree.Named)]
    if not unnamed and not (named and named[0].name == "file"):
        return []
    files = [item.value for item in named if item.value and item.name == "file"]
    return [*files, *unnamed, *(item.value for item in named if item.value and item.name != "file")]
