"""Lays a task out in the memory that the steppers read; `steppers/layout.py` describes each field."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from lampdsl.codegen.kernels.ode.kernel import model_kernel
from lampdsl.codegen.kernels.ode.taylor import abi as taylor
from lampdsl.runtime.compilation import Kernel
from lampdsl.runtime.memory import Memory, row_blocks
from lampdsl.runtime.simd.kinds import LANES
from lampdsl.solvers.constants import LONGEST_STEP, RAREST
from lampdsl.solvers.ode import tableaus
from lampdsl.solvers.ode.native import routines
from lampdsl.solvers.ode.native.steppers.workspace import CLOCK, PER_STEP, SPAN_ROWS, TRACKER_ROWS, Workspace
from lampdsl.solvers.task import Floats, Ints, Outcome, Task

# The explicit method follows a falling species cheaply, so it need hand over to logarithms only late.
_RARITY = 1e-60
_PLAN_FIELDS = ("entry_slots", "pivot_rows", "row_starts", "diagonals", "columns")
# A Taylor step does the work of about this many of DOP853, beside which the stiff method is weighed.
_TAYLOR_GAIN = 2.5
_ROUND_FLAGS = 5


def code_fields(task: Task, may_give_up: bool) -> dict[str, Any]:
    """The fields that follow from the model and the method. This may wait for the compiler."""
    code = model_kernel(task.program)
    details, method = code.details, _method_fields(task.method)
    return {
        **details.fields,
        **method,
        **code.addresses(Workspace),
        **routines.addresses(details, task.method),
        **{name: getattr(details.plan, name) for name in _PLAN_FIELDS},
        "entry_count": len(details.plan.entry_slots),
        "stiff_step_cost": _stiff_step_cost(code, task.method) if may_give_up else 0.0,
        "record_size": PER_STEP + 1 + details.fields["kept_count"] * (method["degree"] + 1),
    }


def batch_fields(task: Task, chosen: Ints, outcome: Outcome) -> tuple[dict[str, Any], Floats]:
    """The other fields that all threads share, and the values of the input rows that no member changes."""
    code, controls, members = model_kernel(task.program), task.controls, task.members
    given = [*members.initial, *controls.atol, *(members.params[name] for name in code.params)]
    clock = 2 * len(members.initial) + code.constant_rows
    known = {"t.start": task.start, "t.span": task.times[-1] - task.start, "t.seed": task.seed}
    known |= {"t.run": 0 if members.runs is None else members.runs}
    rows = dict(enumerate(given)) | {clock + CLOCK.index(name): value for name, value in known.items()}
    arrays = {row: value for row, value in rows.items() if isinstance(value, np.ndarray) and value.ndim}
    varied = [row for row, value in arrays.items() if np.count_nonzero(value != value[0])]
    fields = code.details.fields
    inputs = np.zeros(
        clock + len(CLOCK) + fields["discrete_count"] + fields["delay_count"] + 2 * fields["watched_count"]
    )
    inputs[list(rows)] = [value[0] if row in arrays else value for row, value in rows.items()]
    is_checked = controls.is_species & (~controls.is_proportional | bool(task.dt))
    return {
        "clock_row": clock,
        "fixed_step": task.dt or 0.0,
        "rtol": controls.rtol,
        "allowance": controls.allowance,
        "relative": controls.relative,
        "memory": controls.memory,
        "is_species": controls.is_species,
        "rarity": _RARITY * (controls.is_species & controls.is_proportional),
        "needs_dense": code.details.has_watch or bool(is_checked.any()),
        "member_count": len(chosen),
        "slice_steps": 2**62,
        "varied_count": len(varied),
        "varied_rows": varied,
        "varied_values": [rows[row][chosen] for row in varied],
        "start": task.start,
        "end": task.times[-1],
        "time_count": len(task.times),
        "times": np.append(task.times, np.inf),
        "first_tstops": task.tstops.first[chosen],
        "tstops": task.tstops.times,
        "is_blurred": task.tstops.is_blurred,
        "tstop_margin": task.tstops.margin,
        "slots": task.slots[chosen],
        "slot_count": len(outcome.status),
        "out": outcome.y,
        "out_stride": outcome.y.strides[0] // outcome.y.itemsize,
        "statuses": outcome.status,
        "culprits": outcome.culprits,
        "step_counts": outcome.step_counts,
        "end_times": outcome.end_times,
        "end_states": outcome.end_states,
        "end_peaks": outcome.peaks,
        "end_delays": outcome.end_delays,
    }, inputs


@lru_cache(maxsize=8)
def _method_fields(method: str) -> dict[str, Any]:
    tableau, explicit = tableaus.named(method), tableaus.EXPLICIT
    earlier = explicit[: explicit.index(method)] if method in explicit else ()
    names = ("stage_count", "extra_stage_count", "degree", "error_order", "safety", "gamma", "nodes")
    return {
        "is_implicit": tableau.gamma > 0,
        "is_series": method == "taylor",
        "first_combination": sum(len(tableaus.named(each).combinations) for each in earlier),
        **{name: getattr(tableau, name) for name in (*names, "time_weights")},
    }


def _stiff_step_cost(code: Kernel, method: str) -> float:
    """By counting multiplications, taking the rates to cost about three for each entry of the Jacobian."""
    plan, n = code.details.plan, max(code.details.fields["n"], 1)
    rates = 3 * len(plan.entry_slots)
    explicit = (15 * rates + 150 * n) / (_TAYLOR_GAIN if method == "taylor" else 1)
    return (plan.operations + 12 * len(plan.columns) + 12 * rates + 110 * n) / explicit


def thread_memory(fields: Mapping[str, Any], inputs: Floats) -> Memory:
    n, implicit, degree = fields["n"], fields["is_implicit"], fields["degree"]
    delays, lags, held = fields["delay_count"], fields["lag_count"], fields["discrete_count"]
    blocks = row_blocks(
        {
            **taylor.taylor_blocks(n if fields["is_series"] else 0),
            **dict.fromkeys(("y", "peak", "y_new"), n),
            "stages": n * (fields["stage_count"] + fields["extra_stage_count"] + 1),
            "dense": n * degree,
            "trial": n + fields["extra_count"],
            "output_time": 1,
            "until": 1,
            "inputs": len(inputs),
            "scratch": implicit * n,
            "slopes": implicit * (fields["entry_count"] + n),
            "factors": implicit * len(fields["columns"]),
            "results": n + held + _ROUND_FLAGS,
            "lows": 2 * fields["watched_count"],
            "lag": lags,
            "history_values": delays,
            "spans": lags * SPAN_ROWS,
            "cached_steps": delays * (degree + 1),
            "guess": fields["kept_count"] * degree,
            "trackers": fields["tracked_count"] * TRACKER_ROWS,
        }
    )
    blocks["inputs"][:] = inputs[:, None]
    if fields["is_series"]:
        _set_taylor_rows(fields, blocks)
    first_held = fields["clock_row"] + len(CLOCK)
    starts = {"atol": n, "p": 2 * n, "clock": fields["clock_row"], "held": first_held}
    starts |= {"delayed": first_held + held, "bounds": first_held + held + delays}
    # Members fill the lowest lanes first, so the others need no past.
    slots = fields["capacity"] * min(LANES, fields["member_count"]) * (delays > 0)
    rings = {"records": np.empty(slots * fields["record_size"]), "breakpoints": np.empty(2 * slots)}
    cursors = {name: np.zeros(LANES, np.int64) for name in ("places", "outputs")}
    views = {name: blocks["inputs"][row:] for name, row in starts.items()}
    memory = Memory(Workspace, {**fields, **blocks, **views, **rings, **cursors})
    memory.fields.member[:] = [-1.0] * LANES
    return memory


def _set_taylor_rows(fields: Mapping[str, Any], blocks: Mapping[str, Floats]) -> None:
    """Those that are the same for all members."""
    frame, limits = blocks["frame"], blocks["limits"].reshape(taylor.LIMIT_KINDS, -1, LANES)
    frame[taylor.LONGEST] = LONGEST_STEP * (fields["end"] - fields["start"])
    frame[taylor.ALLOWANCE] = fields["allowance"]
    by_state = {
        taylor.RELATIVE: fields["rtol"] * fields["relative"],
        taylor.MEMORY: fields["memory"],
        taylor.RARITY: fields["rarity"],
        taylor.RAREST: np.where(fields["rarity"], RAREST, -np.inf),
        taylor.LOWEST: np.where(fields["is_species"], 0.0, -np.inf),
    }
    for kind, values in by_state.items():
        limits[kind] = values[:, None]
