"""Chooses between the two ways to print a function: member by member, or with families as arrays."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import DRAW_OPS, Node, schedule
from lampdsl.codegen.numpy.array_printer import ArrayPrinter
from lampdsl.codegen.numpy.function_printer import Function, FunctionPrinter, Output
from lampdsl.codegen.numpy.tables import names_in_short
from lampdsl.model.system import Let, Quantity

# NumPy is quicker on this many numbers in an array than on each alone.
_LONG_FAMILY = 8
_MANY_EVENTS = 24


class Printers:
    """A function with draws goes member by member, since their order decides what a seed gives."""

    def __init__(self, equations: Equations, runs_events: bool = False) -> None:
        """Code that `runs_events` also has arrays if those are many."""
        self.equations, self.scalars = equations, FunctionPrinter(equations)
        system = equations.system
        is_long = any(len(family.members) >= _LONG_FAMILY for family in system.families)
        self.has_many_events = runs_events and len(equations.events) >= _MANY_EVENTS
        has_arrays = (is_long or self.has_many_events or equations.is_large) and not system.agents
        self.arrays = ArrayPrinter(self.scalars) if has_arrays else None

    def _arrays_for(self, nodes: Iterable[Node]) -> ArrayPrinter | None:
        return self.arrays if self.arrays and DRAW_OPS.isdisjoint(n.op for n in schedule(nodes)) else None

    def stacked(self, outputs: Sequence[Output], given: Sequence[str], variable: str = "") -> Function:
        """A `variable` such as "d{}/dt" names the results for each family of states."""
        nodes = [output.node for output in outputs]
        if arrays := self._arrays_for(nodes):
            return arrays.stacked(nodes, given, variable)
        return self.scalars.function(outputs, given=given)

    def matrix(
        self,
        entries: Mapping[tuple[int, int], Node],
        given: Sequence[str],
        label: Callable[[int, int], str] | None,
    ) -> Function:
        if self.arrays:
            return self.arrays.matrix(entries, given)
        outputs = (Output(str(at), node, label(*at) if label else "") for at, node in entries.items())
        return self.scalars.function(outputs, given=given)

    def definitions(self, settable: Sequence[Quantity], lets: Sequence[Let] = ()) -> Function:
        nodes = (self.equations.lower(quantity.value, exact=True) for quantity in settable)
        printer = self._arrays_for(nodes) if settable else None
        return (printer or self.scalars).definitions(settable, lets)

    def names(self) -> dict[str, list[str]]:
        """Gives the items of the module's tuples of names."""
        system = self.equations.system
        kinds: dict[str, Sequence[Any]] = {"STATES": system.states, "PARAMS": system.params}
        kinds["NOISES"] = system.noises
        kinds["STRATONOVICH"] = tuple(noise for noise in system.noises if noise.is_stratonovich)
        return {kind: self.in_short([each.name for each in own]) for kind, own in kinds.items()}

    def in_short(self, names: Sequence[str]) -> list[str]:
        return names_in_short(names, self.equations.system.families if self.arrays else ())
