"""Prints nodes as the body of a NumPy function in which each family is an array."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.loops.arrays import Indices
from lampdsl.codegen.loops.shapes import FEWEST, family_of
from lampdsl.codegen.numpy.array_function import ArrayFunction
from lampdsl.codegen.numpy.function_printer import Function, FunctionPrinter
from lampdsl.codegen.numpy.printer import string_literal
from lampdsl.codegen.numpy.tables import Tables, names_in_short
from lampdsl.model.system import Let, Quantity, in_dependency_order

_MOST_DIAGONALS = 32


class ArrayPrinter:
    """`families` gives the positions in PARAMS of each family of params; "" stands for all the others."""

    def __init__(self, scalars: FunctionPrinter) -> None:
        self._scalars, self.equations, self.system = scalars, scalars.equations, scalars.system
        self.tables = Tables()
        self.families = _families(param.name for param in self.system.params)
        self.state_families = _families(state.name for state in self.system.states)

    def stacked(self, nodes: Sequence[Node], given: Sequence[str] = (), variable: str = "") -> Function:
        """The results are arrays, by the rows that they fill.

        With a `variable` such as "d{}/dt", there is a node for each state, and each family's are named.
        """
        printing = self._function(nodes, given)
        groups, loose, states = [], list(range(len(nodes))), self.system.states
        if variable:
            groups = [(own, name) for name, own in self.state_families.items() if name]
            loose = list(self.state_families.get("", ()))
        found = [
            (own, printing.rerolling.array([nodes[i] for i in own]), variable.format(name))
            for own, name in groups
        ]
        for own, array in printing.rerolling.in_groups([nodes[i] for i in loose]):
            name = variable.format(states[loose[own[0]]].name) if variable and len(own) == 1 else ""
            found.append((tuple(loose[i] for i in own), array, name))
        return printing.printed(
            [(self.tables.selection(own, len(nodes)), array, name) for own, array, name in found]
        )

    def _function(
        self, outputs: Sequence[Node], given: Sequence[str], settable: Sequence[str] = ()
    ) -> ArrayFunction:
        families = {"y": self.state_families, "p": self.families, "given": {"": tuple(range(len(given)))}}
        return ArrayFunction(self._scalars, self.tables, families, outputs, given, settable)

    def family_places(self) -> dict[str, str]:
        size = len(self.system.params)
        return {string_literal(name): self.tables.selection(own, size) for name, own in self.families.items()}

    def orders(self) -> dict[str, list[str]]:
        """Gives the members of each family that was declared in another order than that of its array."""
        positions, found = self.equations.positions, {}
        settable = {each.name for each in (*self.system.params, *self.system.states)}
        for family in self.system.families:
            own = [member for member in family.members if member in settable]
            if own != sorted(own, key=positions.__getitem__):
                found[string_literal(family.name)] = names_in_short(own, [family])
        return found

    def matrix(self, entries: Mapping[tuple[int, int], Node], given: Sequence[str] = ()) -> Function:
        """The results are arrays, by the rows and the columns that they fill."""
        printing = self._function(list(entries.values()), given)
        family = {row: name for name, rows in self.state_families.items() for row in rows}
        blocks: dict[object, dict[int, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
        for row, column in entries:
            blocks[family[row], family.get(column)][column - row].append((row, column))
        results = []
        for diagonals in blocks.values():
            is_banded = len(diagonals) <= _MOST_DIAGONALS
            whole = [sorted(at for each in diagonals.values() for at in each)]
            for places in diagonals.values() if is_banded else whole:
                nodes, rerolling = [entries[at] for at in places], printing.rerolling
                groups = (
                    [(range(len(nodes)), rerolling.array(nodes))] if is_banded else rerolling.in_groups(nodes)
                )
                for own, array in groups:
                    indices = (
                        self.tables.indices(each) for each in zip(*(places[i] for i in own), strict=True)
                    )
                    results.append((", ".join(indices), array, ""))
        return printing.printed(results)

    def definitions(self, settable: Sequence[Quantity], lets: Sequence[Let] = ()) -> Function:
        """Each settable quantity takes the value given for it, else that of its definition."""
        values = _settable_nodes(self.equations, settable, lets)
        printing = self._function(values, (), [quantity.name for quantity in settable])
        rerolling, groups = printing.rerolling, list[tuple[Sequence[int], Node]]()
        for own, array in rerolling.in_groups(values):
            if array.op == "merge":  # Its parts can go straight to their places.
                parts = zip(rerolling.arrays.data_of(array), array.args, strict=True)
                groups += (([own[index] for index in indices], part) for indices, part in parts)
            else:
                groups.append((own, array))
        return printing.printed(
            [(self.tables.selection(own, len(values)), array, "") for own, array in groups]
        )


def _families(names: Iterable[str]) -> dict[str, Indices]:
    found: dict[str, list[int]] = defaultdict(list)
    for position, name in enumerate(names):
        found[family_of(name)].append(position)
    loose = sorted(each for name, own in found.items() if not name or len(own) < FEWEST for each in own)
    families = {name: tuple(own) for name, own in found.items() if name and len(own) >= FEWEST}
    return families | ({"": tuple(loose)} if loose else {})


def _settable_nodes(equations: Equations, settable: Sequence[Quantity], lets: Sequence[Let]) -> list[Node]:
    """Gives a named node for each, in which the others stand as their own named nodes."""
    graph, lower, done = equations.graph, equations.lower, dict[Node, Node]()
    for quantity in (q for q in in_dependency_order([*settable, *lets]) if not isinstance(q, Let)):
        default = lower(quantity.value, exact=True)
        for node in (node for node in schedule([default], done.__contains__) if node not in done):
            done[node] = graph(node.op, *(done[arg] for arg in node.args), data=node.data)
        done[lower(quantity.symbol)] = graph("named", done[default], data=quantity.name)
    return [done[lower(quantity.symbol)] for quantity in settable]
