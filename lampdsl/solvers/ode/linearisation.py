"""The Jacobians of many members, in bounded memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lampdsl.codegen.abi import MAX_JACOBIAN_ENTRIES
from lampdsl.errors.validation import refuse
from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.runtime.program import Program
from lampdsl.solvers.members import Members

_ENTRIES_AT_ONCE = 1 << 17
_ENTRIES_IN_A_ROW = 16


def has_jacobian(program: Program) -> bool:
    return not program.outline.is_large or program.form(
        "has jacobian", lambda: program.equations.has_jacobian
    )


def require_jacobian(program: Program, method: str) -> None:
    if not has_jacobian(program):
        message = (
            f"the method {method} needs the Jacobian, which here has over {MAX_JACOBIAN_ENTRIES:,} entries"
        )
        refuse(message, "leave out --method, or use fewer states that all depend on each other", "E401")


def jacobians(program: Program, members: Members, t: float, states: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yields some members and their [rate, state, member]. A delayed value is taken to be the present one."""
    n = len(states)
    for chosen, arguments in _in_parts(program, members, t, states, n * n):
        with np.errstate(all="ignore"):
            found = program.module.jacobian(*arguments)
        yield chosen, np.broadcast_to(found, (n, n, arguments[1].shape[1]))


@np.errstate(all="ignore")
def lone_jacobian(program: Program, members: Members, t: float, states: Floats) -> Floats | None:
    """Gives the Jacobian of a lone member of a small model, and else None.

    NumPy computes ten times as fast on numbers as on arrays of one.
    """
    if len(members) > 1 or program.outline.is_large or program.outline.delays:
        return None
    return program.module.jacobian(t, states[:, 0], members.params_of(0))


def entries(
    program: Program, members: Members, t: float, states: Floats
) -> Iterator[tuple[slice, Ints, Ints, Floats]]:
    """Yields some members, and the rows, the columns and the [entry, member] of a large model's Jacobians."""
    module = program.module
    for chosen, arguments in _in_parts(program, members, t, states, _ENTRIES_IN_A_ROW * len(states)):
        with np.errstate(all="ignore"):
            rows, columns, values = module._entries(*module._jacobian(*arguments))
        yield chosen, rows, columns, values


def diagonals(program: Program, members: Members, t: float, states: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yields some members and the entries on their diagonals, as [entry, member]."""
    if not program.outline.is_large:
        for chosen, matrices in jacobians(program, members, t, states):
            yield chosen, np.einsum("iim->im", matrices)
    elif has_jacobian(program):
        for chosen, rows, columns, values in entries(program, members, t, states):
            yield chosen, values[rows == columns]


def _in_parts(
    program: Program, members: Members, t: float, states: Floats, entry_count: int
) -> Iterator[tuple[slice, tuple[Any, ...]]]:
    """Yields some members, and the arguments of the module's functions for them."""
    size, delayed = max(_ENTRIES_AT_ONCE // max(entry_count, 1), 1), list(program.outline.delayed_states)
    for first in range(0, len(members), size):
        chosen = slice(first, first + size)
        y = states[:, chosen]
        p = {name: value[chosen] if np.ndim(value) else value for name, value in members.params.items()}
        yield chosen, (t, y, p, *([y[delayed]] if delayed else []))
