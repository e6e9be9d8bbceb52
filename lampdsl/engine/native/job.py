"""Lays a task out in the memory that the steppers read; `steppers/layout.py` describes each field."""

import ctypes
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from lampdsl.engine.native.compilation import KernelCode, kernel, steppers
from lampdsl.engine.native.steppers.layout import LANES, JobMemory, field_kinds
from lampdsl.engine.task import Floats, Ints, Outcome, Task

_KINDS = field_kinds()
_CACHE_LINE = 64
# The explicit method follows a falling species cheaply, so it need hand over to logarithms only late.
_RARITY = 1e-60


def shared_fields(
    task: Task, chosen: Ints, outcome: Outcome, may_give_up: bool
) -> tuple[dict[str, Any], Floats]:
    """The fields that all threads share, and the values of the input rows that no member changes."""
    library, code = kernel(task.program)
    controls, plan = task.controls, code.plan
    n = len(controls.relative)
    rows = [
        *task.members.initial,
        *controls.atol,
        *(np.atleast_1d(task.members.params[p]) for p in code.params),
    ]
    varied = [index for index, row in enumerate(rows) if (row != row[0]).any()]
    inputs = np.zeros(2 * n + code.constant_rows)
    inputs[: len(rows)] = [row[0] for row in rows]
    fields = {
        "n": n,
        **{name: library.address(name) for name in ("rates", "jacobian", "prepare")},
        "uses_time": code.uses_time,
        **_method_fields(task.method, n),
        "fixed_step": task.dt or 0.0,
        "stiff_step_cost": _stiff_step_cost(code, n) if may_give_up else 0.0,
        "entry_count": len(plan.entry_slots),
        **{
            name: getattr(plan, name)
            for name in ("entry_slots", "pivot_rows", "row_starts", "diagonals", "columns")
        },
        "rtol": controls.rtol,
        "relative": controls.relative,
        "memory": controls.memory,
        "is_species": controls.is_species,
        "rarity": _RARITY * (controls.is_species & controls.is_proportional),
        "member_count": len(chosen),
        "varied_count": len(varied),
        "varied_rows": varied,
        "varied_values": [rows[index][chosen] for index in varied],
        "start": task.start,
        "time_count": len(task.times),
        "times": np.append(task.times, np.inf),
        "first_stops": task.stops.first[chosen],
        "stops": task.stops.times,
        "stop_margin": task.stops.margin,
        "slots": task.slots[chosen],
        "slot_count": len(outcome.status),
        "out": outcome.y,
        "out_stride": outcome.y.strides[0] // outcome.y.itemsize,
        "statuses": outcome.status,
        "step_counts": outcome.step_counts,
        "end_times": outcome.end_times,
        "end_states": outcome.end_states,
        "end_peaks": outcome.peaks,
    }
    types = {"floats": np.float64, "ints": np.int64}
    return {
        k: np.asarray(v, types[_KINDS[k]]) if _KINDS[k] in types else v for k, v in fields.items()
    }, inputs


@lru_cache(maxsize=64)
def _method_fields(method: str, n: int) -> dict[str, Any]:
    tableau = steppers().methods[method]
    rows = [np.asarray(row, float) for row in tableau.combinations]
    return {
        "is_implicit": tableau.gamma > 0,
        **{
            name: getattr(tableau, name)
            for name in ("stage_count", "extra_stage_count", "degree", "error_order")
        },
        **{name: getattr(tableau, name) for name in ("safety", "gamma", "nodes", "time_weights")},
        "starts": np.cumsum([0, *map(np.count_nonzero, rows)]),
        "sources": n * np.concatenate([np.flatnonzero(row) for row in rows]),
        "weights": np.concatenate([row[row != 0] for row in rows]),
    }


def _stiff_step_cost(code: KernelCode, n: int) -> float:
    """By counting multiplications, with the rates taken to cost about three for each entry of the Jacobian."""
    plan = code.plan
    rates = 3 * len(plan.entry_slots)
    return (plan.operations + 12 * len(plan.columns) + 12 * rates + 110 * n) / (15 * rates + 150 * n)


def _aligned_zeros(count: int) -> Floats:
    room = np.zeros(count + _CACHE_LINE // 8)
    return room[-room.ctypes.data % _CACHE_LINE // 8 :][:count]


class Job:
    """One thread's memory."""

    def __init__(self, fields: Mapping[str, Any], inputs: Floats) -> None:
        n, implicit = fields["n"], fields["is_implicit"]
        sizes = {
            **dict.fromkeys(("y", "y_new", "trial", "peak", "scratch"), n),
            "inputs": len(inputs),
            "clock": 1,
            "stages": n * (fields["stage_count"] + fields["extra_stage_count"] + 1),
            "dense": n * fields["degree"],
            "slopes": implicit * (fields["entry_count"] + n),
            "factors": implicit * len(fields["columns"]),
        }
        room = _aligned_zeros(sum(sizes.values()) * LANES).reshape(-1, LANES)
        blocks = dict(zip(sizes, np.split(room, np.cumsum([*sizes.values()])[:-1]), strict=True))
        blocks["inputs"][:] = inputs[:, None]
        blocks.update(atol=blocks["inputs"][n:], p=blocks["inputs"][2 * n :])

        self._values = {**fields, **blocks}  # The steppers hold only their addresses.
        self._memory = JobMemory.from_buffer(_aligned_zeros(ctypes.sizeof(JobMemory) // 8))
        for name, kind in _KINDS.items():
            if kind != "lanes":
                value = self._values[name]
                setattr(self._memory, name, value.ctypes.data if isinstance(value, np.ndarray) else value)
        self._memory.member[:] = [-1.0] * LANES
        self.address = ctypes.addressof(self._memory)

    def lane_times(self) -> Floats:
        """How far the members now in the lanes have come."""
        return np.array(self._memory.t)[np.array(self._memory.member) >= 0]
