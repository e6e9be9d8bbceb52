"""Reads the states that `growth_rate` and `R0` list."""

from collections.abc import Iterator

from sympy import Expr

from lampdsl.model.elaborate import families, references
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.scopes import Scope
from lampdsl.model.family import split_member
from lampdsl.model.study import vocabulary
from lampdsl.model.system import symbol
from lampdsl.syntax import tree

WORDS = {"growth_rate": vocabulary.GrowthRate, "R0": vocabulary.ReproductionNumber}


def read(evaluator: Evaluator, word: str, node: tree.Call, scope: Scope) -> Expr:
    """Raises Fault."""
    names = {name for item in node.arguments for name in _states(evaluator, word, item, scope)}
    if not names:
        hint = f"write `{vocabulary.USAGE[word]}`"
        raise scope.fault("E653", f"{word} needs the states that are rare", node.span, hint)
    return WORDS[word](*map(symbol, sorted(names)))


def _states(evaluator: Evaluator, word: str, node: tree.Node, scope: Scope) -> Iterator[str]:
    if isinstance(node, tree.Generator):
        for inner in families.rounds(evaluator, node.loops, scope):
            yield from _states(evaluator, word, node.element, inner)
        return
    table = evaluator.table
    meaning = references.resolve(evaluator, node, scope) if isinstance(node, tree.Reference) else None
    members = []
    if isinstance(meaning, str):
        is_plain = meaning in table.members
        members = (
            [] if is_plain else [m for name, m in table.members.items() if split_member(name)[0] == meaning]
        )
        members = members or [references.member(table, meaning, node, scope)]
    if not members or not all(member.is_state for member in members):
        hint = f"list species or their families, as in `{vocabulary.USAGE[word]}`"
        raise scope.fault("E653", f"{word} takes states, and `{node.span.text}` is none", node.span, hint)
    yield from (member.name for member in members)
