"""A model's equations with its censuses as nodes, so that each is read afresh, as a let is."""

from collections.abc import Mapping
from dataclasses import replace

from sympy import Expr

from lampdsl.codegen.ir.equations import Equations
from lampdsl.codegen.ir.graph import Node
from lampdsl.codegen.ir.lowering import Lowering
from lampdsl.model.functions import Select
from lampdsl.model.system import Let, System, symbol


class Counting(Equations):
    """A trait is an input of its own name. `totals` are the nodes that sum over the individuals of a kind."""

    def __init__(self, system: System) -> None:
        self._kinds = {census.name: census.kind for census in system.censuses}
        self.traits = [trait.name for kind in system.agents for trait in kind.traits]
        lets = (Let(name=c.name, value=c.value, span=c.span, private=True) for c in system.censuses)
        self.totals: set[Node] = set()
        super().__init__(replace(system, lets=(*system.lets, *lets), censuses=()))
        self._versions |= {name: {self.input(name): name} for name in self.traits}

    def input(self, name: str) -> Node:
        return self.graph("input", data=name)

    def lowering(self, symbols: Mapping[Expr, Node], tick: Node) -> Lowering:
        return super().lowering({**self._stored_traits(), **symbols}, tick)

    def let_value(self, let: Let, lower: Lowering) -> Node:
        if let.name not in self._kinds:
            return super().let_value(let, lower)
        # The individual that reads a census may have changed its own traits since the step began.
        stored = self.lowering({**lower.symbols, **self._stored_traits()}, lower.tick)
        self.totals.add(total := self.total(self._kinds[let.name], stored(let.value, exact=True)))
        return total

    def total(self, kind: str, value: Node) -> Node:
        return self.graph("total", value, data=kind)

    def _stored_traits(self) -> dict[Expr, Node]:
        return {symbol(name): self.input(name) for name in self.traits}


def means_of(system: System) -> dict[str, str]:
    """Gives the public lets that are a mean over individuals, each with the census that counts those."""
    censuses, means = {symbol(census.name) for census in system.censuses}, {}
    for let in system.lets:
        if isinstance(let.value, Select) and not let.private:
            count, share, otherwise = let.value.args
            if count in censuses and share * count in censuses and otherwise == 0:
                means[let.name] = count.name
    return means
