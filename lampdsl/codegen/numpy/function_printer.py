"""Prints nodes as the body of a NumPy function of `t`, `y` and `p`."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import DRAW_OPS, Node
from lampdsl.codegen.numpy.identifiers import Identifiers
from lampdsl.codegen.numpy.printer import SPECIAL_FUNCTIONS, WIDTH, Assignment, Body, Code, string_literal
from lampdsl.model.system import Let, Quantity, in_dependency_order


@dataclass(frozen=True)
class Function:
    """A printed body, and the variable or expression of each result, by the code of its key.

    If it `has_arrays`, a result is an array, and its key says where its elements belong.
    """

    lines: Sequence[str]
    results: Mapping[str, str]
    nodes: Sequence[Node]
    has_arrays: bool = False

    @property
    def has_branches(self) -> bool:
        return any(node.op in ("where", "and", "or") for node in self.nodes)

    @property
    def uses_time(self) -> bool:
        return any(node.data == "t" for node in self.nodes)

    @property
    def has_draws(self) -> bool:
        return any(node.op in DRAW_OPS for node in self.nodes)

    @property
    def needs_special(self) -> bool:
        return any(node.op in SPECIAL_FUNCTIONS for node in self.nodes)


@dataclass(frozen=True)
class Output:
    """A result. One with a `variable` is assigned to it; the others are written where they are returned."""

    key: str
    node: Node
    variable: str = ""


class FunctionPrinter:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.system = equations.system
        self.names = Identifiers(self.system.quantities)
        for name in self.system.quantities:
            self.names[name]  # Settle clashes in declaration order, the same for every function.

    def function(
        self, outputs: Iterable[Output], takes_states: bool = True, given: Sequence[str] = ()
    ) -> Function:
        """`given` names the inputs that the argument `given` holds, in its order."""
        outputs = list(outputs)
        body = Body((output.node for output in outputs), self._name_of, self._doc_of)
        results = {}
        for output in outputs:
            if output.variable:
                body.assign(self.names[output.variable], output.node)
            results[output.key] = (
                self.names[output.variable] if output.variable else str(body.code(output.node))
            )
        opening = self._unpack_states() if takes_states else []
        used = {node.data for node in body.nodes if node.op == "input"}
        opening += [
            f"{self.names[name]} = given[{index}]" for index, name in enumerate(given) if name in used
        ]
        return self._finish([*opening, *self._unpack(body.nodes)], body, results)

    def definitions(self, settable: Sequence[Quantity], lets: Sequence[Let] = ()) -> Function:
        """Each settable quantity takes the value given for it, else that of its definition."""
        lower = self.equations.lower
        ordered = [q for q in in_dependency_order([*settable, *lets]) if not isinstance(q, Let)]
        defaults = [lower(quantity.value, exact=True) for quantity in ordered]
        body = Body(defaults, self._name_of, self._doc_of)
        for quantity, default in zip(ordered, defaults, strict=True):
            code = Code((f"_value(given, {string_literal(quantity.name)}, {body.code(default)})",))
            body.statements.append(Assignment(self.names[quantity.name], code, quantity.doc))
        defined = {lower(quantity.symbol) for quantity in settable}
        results = {string_literal(quantity.name): self.names[quantity.name] for quantity in settable}
        return self._finish(self._unpack([node for node in body.nodes if node not in defined]), body, results)

    def _finish(self, opening: list[str], body: Body, results: Mapping[str, str]) -> Function:
        statements = [line for statement in body.statements for line in statement.lines()]
        return Function(
            [*opening, *([""] if opening and statements else []), *statements], results, body.nodes
        )

    def _unpack_states(self) -> list[str]:
        names = [self.names[state.name] for state in self.system.states]
        targets = f"({names[0]},)" if len(names) == 1 else ", ".join(names) or "()"
        ending = " = y = np.asarray(y, float)"
        if len(targets + ending) + 4 <= WIDTH:
            return [targets + ending]
        return [
            "(",
            *(f"    {line}" for line in textwrap.wrap(targets, WIDTH - 8, break_long_words=False)),
            f"){ending}",
        ]

    def _unpack(self, nodes: Sequence[Node]) -> list[str]:
        used = set(nodes)
        lines = ["t = np.asarray(t, float)[()]"] if self.equations.time in used else []
        for node, param in zip(self.equations.params, self.system.params, strict=True):
            if node in used:
                lines.append(f"{self.names[param.name]} = p[{string_literal(param.name)}]")
        return lines

    def _name_of(self, node: Node) -> str:
        if isinstance(node.data, int):
            return self.names[
                (self.system.states if node.op == "state" else self.system.params)[node.data].name
            ]
        return (
            str(node.data)
            if node.data in ("t", "_from", "_to") and not node.args
            else self.names[str(node.data)]
        )

    def _doc_of(self, node: Node) -> str:
        quantity = self.system.quantities.get(str(node.data))
        return quantity.doc if quantity else ""
