"""Works out the usual subscripts, such as `i + 1`, in Python's own integers."""

from lampdsl.model.elaborate.scopes import Scope, Turn
from lampdsl.syntax import tree

_MAX_DIGITS = 9


def plain_whole(node: tree.Node, scope: Scope) -> int | None:
    """Gives None unless it is a sum of loop variables and short whole numbers."""
    if not isinstance(node, tree.Sum):
        return _term(node, scope)
    total = 0
    for sign, operand in zip(("+", *node.operators), node.operands, strict=True):
        if (term := _term(operand, scope)) is None:
            return None
        total += term if sign == "+" else -term
    return total


def _term(node: tree.Node, scope: Scope) -> int | None:
    if isinstance(node, tree.Reference):
        turn = scope.local(node.parts[0].name)
        is_whole = isinstance(turn, Turn) and node.is_plain and getattr(turn.value, "is_Integer", False)
        return turn.value.p if is_whole else None  # type: ignore[union-attr]
    if isinstance(node, tree.Number) and len(node.digits) <= _MAX_DIGITS and node.digits.isdecimal():
        return int(node.digits)
    return None
