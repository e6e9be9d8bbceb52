"""Lays a task out in the memory that the steppers read; `steppers/layout.py` describes each field."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from lampdsl.engine import cache, tableaus
from lampdsl.engine.native.compilation import Kernel, kernel
from lampdsl.engine.native.memory import Memory, row_blocks
from lampdsl.engine.native.simd.kinds import LANES
from lampdsl.engine.native.sparse_plan import SparsePlan, plan_factors
from lampdsl.engine.native.steppers.layout import Job
from lampdsl.engine.program import Program
from lampdsl.engine.task import Floats, Ints, Outcome, Task

# The explicit method follows a falling species cheaply, so it need hand over to logarithms only late.
_RARITY = 1e-60


@dataclass(frozen=True)
class Details:
    uses_time: bool
    plan: SparsePlan


def _describe(program: Program, lanes: int) -> tuple[Any, Details]:
    from lampdsl.codegen.kernel import kernel_source

    equations = program.equations
    slopes = equations.time_derivatives
    by_time = [slopes.get(row, equations.graph.const(0)) for row in range(len(equations.states)) if slopes]
    functions = {"rates": equations.rates, "jacobian": [*equations.jacobian.values(), *by_time]}
    plan = plan_factors(len(equations.states), tuple(equations.jacobian))
    return kernel_source(equations, functions, ["t"], lanes), Details(bool(slopes), plan)


def model_kernel(program: Program) -> Kernel:
    return kernel(program, _describe)


def shared_fields(
    task: Task, chosen: Ints, outcome: Outcome, may_give_up: bool
) -> tuple[dict[str, Any], Floats]:
    """The fields that all threads share, and the values of the input rows that no member changes."""
    code = model_kernel(task.program)
    controls, plan = task.controls, code.details.plan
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
        **{name: code.address(name) for name in ("rates", "jacobian", "prepare")},
        "uses_time": code.details.uses_time,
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
    return fields, inputs


@lru_cache(maxsize=64)
def _method_fields(method: str, n: int) -> dict[str, Any]:
    tableau = cache.cached(
        cache.key_of(cache.fingerprint(("engine/tableaus.py",), ("scipy",)), method),
        lambda: tableaus.named(method),
    )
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


def _stiff_step_cost(code: Kernel, n: int) -> float:
    """By counting multiplications, with the rates taken to cost about three for each entry of the Jacobian."""
    plan = code.details.plan
    rates = 3 * len(plan.entry_slots)
    return (plan.operations + 12 * len(plan.columns) + 12 * rates + 110 * n) / (15 * rates + 150 * n)


def thread_memory(fields: Mapping[str, Any], inputs: Floats) -> Memory:
    n, implicit = fields["n"], fields["is_implicit"]
    blocks = row_blocks(
        {
            **dict.fromkeys(("y", "y_new", "trial", "peak", "scratch"), n),
            "inputs": len(inputs),
            "clock": 1,
            "stages": n * (fields["stage_count"] + fields["extra_stage_count"] + 1),
            "dense": n * fields["degree"],
            "slopes": implicit * (fields["entry_count"] + n),
            "factors": implicit * len(fields["columns"]),
        }
    )
    blocks["inputs"][:] = inputs[:, None]
    memory = Memory(Job, {**fields, **blocks, "atol": blocks["inputs"][n:], "p": blocks["inputs"][2 * n :]})
    memory.fields.member[:] = [-1.0] * LANES
    return memory
