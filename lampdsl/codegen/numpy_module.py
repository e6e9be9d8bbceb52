"""The standalone NumPy module of a model."""

import keyword
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath

from lampdsl.codegen.equations import Equations
from lampdsl.codegen.graph import Node, schedule
from lampdsl.codegen.identifiers import Identifiers
from lampdsl.codegen.layout import render
from lampdsl.codegen.numpy_printer import (
    SPECIAL_FUNCTIONS,
    WIDTH,
    Assignment,
    Body,
    Code,
    printable,
    string_literal,
)
from lampdsl.codegen.switches import time_landmarks, time_switches
from lampdsl.model.system import Let, Quantity, in_dependency_order


@dataclass(frozen=True)
class Function:
    """A printed body, and the variable or expression of each result, by the code of its key."""

    lines: Sequence[str]
    results: Mapping[str, str]
    nodes: Sequence[Node]

    @property
    def has_branches(self) -> bool:
        return any(node.op in ("where", "and", "or") for node in self.nodes)

    @property
    def uses_time(self) -> bool:
        return any(node.data == "t" for node in self.nodes)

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

    def function(self, outputs: Iterable[Output], takes_states: bool = True) -> Function:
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
        return self.names[str(node.data)] if node.op == "named" else str(node.data)

    def _doc_of(self, node: Node) -> str:
        quantity = self.system.quantities.get(str(node.data))
        return quantity.doc if quantity else ""


def numpy_module(equations: Equations) -> str:
    system, lower = equations.system, equations.lower
    printer = FunctionPrinter(equations)
    states = [state.name for state in system.states]
    functions = {
        "parameters": printer.definitions(system.params),
        "initial": printer.definitions(system.states, system.lets),
        "rhs": printer.function(
            Output(name, rate, f"d{name}/dt") for name, rate in zip(states, equations.rates, strict=True)
        ),
        "jacobian": printer.function(
            Output(str((row, column)), node, f"∂{states[row]}/∂{states[column]}")
            for (row, column), node in equations.jacobian.items()
        ),
        "observe": printer.function(
            Output(string_literal(let.name), lower(let.symbol)) for let in system.lets if not let.private
        ),
    }
    if system.time:
        ends = (Output(str(index), lower(end, exact=True)) for index, end in enumerate(system.time))
        functions["time_span"] = printer.function(ends, takes_states=False)
    title = printable(f"{system.name}: {system.doc}" if system.doc else system.name)
    rates = schedule(equations.rates)
    return render(
        "module.py.jinja",
        **{"time_span": None, **functions},
        file=printable(PurePath(system.sources[0].name).name).replace(":", " ").replace("=", " "),
        title=title.replace("\\", "\\\\").replace('"', '\\"'),
        states=states,
        params=[param.name for param in system.params],
        param_aliases=_keyword_aliases(system.params),
        state_aliases=_keyword_aliases(system.states),
        needs_special=any(function.needs_special for function in functions.values()),
        has_pulses=bool(time_switches(equations.graph, rates) or time_landmarks(equations.graph, rates)),
    )


def _keyword_aliases(quantities: Sequence[Quantity]) -> str:
    """Python cannot pass `lambda=1`, so `lambda_=1` does it."""
    names = [quantity.name for quantity in quantities]
    pairs = [
        f'("{name}_", "{name}")' for name in names if keyword.iskeyword(name) and f"{name}_" not in names
    ]
    return f"[{', '.join(pairs)}]" if pairs else ""
