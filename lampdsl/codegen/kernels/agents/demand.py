"""Finds when a value is needed, so that a loop can skip a draw that none of its individuals comes to."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

from lampdsl.codegen.ir.graph import Node, schedule

# Conditions, each with the answer that it must have.
Guard: TypeAlias = dict[tuple[Node, bool], None]


def guards(
    outputs: Iterable[tuple[Node, Node | None]], is_given: Callable[[Node], bool]
) -> dict[Node, Guard]:
    """Gives what holds at every use of each node. An output is needed where the condition beside it holds."""
    found: dict[Node, Guard] = {}

    def implied(condition: Node, answer: bool) -> Guard:
        guard: Guard = {}
        pending = [(condition, answer)]
        seen = set()
        while pending:
            node, answer = item = pending.pop()
            if item in seen:
                continue
            seen.add(item)
            if is_given(node) or node.op not in ("not", "and" if answer else "or"):
                guard[item] = None
            else:
                pending += [(arg, answer != (node.op == "not")) for arg in node.args]
        return guard

    def use(node: Node, guard: Guard) -> None:
        found[node] = {each: None for each in found[node] if each in guard} if node in found else guard

    for node, condition in outputs:
        use(node, implied(condition, True) if condition else {})
    for node in reversed(schedule(list(found), is_given)):
        answers = {"and": (True,), "or": (False,), "where": (True, False)}.get(node.op)
        for position, arg in enumerate(() if is_given(node) else node.args):
            extra = implied(node.args[0], answers[position - 1]) if answers and position else {}
            use(arg, found[node] | extra)
    return found
