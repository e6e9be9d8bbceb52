"""The last rewriting of a System before it is lowered."""

from dataclasses import replace

from sympy import S

from lampdsl.errors import Span
from lampdsl.model.canonical import symbols_in
from lampdsl.model.system import START, Param, System
from lampdsl.model.transforms.cancellation import without_cancellation
from lampdsl.model.transforms.net_flows import with_net_flows


def runnable(system: System, nodes: int) -> System:
    """Distributed delays become sums over plain ones, and the run's start a param that the engine sets.

    Sums that would lose their digits take another form.
    """
    if system.integrals:
        from lampdsl.model.transforms.quadrature import with_quadrature

        system = with_quadrature(system, nodes)
    system = without_cancellation(with_net_flows(system))
    values = [
        *(quantity.value for quantity in system.quantities.values()),
        *(state.rate for state in system.states),
        *(delay.lag for delay in system.delays),
    ]
    if START not in symbols_in(values):
        return system
    first = system.time[0] if system.time else S.Zero
    start = Param(
        name=START.name, value=first, span=Span(system.sources[0], 0, 0), doc="start of the run", private=True
    )
    return replace(system, params=(*system.params, start))
