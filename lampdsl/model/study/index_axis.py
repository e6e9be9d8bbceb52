"""A figure that is drawn against an index: `N against i, t`."""

from dataclasses import replace

from lampdsl.model.elaborate import families
from lampdsl.model.elaborate.scopes import Label, Scope
from lampdsl.model.study.declarations import IndexAxis, Measure
from lampdsl.model.study.expressions import Reader
from lampdsl.model.system import symbol
from lampdsl.syntax import tree


def read_index_axis(
    reader: Reader, statement: tree.Figure, node: tree.Reference, scope: Scope
) -> tuple[IndexAxis, tuple[tuple[Measure, ...], ...]]:
    """Gives the axis, and for each thing shown a panel that has its measure at each member of the index."""
    members = families.domain(reader, node, scope)
    labels = tuple(member.name if isinstance(member, Label) else int(str(member)) for member in members)
    rounds = list(families.rounds(reader, [tree.Loop(node.span, node.root, node)], scope))
    panels = []
    for item in statement.shown:
        text = item.span.text
        if all(f"{text}[{label}]" in reader.table.members for label in labels):
            panels.append(tuple(Measure(text, symbol(f"{text}[{label}]"), item.span) for label in labels))
        elif node.root in reader.names_in(item, rounds[0]) and not isinstance(item, tree.Items | tree.Pair):
            panels.append(tuple(replace(reader.measure(item, inner), text=text) for inner in rounds))
        else:
            hint = f"show a family over {node.root}, or an expression in it, such as `log(N[{node.root}, 1])`"
            raise scope.fault("E745", f"`{text}` is not one value for each {node.root}", item.span, hint)
    return IndexAxis(node.root, labels, node is statement.against[0]), tuple(panels)
