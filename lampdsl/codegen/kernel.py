"""A model's functions for the native engine, as LLVM IR.

Each is `void f(t, y, p, out)` over rows of lanes. `prepare` fills the rows of `p` that follow the params
with the terms that depend on params alone, so that the others need not compute them at each call.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from lampdsl.codegen.equations import Equations
from lampdsl.codegen.graph import TRUTH_VALUED, Node, schedule
from lampdsl.codegen.layout import render
from lampdsl.codegen.llvm_printer import VECTOR, WIDTH, Instructions, double
from lampdsl.model.system import Series

# LLVM's time grows faster than a function's length, so long ones are cut into parts.
_PART_LENGTH = 1500


@dataclass(frozen=True)
class KernelSource:
    text: str
    params: tuple[str, ...]
    constant_rows: int


def kernel_source(
    equations: Equations, outputs: Mapping[str, Sequence[Node]], inputs: Sequence[str], lanes: int
) -> KernelSource:
    """Each function writes its nodes to the rows of `out`. The rows of `t` hold the `inputs`, time first."""
    wanted = [node for nodes in outputs.values() for node in nodes]
    nodes = schedule(wanted)
    params = [node for node in nodes if node.op == "param"]
    prepared = _constant_terms(nodes, wanted)
    constants = {node: ("p", row) for row, node in enumerate([*params, *prepared])}
    places = {
        **{equations.graph("input", data=name): ("t", row) for row, name in enumerate(inputs)},
        **{node: ("y", node.data) for node in nodes if node.op == "state" and isinstance(node.data, int)},
    }

    functions = {
        name: _parts(dict(enumerate(values)), "out", places | constants, lanes)
        for name, values in outputs.items()
    }
    functions["prepare"] = _parts(
        {constants[n][1]: n for n in prepared}, "p", {n: constants[n] for n in params}, lanes
    )
    parts = [part for function in functions.values() for part in function]
    text = render(
        "kernel.ll.jinja",
        functions=functions,
        intrinsics={name: count for part in parts for name, count in part.intrinsics.items()},
        library={name: count for part in parts for name, count in part.library.items()},
        tables=[_table(index, series) for index, series in enumerate(equations.system.series)],
        lanes=lanes,
        width=WIDTH,
        vector=VECTOR,
    )
    names = dict(zip(equations.params, (param.name for param in equations.system.params), strict=True))
    return KernelSource(text, tuple(names[node] for node in params), len(constants))


def _table(index: int, series: Series) -> dict[str, object]:
    """Segment k, after k of the times, gives values[k] + slopes[k] · (t − origins[k])."""
    times, values = series.times, series.values
    rises = [(b - a) / (end - start) for (start, a), (end, b) in pairwise(zip(times, values, strict=True))]
    columns = {
        "times": times,
        "origins": (times[0], *times),
        "values": (values[0], *values),
        "slopes": (0.0, *(0.0 if series.is_stepwise else rise for rise in rises), 0.0),
    }
    return {
        "index": index,
        "count": len(times),
        "columns": {k: [*map(double, v)] for k, v in columns.items()},
    }


def _constant_terms(nodes: Sequence[Node], outputs: Sequence[Node]) -> list[Node]:
    """The largest terms that depend on params alone. Truth values are cheap, and are not stored."""
    used = [arg for node in nodes if not node.is_constant or node.op in TRUTH_VALUED for arg in node.args]
    candidates = dict.fromkeys([*used, *outputs])
    return [node for node in candidates if node.is_constant and node.args and node.op not in TRUTH_VALUED]


def _parts(
    outputs: Mapping[int, Node], block: str, places: Mapping[Node, tuple[str, int]], lanes: int
) -> list[Instructions]:
    def load(node: Node) -> str | None:
        if node not in places:
            return None
        source, row = places[node]
        return parts[-1].emit(f"load {VECTOR}, ptr {parts[-1].address(source, row * lanes)}, align 8")

    parts = [Instructions(load)]
    room = _PART_LENGTH
    for row, node in outputs.items():
        starts_part = not parts[-1].lines
        parts[-1].store(node, block, row * lanes)
        # A new part computes shared terms again. One that starts with many of them gets more room.
        room = max(_PART_LENGTH, 8 * len(parts[-1].lines)) if starts_part else room
        if len(parts[-1].lines) > room:
            parts.append(Instructions(load))
    return parts
