"""A sweep of an ODE over one param, stated once for lampdsl and once, by hand, for its peers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
# From the time, the param and then the states, to a tuple of their rates.
Rates = Callable[..., tuple[Any, ...]]

LADDER = tuple(10 ** (-quarter / 4) for quarter in range(16, 49))  # rtol, from 1e-4 to 1e-12
# The ladder of a call that gives no tolerance.
DEFAULTS = (0.0,)


@dataclass(frozen=True)
class OdeWork:
    """`rates` takes the module whose `sin` and `exp` suit a solver's numbers. `jacobian` is for floats.

    Write `antimony` with rate rules, which libRoadRunner runs faster than reactions.
    """

    model: Path
    param: str
    values: Values
    times: Values
    initial: Mapping[str, float]
    rates: Callable[[Any], Rates]
    jacobian: Callable[..., Any]
    antimony: str
    stiff: bool
    checked: int = 64
    atol_over_rtol: float = 1e-2

    @property
    def start(self) -> Values:
        return np.array([*self.initial.values()], float)


@dataclass(frozen=True)
class Method:
    """One way to use a solver. It takes `block` neighbouring members at a time.

    `solve` takes the param's values, rtol and atol. `arrange`, which is not timed, turns its result into
    [state, member, time]. `other_blocks` are timed at the same tolerance, if this one is near the best.
    """

    name: str
    solve: Callable[[Values, float, float], Any]
    block: int = 1
    other_blocks: Sequence["Method"] = ()
    ladder: Sequence[float] = LADDER
    arrange: Callable[[Any], Values] = np.asarray


def one_by_one(
    name: str, run: Callable[[float, float, float], Any], ladder: Sequence[float] = LADDER
) -> Method:
    """`run` gives one member's values, as [time, state]."""

    def solve(values: Values, rtol: float, atol: float) -> list[Any]:
        return [run(value, rtol, atol) for value in values.tolist()]

    return Method(name, solve, ladder=ladder, arrange=lambda found: np.transpose(found, (2, 0, 1)))
