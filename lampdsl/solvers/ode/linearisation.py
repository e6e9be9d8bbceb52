"""The Jacobians of many members, in bounded memory."""

from collections.abc import Iterator

import numpy as np

from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.program import Program
from lampdsl.solvers.members import Members

_ENTRIES_AT_ONCE = 1 << 17


def jacobians(program: Program, members: Members, t: float, states: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yields some members and their [rate, state, member]. A delayed value is taken to be the present one."""
    n, delayed = len(states), list(program.outline.delayed_states)
    size = max(_ENTRIES_AT_ONCE // max(n * n, 1), 1)
    for first in range(0, len(members), size):
        chosen = slice(first, first + size)
        y = states[:, chosen]
        p = {name: value[chosen] if np.ndim(value) else value for name, value in members.params.items()}
        with np.errstate(all="ignore"):
            found = program.module.jacobian(t, y, p, *([y[delayed]] if delayed else []))
        yield chosen, np.broadcast_to(found, (n, n, y.shape[1]))
