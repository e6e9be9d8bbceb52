"""A sweep of an ODE over one param, stated once for lampdsl and once, by hand, for its peers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

# From the param's values, rtol and atol to an array for each state, of shape (members, times).
Solve = Callable[[Values, float, float], Sequence[Values] | Values]


@dataclass(frozen=True)
class OdeWork:
    """`rates` and `jacobian` take the time, the param, then the states, as floats or as JAX's tracers.

    Write `antimony` with rate rules, which libRoadRunner runs faster than reactions.
    """

    model: Path
    param: str
    values: Values
    times: Values
    initial: Mapping[str, float]
    rates: Callable[..., Sequence[Any]]
    jacobian: Callable[..., Sequence[Sequence[float]]]
    antimony: str
    stiff: bool
    error_bound: float = 1e-6


@dataclass(frozen=True)
class Method:
    """One way to use a solver. It takes `block` neighbouring members at a time.

    `other_blocks` gives the same numbers with other block sizes; they are timed if this one is near the best.
    """

    name: str
    solve: Solve
    block: int = 1
    other_blocks: Sequence["Method"] = field(default=())
