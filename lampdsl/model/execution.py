"""One step of a discrete model as a map: each state's new value, in the old ones."""

from sympy import Expr

from lampdsl.model.blocks import Assign, Block, Branch
from lampdsl.model.functions import Select
from lampdsl.model.shifting import Shifter, substituted
from lampdsl.model.system import System, symbol


def after(system: System) -> dict[str, Expr]:
    """In params, time and the states before the step; lets are written out, and draws and censuses stay.

    This is the map of a run that goes on: it leaves out `stop`, the events and the individuals.
    """
    shifter = Shifter(system)

    def run(block: Block, values: dict[Expr, Expr]) -> dict[Expr, Expr]:
        values = dict(values)
        for line in block:
            if isinstance(line, Assign):
                values[symbol(line.name)] = substituted(shifter.inlined(line.value), values)
            elif isinstance(line, Branch):
                holds = substituted(shifter.inlined(line.condition), values)
                then, otherwise = run(line.then, values), run(line.otherwise, values)
                values = {name: Select(holds, then[name], otherwise[name]) for name in values}
        return values

    block = tuple(line for step in system.steps for line in step.block)
    values = run(block, {state.symbol: state.symbol for state in system.states})
    return {state.name: values[state.symbol] for state in system.states}
