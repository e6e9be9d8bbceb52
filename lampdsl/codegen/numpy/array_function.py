"""One NumPy function of arrays: the names of its variables, and the lines that unpack its arguments."""

from collections import Counter
from collections.abc import Mapping, Sequence

from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.loops.arrays import SCATTERS, Arrays, Indices, Place
from lampdsl.codegen.loops.rerolling import Rerolling, Sums
from lampdsl.codegen.loops.shapes import family_of
from lampdsl.codegen.numpy.array_body import ArrayBody
from lampdsl.codegen.numpy.function_printer import Function, FunctionPrinter
from lampdsl.codegen.numpy.printer import string_literal
from lampdsl.codegen.numpy.tables import Tables

_CLOCK = ("t", "_from", "_to")


class ArrayFunction:
    """`families` gives the positions of each family in the arguments `y`, `p` and `given`.

    With `settable` names, the function defines these, and takes the values in the dict `given` instead.
    """

    def __init__(
        self,
        scalars: FunctionPrinter,
        tables: Tables,
        families: Mapping[str, Mapping[str, Indices]],
        outputs: Sequence[Node],
        given: Sequence[str],
        settable: Sequence[str],
    ) -> None:
        equations, system = scalars.equations, scalars.system
        self._names, self._system, self._tables, self._arrays = scalars.names, system, tables, Arrays()
        self._settable = {name: position for position, name in enumerate(settable)}
        self.defines_params = bool(settable and system.params) and settable[0] == system.params[0].name
        graph = equations.graph
        nodes = {
            "y": equations.states,
            "p": equations.params,
            "given": [graph("input", data=n) for n in given],
        }
        self._labels = {
            "y": [q.name for q in system.states],
            "p": [q.name for q in system.params],
            "given": given,
        }
        self._blocks: dict[Node, tuple[str, str, Indices]] = {}
        places = {graph("input", data=name): Place(self._arrays.block(name, 1), 0) for name in _CLOCK}
        for source, own in families.items():
            for family, positions in own.items():
                block = self._arrays.block(f"{source} {family}", len(positions))
                self._blocks[block] = source, family, positions
                places |= {nodes[source][at]: Place(block, k, family) for k, at in enumerate(positions)}
        self.rerolling = Rerolling(equations, self._arrays, outputs, places, Sums.ALL, self._settable)
        self._unpacked: dict[str, str] = {}
        self._params_read: dict[str, None] = {}
        self._variables: dict[Node, str] = {}
        self._stems: Counter[str] = Counter()
        self._read: set[Node] = set()

    def printed(self, results: Sequence[tuple[str, Node, str]]) -> Function:
        """Each result has the code of its key, its array, and perhaps the name of a variable for it."""
        arrays = [array for _, array, _ in results]
        self._read = {arg for node in schedule(arrays) for arg in node.args}
        in_place = {array: self._names[name] for _, array, name in results if name and array.op in SCATTERS}
        for named, (first, *_) in self.rerolling.members.items():
            if named.args[0].op in SCATTERS and first.data not in self._settable:
                in_place.setdefault(named.args[0], self.name_of(named))
        body, codes = ArrayBody(arrays, self._arrays, self._tables, self, in_place), {}
        for key, array, name in results:
            if name:
                body.assign(self._names[name], array)
            codes[key] = self._names[name] if name else str(body.code(array))
        opening = [*self._opening(body.nodes), *(f"{name} = {code}" for name, code in self._unpacked.items())]
        lines = [line for statement in body.statements for line in statement.lines()]
        return Function([*opening, *[""] * bool(lines), *lines], codes, body.nodes, has_arrays=True)

    def _opening(self, nodes: Sequence[Node]) -> list[str]:
        if self.defines_params:
            return ["_shape = np.broadcast_shapes(*map(np.shape, given.values()))"]
        blocks = {str(node.data).split(" ")[0] for node in nodes if node.op == "block"}
        lines = ["t = np.asarray(t, float)[()]"] * ("t" in blocks)
        stacked = "given = np.asarray(given, float) if isinstance(given, np.ndarray) else _stack((), given)"
        lines += [stacked] * ("given" in blocks)
        shapes = [f"np.shape({name})" for name in _CLOCK if name in blocks]
        shapes += ["given.shape[1:]"] * ("given" in blocks)
        shapes.append("*map(np.shape, given.values())" if self._settable else "np.shape(y)[1:]")
        read = "PARAMS" if self._settable else f"[{', '.join(self._params_read)}]"
        lines.append(f"p, _shape = _batch(p, {read}, {', '.join(shapes)})")
        return lines + [f"{name} = _rows({name}, _shape)" for name in ("y", "given") if name in blocks]

    def member_of(self, block: Node, index: int) -> str | None:
        """Gives a variable for one element, unless that is better written with a subscript."""
        if block not in self._blocks:
            return str(block.data) if block.op == "block" else None
        source, family, positions = self._blocks[block]
        if family:
            return None
        label = self._labels[source][positions[index]]
        key = string_literal(label) if source == "p" else positions[index]
        if source == "p":
            self._params_read[str(key)] = None
        self._unpacked[self._names[label]] = f"{source}[{key}]"
        return self._names[label]

    def name_of(self, node: Node) -> str:
        """Gives the variable for a whole block, or for a named array."""
        if node not in self._variables:
            self._variables[node] = self._unpack(node) if node.op == "block" else self._new_name(node)
        return self._variables[node]

    def _unpack(self, block: Node) -> str:
        source, family, positions = self._blocks[block]
        name = self._names[family] if family else f"_{source}"
        if source == "p":
            self._params_read[string_literal(family)] = None
            self._unpacked[name] = f"_family(p, {string_literal(family)}, _shape)"
        elif len(positions) == len(self._labels[source]) and not family:
            return source
        else:
            subscript = self._tables.subscript(positions, len(self._labels[source]))
            self._unpacked[name] = source if subscript == ":" else f"{source}[{subscript}]"
        return name

    def _new_name(self, named: Node) -> str:
        first, *others = self.rerolling.members[named]
        label = "" if first.op != "named" else family_of(str(first.data)) if others else str(first.data)
        self._stems[label] += 1
        if not label:
            return f"_shared{self._stems[label]}"
        return self._names[label if self._stems[label] == 1 else f"{label} part {self._stems[label]}"]

    def doc_of(self, named: Node) -> str:
        first, *others = self.rerolling.members[named]
        quantity = self._system.quantities.get(str(first.data)) if first.op == "named" else None
        return quantity.doc if quantity and (not others or family_of(quantity.name)) else ""

    def definition(self, named: Node, default: str) -> str | None:
        """Gives the code of a settable array. A given param replaces an element only where it is read."""
        members = [str(node.data) for node in self.rerolling.members[named]]
        if members[0] not in self._settable:
            return None
        if len(members) == 1:
            return f"_value(given, {string_literal(members[0])}, {default})"
        if self.defines_params and named not in self._read:
            return default
        every = "PARAMS" if self.defines_params else "STATES"
        chosen = self._tables.subscript([self._settable[name] for name in members], len(self._settable))
        names = (
            every
            if chosen == ":"
            else f"{every}[{chosen}]"
            if ":" in chosen
            else f"np.take({every}, {chosen})"
        )
        return f"_values(given, {names}, {default}, _shape)"
