"""Operations on arrays as lines of NumPy. Axis 0 counts the elements, and the others are a batch."""

from collections.abc import Iterable, Mapping
from typing import Protocol

from lampdsl.codegen.ir.graph import Node
from lampdsl.codegen.loops.arrays import SCATTERS, Arrays
from lampdsl.codegen.numpy.printer import ATOM, Assignment, Body, Code
from lampdsl.codegen.numpy.tables import Tables

_REDUCTIONS = {"+": "np.sum", "maximum": "np.max", "minimum": "np.min"}


class Naming(Protocol):
    defines_params: bool

    def name_of(self, node: Node) -> str: ...

    def doc_of(self, named: Node) -> str: ...

    def member_of(self, block: Node, index: int) -> str | None: ...

    def definition(self, named: Node, default: str) -> str | None: ...


class ArrayBody(Body):
    """The function has the batch's shape in `_shape`. `variables` names arrays that are built in place."""

    def __init__(
        self,
        outputs: Iterable[Node],
        arrays: Arrays,
        tables: Tables,
        naming: Naming,
        variables: Mapping[Node, str],
    ) -> None:
        super().__init__(outputs, naming.name_of, naming.doc_of)
        self._arrays, self._tables, self._naming, self._variables = arrays, tables, naming, variables

    def assign(self, target: str, output: Node, comment: str = "") -> None:
        if str(self.code(output)) != target:
            super().assign(target, output, comment)

    def _visit(self, node: Node) -> None:
        if node.op == "merge" and self._naming.defines_params:
            self._merge(node)
        elif node.op in SCATTERS:
            self._scatter(node)
        elif node.op == "named":
            self._visit_named(node)
        elif node.op == "table":
            table = self._tables.numbers(self._arrays.data_of(node))
            self._codes[node] = Code((f"_rows({table}, _shape)",))
            if self._uses[node] > 1:
                self._name(node)
        elif node.op == "take":
            self._codes[node] = self._take(node)
        elif node.op != "block":
            super()._visit(node)

    def _visit_named(self, node: Node) -> None:
        name, value = self._name_of(node), str(self._codes[node.args[0]])
        if definition := self._naming.definition(node, value):
            self.statements.append(Assignment(name, Code((definition,)), self._doc_of(node)))
        elif value != name:
            super()._visit(node)
        self._codes[node] = Code((name,))

    def _take(self, node: Node) -> Code:
        (source,), indices = node.args, self._arrays.data_of(node)
        if len(indices) == 1 and (member := self._naming.member_of(source, indices[0])):
            return Code((member,))
        subscript = self._tables.subscript(indices, self._arrays.sizes[source])
        whole = self._name_of(source) if source.op == "block" else self._operand(source, ATOM)
        return Code((whole if subscript == ":" else f"{whole}[{subscript}]",))

    def _print(self, node: Node) -> Code:
        if node.op == "reduce":
            return Code((f"{_REDUCTIONS[str(node.data)]}({self._operand(node.args[0])}, axis=0)",))
        return self._call("_matvec", node.args) if node.op == "matvec" else super()._print(node)

    def _merge(self, node: Node) -> None:
        """Unlike `_scatter`, this spreads no values over a batch on which they do not depend."""
        size, name = self._arrays.sizes[node], self._temporary()
        places = (self._tables.selection(indices, size) for indices in self._arrays.data_of(node))
        parts = ", ".join(
            f"({at}, {self._operand(values)})" for at, values in zip(places, node.args, strict=True)
        )
        self.statements.append(Assignment(name, Code((f"_merged({size}, _shape, [{parts}])",))))
        self._codes[node] = Code((name,))

    def _scatter(self, node: Node) -> None:
        size, name = self._arrays.sizes[node], self._variables.get(node) or self._temporary()
        lines = [Assignment(name, Code((f"np.zeros(({size}, *_shape))",)))]
        for values, indices in zip(node.args, self._arrays.data_of(node), strict=True):
            code, operator = self._codes[values], "=" if node.op == "merge" else "+="
            if len(set(indices)) < len(indices):
                call = f"np.add.at({name}, {self._tables.indices(indices)}, {self._operand(values)})"
                lines.append(Assignment("", Code((call,))))
                continue
            if operator == "+=" and values.op == "negative":
                code, operator = self._codes[values.args[0]], "-="
            subscript = self._tables.subscript(indices, size)
            target = name if subscript == ":" and operator != "=" else f"{name}[{subscript}]"
            lines.append(Assignment(target, code, operator=operator))
        self.statements += lines
        self._codes[node] = Code((name,))
