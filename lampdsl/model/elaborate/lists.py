"""A list in brackets, or from a table. Only the latter waits for the readers of files to be imported."""

from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.references import origin
from lampdsl.model.elaborate.scopes import Scope
from lampdsl.model.elaborate.table_forms import Purpose, is_array, is_table
from lampdsl.syntax import tree


def written_list(evaluator: Evaluator, node: tree.Node, scope: Scope, purpose: Purpose) -> tree.Items | None:
    """Gives the list that a node is: one in brackets, or a table's column as if it had been written so."""
    node, scope, _ = origin(node, scope)
    if isinstance(node, tree.Items):
        return node
    if not (isinstance(node, tree.Call) and is_table(evaluator, node, scope) and is_array(node, scope, None)):
        return None
    from lampdsl.model.elaborate import arrays

    return arrays.column(evaluator, node, scope, purpose)
