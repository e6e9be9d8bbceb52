"""Checks the spelling in the defs and processes that nothing calls, as in a library of one's own."""

from lampdsl.model.elaborate.definitions import roots
from lampdsl.model.elaborate.expansion import Expansion
from lampdsl.model.elaborate.references import check_names, parts
from lampdsl.model.elaborate.scopes import Scope
from lampdsl.model.study.vocabulary import USAGE
from lampdsl.syntax import tree


def check_unused(expansion: Expansion) -> None:
    for file, scope in expansion.definitions.scopes.items():
        for statement in file.statements:
            if (
                isinstance(statement, tree.Function | tree.Process)
                and statement not in expansion.evaluator.called
            ):
                # A def may serve the claims of a base, which are not read.
                is_def = isinstance(statement, tree.Function)
                _check(
                    expansion,
                    statement,
                    scope,
                    {*USAGE, *expansion.definitions.scenarios} if is_def else set(),
                )


def _check(expansion: Expansion, statement: tree.Statement, scope: Scope, bound: set[str]) -> None:
    if isinstance(statement, tree.Function | tree.Process):
        bound = bound | {parameter.name for parameter in statement.parameters}
    if isinstance(statement, tree.Process):
        bound |= {root for root, _ in roots(statement.body)}
        for inner in statement.body:
            if isinstance(inner, tree.Definition):
                bound.add(inner.name)
            if isinstance(inner, tree.Broken):
                bound |= inner.names
            if isinstance(inner, tree.Index) and isinstance(inner.domain, tree.Items):
                bound |= {item.root for item in inner.domain.items if isinstance(item, tree.Reference)}
        for inner in statement.body:
            _check(expansion, inner, scope, bound)
    elif isinstance(statement, tree.ProcessCall):
        check_names(expansion.evaluator, (statement.call.arguments, statement.loops), scope, bound)
    else:
        check_names(expansion.evaluator, parts(statement), scope, bound)
