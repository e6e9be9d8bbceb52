"""Prints stages of a computation as one function, each on other lanes, so that they fill each other's waits.

It chooses the order of the operations, and what stays in registers. Volatile loads hold LLVM to both.
"""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from lampdsl.codegen.ir.graph import TRUTH_VALUED, Node, schedule
from lampdsl.codegen.llvm.printer import Instructions
from lampdsl.codegen.llvm.registers import plan_loads
from lampdsl.codegen.llvm.scheduling import Operation, latency_of, ordered

Place: TypeAlias = tuple[str, int]

_OPERATIONS_IN_A_STRETCH = 24


@dataclass(frozen=True)
class Stage:
    """It writes these `rows` of `y`, and should end `lead` cycles before the others."""

    rows: Mapping[int, Node]
    lead: int = 0


@dataclass(frozen=True)
class Overlap:
    """`void f(t, y, p, i64 first, …)`, where each stage works on the `lanes` from its own `first` on.

    It takes `width` of them at a time, and has room for so many values in `registers`. `divider` is
    assembly that does nothing, to stand between stretches of operations.
    """

    stages: Sequence[Stage]
    lanes: int
    width: int
    registers: int
    divider: str = ""

    @property
    def outputs(self) -> list[Node]:
        return [node for stage in self.stages for node in stage.rows.values()]


class _Item(NamedTuple):
    """A node on the lanes of a stage. Numbers are shared, and count as the first stage's."""

    stage: int
    node: Node


class OverlapPrinter:
    """`places` gives the block and the row of each node that is read from memory.

    `code` is the function's body. It reads `constants` from memory too, as whole vectors.
    """

    def __init__(self, overlap: Overlap, places: Mapping[Node, Place], row_length: int) -> None:
        self.overlap, self._known = overlap, places
        self.code = Instructions(overlap.width, {}, ())
        self.constants: list[float] = []
        self._homes: dict[_Item, Place] = {}
        self._outputs: dict[_Item, list[Place]] = defaultdict(list)
        self._codes: list[Instructions] = []
        for index, stage in enumerate(overlap.stages):
            own = {node: (f"{block}{index}", row * row_length) for node, (block, row) in places.items()}
            self._codes.append(self.code.beside(own))
            self._homes |= {_Item(index, node): place for node, place in own.items()}
            for row, node in stage.rows.items():
                self._outputs[_Item(index, node)].append((f"y{index}", row * row_length))
        if overlap.width == 1 and len(overlap.stages) == 1:
            self._print_as_written()
            return
        operations = dict(self._operations())
        registers = overlap.registers - 1  # One node may take several instructions.
        operands = {item: operations[item].operands for item in ordered(operations, registers)}
        self._print(plan_loads(operands, registers, self._outputs))

    def _print_as_written(self) -> None:
        """Scalar code gains too little from an order of its own to repay the search for one."""
        for item, places in self._outputs.items():
            for place in places:
                self._codes[0].store(item.node, *place)

    def _operations(self) -> Iterator[tuple[_Item, Operation[_Item]]]:
        known = self._known
        for index, stage in enumerate(self.overlap.stages):
            for node in schedule(stage.rows.values(), known.__contains__):
                is_free = not node.args or node in known or len(_aliases(node, known)) > 1
                if not is_free or _Item(index, node) in self._outputs:
                    operands = [_Item(0 if n.op == "const" else index, n) for n in _operands(node, known)]
                    op = "+" if node.op == "fmuladd" and _is_sign(node.args[0]) else node.op
                    yield _Item(index, node), Operation(operands, latency_of(op), stage.lead)

    def _print(self, loads: Mapping[_Item, Sequence[_Item]]) -> None:
        last_loads = {each: item for item, missing in loads.items() for each in missing}
        spill_count, vacant = 0, []
        for count, (item, missing) in enumerate(loads.items(), 1):
            if count % _OPERATIONS_IN_A_STRETCH == 0:
                self.code.lines.append(f'call void asm sideeffect "{self.overlap.divider}", ""()')
            for each in missing:
                self._load(each)
                if last_loads[each] == item and each in self._homes and self._homes[each][0] == "spills":
                    vacant.append(self._homes[each])
            self._compute(item)
            if item in last_loads and item not in self._homes and item.node.op not in TRUTH_VALUED:
                if not vacant:
                    vacant.append(("spills", spill_count * self.code.width))
                    spill_count += 1
                self._homes[item] = vacant.pop()
                self._codes[item.stage].store(item.node, *self._homes[item], is_volatile=True)
        self.code.variables.append(f"%spills = alloca [{spill_count} x {self.code.type()}], align 64")

    def _load(self, item: _Item) -> None:
        """A truth value has no home, and is left to LLVM."""
        node, code = item.node, self._codes[item.stage]
        if node.op == "const":
            if node.number not in self.constants:
                self.constants.append(node.number)
            code.reload(node, "constants", self.constants.index(node.number) * code.width)
            for other in self._codes[1:]:
                other.adopt(node, code.value(node))
        elif item in self._homes:
            code.reload(node, *self._homes[item])

    def _compute(self, item: _Item) -> None:
        node, code = item.node, self._codes[item.stage]
        if node in self._known:
            code.reload(node, *self._homes[item])
        for arg in node.args:
            code.forget(_aliases(arg, self._known)[:-1])
        code.value(node)
        for place in self._outputs.get(item, ()):
            code.store(node, *place)
            self._homes.setdefault(item, place)


def _is_sign(node: Node) -> bool:
    return node.op == "const" and abs(node.number) == 1


def _aliases(node: Node, known: Container[Node]) -> list[Node]:
    """Gives the node, and each that it is but for a name or a sign. Instructions take those for free."""
    if node not in known and node.op in ("named", "negative"):
        return [node, *_aliases(node.args[0], known)]
    if node not in known and node.op == "*" and any(map(_is_sign, node.args)):
        return [node, *_aliases(node.args[_is_sign(node.args[0])], known)]
    return [node]


def _operands(node: Node, known: Container[Node]) -> Iterator[Node]:
    """Gives the operands that need a register. LLVM must see the other numbers, to simplify with them."""
    for index, arg in enumerate(() if node in known else node.args):
        core = _aliases(arg, known)[-1]
        is_sign = node.op in ("*", "fmuladd") and index < 2 and _is_sign(core)
        if core.op != "const" or not (is_sign or core.number == 0 or node.op in ("**", "rough_power")):
            yield core
