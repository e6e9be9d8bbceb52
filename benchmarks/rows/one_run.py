"""One run at a time, warm, each with a new value of a param."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import lampdsl
from benchmarks.lampdsl_methods import by_simulate
from benchmarks.measuring import Measurement, Race, Target
from benchmarks.ode_race import race_ode
from benchmarks.ode_solvers import SOLVERS, heyoka_methods
from benchmarks.ode_work import DEFAULTS, LADDER, Method, OdeWork
from benchmarks.rows import food_chain, stiff_lamprey


def _race(work: OdeWork, ladder: Sequence[float]) -> list[Measurement]:
    def ours(work: OdeWork) -> list[Method]:
        return [by_simulate(lampdsl.load(work.model), work.param, [*work.initial], work.times, ladder)]

    def by_heyoka(work: OdeWork) -> list[Method]:
        return heyoka_methods(work, blocks=[1])

    peers = {name: SOLVERS[name] for name in ("numbalsoda", "libRoadRunner", "odeint")}
    solvers = {"lampdsl": ours, "heyoka": by_heyoka, **peers}
    return race_ode(replace(work, values=work.values[::64], checked=4), solvers)


def run() -> Iterator[Race]:
    must = Target(1, "libRoadRunner")
    yield Race(
        "`simulate()` of the food chain, with no options", _race(food_chain.WORK, DEFAULTS), must, Target(1)
    )
    yield Race("The stiff lamprey model, with `rtol`", _race(stiff_lamprey.WORK, LADDER), must, Target(1))
