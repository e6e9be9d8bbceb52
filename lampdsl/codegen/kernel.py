"""A model's functions for the native engine, as LLVM IR.

Each is `void f(t, y, p, out)` over rows of lanes. `prepare` fills the rows of `p` that follow the params
with the terms that depend on params alone, so that the others need not compute them at each call.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lampdsl.codegen.equations import Equations
from lampdsl.codegen.graph import TRUTH_VALUED, Node, schedule
from lampdsl.codegen.layout import render
from lampdsl.codegen.llvm_printer import VECTOR, WIDTH, Instructions

# LLVM's time grows faster than a function's length, so long ones are cut into parts.
_PART_LENGTH = 1500


@dataclass(frozen=True)
class KernelSource:
    """`jacobian` writes the entries of `pattern` and then, if `uses_time`, each rate's time derivative."""

    text: str
    params: tuple[str, ...]
    constant_rows: int
    pattern: tuple[tuple[int, int], ...]
    uses_time: bool


def kernel_source(equations: Equations, lanes: int) -> KernelSource:
    slopes = equations.time_derivatives
    by_time = [slopes.get(row, equations.graph.const(0)) for row in range(len(equations.states))]
    outputs = {
        "rates": equations.rates,
        "jacobian": [*equations.jacobian.values(), *(by_time if slopes else [])],
    }
    wanted = [node for nodes in outputs.values() for node in nodes]
    nodes = schedule(wanted)
    params = [node for node in nodes if node.op == "param"]
    prepared = _constant_terms(nodes, wanted)
    rows = {node: row for row, node in enumerate([*params, *prepared])}

    functions = {
        name: _parts(dict(enumerate(values)), "out", rows, lanes) for name, values in outputs.items()
    }
    param_rows = {node: rows[node] for node in params}
    functions["prepare"] = _parts({rows[node]: node for node in prepared}, "p", param_rows, lanes)
    parts = [part for function in functions.values() for part in function]
    text = render(
        "kernel.ll.jinja",
        functions=functions,
        intrinsics={name: count for part in parts for name, count in part.intrinsics.items()},
        library={name: count for part in parts for name, count in part.library.items()},
        lanes=lanes,
        width=WIDTH,
        vector=VECTOR,
    )
    names = dict(zip(equations.params, (param.name for param in equations.system.params), strict=True))
    return KernelSource(
        text, tuple(names[node] for node in params), len(rows), tuple(equations.jacobian), bool(slopes)
    )


def _constant_terms(nodes: Sequence[Node], outputs: Sequence[Node]) -> list[Node]:
    """The largest terms that depend on params alone. Truth values are cheap, and are not stored."""
    used = [arg for node in nodes if not node.is_constant or node.op in TRUTH_VALUED for arg in node.args]
    candidates = dict.fromkeys([*used, *outputs])
    return [node for node in candidates if node.is_constant and node.args and node.op not in TRUTH_VALUED]


def _parts(
    outputs: Mapping[int, Node], block: str, rows: Mapping[Node, int], lanes: int
) -> list[Instructions]:
    def load(node: Node) -> str | None:
        if node in rows:
            source, row = "p", rows[node]
        elif node.op == "state" and isinstance(node.data, int):
            source, row = "y", node.data
        elif node.op == "input":
            source, row = "t", 0
        else:
            return None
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
