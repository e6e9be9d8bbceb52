"""The costly terms that depend only on time and on params that all members share.

Where lanes share a clock, such a term need be computed only once for each time.
"""

from collections import Counter
from collections.abc import Collection, Sequence

from lampdsl.codegen.ir.graph import DRAW_OPS, TRUTH_VALUED, Node, schedule

# To compute one of these costs no more than to fetch its result.
_CHEAP = TRUTH_VALUED | {"+", "-", "*", "/", "fmuladd", "negative", "abs", "sign", "floor", "ceil", "rint"}
_CHEAP |= {"minimum", "maximum", "larger", "smaller", "where", "number", "named"}


def time_terms(outputs: Sequence[Node], time: Node, varied: Collection[Node] = ()) -> list[Node]:
    """Gives the largest such terms of the outputs. The `varied` params differ among members.

    A term takes in the cheap operations around it only if that adds no term and no param, since each param
    within a term needs another kernel for the sweeps that vary it.
    """
    nodes = schedule(outputs)
    uses = Counter([*outputs, *(arg for node in nodes for arg in set(node.args))])
    shared, timed, with_params, terms = {time}, {time}, set[Node](), set[Node]()
    for node in nodes:
        if node.op == "param" or not with_params.isdisjoint(node.args):
            with_params.add(node)
        if not node.args:
            shared.update([node] if node.is_constant and node not in varied else [])
        elif node.op not in DRAW_OPS and shared.issuperset(node.args):
            shared.add(node)
        if node not in shared or timed.isdisjoint(node.args):
            continue
        timed.add(node)
        replaces_a_term = any(arg in terms and uses[arg] == 1 for arg in node.args)
        adds_params = any(arg in with_params and arg not in terms for arg in node.args)
        if not _is_cheap(node) or (replaces_a_term and not adds_params and node.op not in TRUTH_VALUED):
            terms.add(node)
    return [node for node in schedule(outputs, terms.__contains__) if node in terms]


def _is_cheap(node: Node) -> bool:
    is_small_power = node.op == "**" and node.args[1].op == "const" and node.args[1].data in (1, 2, 3, 4)
    return node.op in _CHEAP or is_small_power
