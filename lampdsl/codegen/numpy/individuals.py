"""The part of a standalone NumPy module that makes, counts and steps the individuals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from lampdsl.codegen.ir.graph import Node
from lampdsl.codegen.kernels.agents.counting import Counting
from lampdsl.codegen.kernels.agents.sharing import Scopes
from lampdsl.codegen.kernels.agents.turns import Turn, Young, founders
from lampdsl.codegen.numpy.function_printer import Function, FunctionPrinter, Output
from lampdsl.codegen.numpy.printer import string_literal
from lampdsl.model.statements import Agents
from lampdsl.model.system import System, symbol


@dataclass(frozen=True)
class PrintedKind:
    """The results of `turn` are `survivors` (who lives, and the traits), and then `broods`, by spawn."""

    name: str
    identifier: str
    traits: list[str]
    number: Function
    founders: Function
    turn: Function
    survivors: list[str]
    broods: list[list[str]]
    young: list[Function]


class _Arrays(Counting):
    def total(self, kind: str, value: Node) -> Node:
        return self.graph("sum", self.graph("broadcast_to", value, self.input(f"{kind}.count_")))


class PrintedIndividuals:
    """What the template `individuals.py.jinja` arranges."""

    def __init__(self, system: System) -> None:
        self._equations = equations = _Arrays(system)
        self._printer, self._scopes = FunctionPrinter(equations), Scopes(equations)
        self._sources: dict[Node, str] = {}
        for kind in system.agents:
            rows = f"_all[{string_literal(kind.name)}]"
            self._sources[equations.input(f"{kind.name}.count_")] = f"{rows}.shape[1]"
            self._sources |= {equations.input(t.name): f"{rows}[{i}]" for i, t in enumerate(kind.traits)}
        self.functions: list[Function] = []
        self.census = self._function(equations.lower(symbol(each.name)) for each in system.censuses)
        self.kinds = [self._kind(kind) for kind in system.agents]

    def _kind(self, kind: Agents) -> PrintedKind:
        g, turn, first = (
            self._equations.graph,
            Turn(self._equations, kind),
            founders(self._equations, kind)[0],
        )
        groups = [[turn.lives or g("==", 0, 0), *turn.traits]]
        groups += [
            [g("where", y.happens, y.count, 0), *self._scopes.inherited(y.traits)] for y in turn.litters
        ]
        printed = self._function(node for group in groups for node in group)
        results = iter(printed.results.values())
        survivors, *broods = ([next(results) for _ in group] for group in groups)
        return PrintedKind(
            name=string_literal(kind.name),
            identifier=self._printer.names[kind.name],
            traits=[trait.name.removeprefix(f"{kind.name}.") for trait in kind.traits],
            number=self._function([first.count]),
            founders=self._function(first.traits),
            turn=printed,
            survivors=survivors,
            broods=broods,
            young=[
                self._young(young, group[1:]) for young, group in zip(turn.litters, groups[1:], strict=True)
            ],
        )

    def _young(self, young: Young, inherited: Sequence[Node]) -> Function:
        inputs = [self._equations.input(f"from parent {index + 1}") for index in range(len(inherited))]
        self._sources |= {node: f"_inherited[{index}]" for index, node in enumerate(inputs)}
        return self._function(
            self._equations.graph.rewrite(young.traits, dict(zip(inherited, inputs, strict=True)))
        )

    def _function(self, nodes: Iterable[Node]) -> Function:
        printed = self._printer.function(Output(str(index), node) for index, node in enumerate(nodes))
        names = self._printer.names
        opening = [f"{names[str(n.data)]} = {self._sources[n]}" for n in printed.nodes if n in self._sources]
        self.functions.append(replace(printed, lines=[*opening, *printed.lines]))
        return self.functions[-1]
