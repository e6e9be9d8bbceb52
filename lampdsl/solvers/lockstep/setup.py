"""Lays members out in the memory that the steppers read, and runs them on threads."""

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from lampdsl.codegen.kernels.lockstep.abi import Details
from lampdsl.runtime.compilation import Kernel, Stepper, kernel
from lampdsl.runtime.memory import Memory, row_blocks, run_on_threads
from lampdsl.runtime.program import Program
from lampdsl.runtime.simd.kinds import LANES
from lampdsl.runtime.waiting import while_reporting
from lampdsl.solvers.constants import GRID_SNAP, TSTOP_MARGIN, Status
from lampdsl.solvers.discontinuities import find_tstops
from lampdsl.solvers.lockstep.steppers.workspace import CLOCK, INCREMENTS_AT_ONCE, Workspace
from lampdsl.solvers.ode.fallbacks import Problem
from lampdsl.solvers.task import Floats, Members, Outcome, Progress

_SOURCES = ("solvers/lockstep/steppers",)
_MAPS = Stepper("lampdsl.solvers.lockstep.steppers.maps", "iterate_map", _SOURCES)
_NOISE = Stepper("lampdsl.solvers.lockstep.steppers.sde", "integrate_sde", _SOURCES)

MAX_RECORD_BYTES = 2**30
_FIRST_RECORDS = 1024
_ROUND_FLAGS = 5
# So few members, for so many steps, repay functions of their own that leave the other lanes out.
_FEW, _LONG = 8, 100_000


class Ending(Outcome):
    """Adds the zero flags, the peaks of `fastest_rate`, and a failed step's inputs."""

    def __init__(self, y: Floats, shape: Details) -> None:
        super().__init__(y)
        members = y.shape[1]
        self.zero_flags = np.zeros((shape.flag_count, members))
        self.fastest_rates = np.zeros((2, members))
        self.inputs = np.zeros((shape.input_count, members))
        self.shape = shape


def _describe(program: Program, lanes: int, method: str, used: int) -> tuple[Any, Details]:
    from lampdsl.codegen.kernels.lockstep.kernel import functions_of

    functions = functions_of(program, method)
    return functions.source(lanes, used), functions.shape


def method_of(problem: Problem) -> str:
    return "platen" if problem.settings.method == "auto" else problem.settings.method


def march(
    problem: Problem, members: Members, y: Floats, progress: Progress, noise_scale: float = 1.0
) -> Ending:
    """Fills `y`, which is [row, member, time]."""
    stepper = _MAPS if problem.program.outline.is_discrete else _NOISE
    steps = (problem.times[-1] - problem.start) / (problem.settings.dt or 1.0)
    used = _FEW if len(members) <= _FEW and steps >= _LONG else LANES
    function, code = while_reporting(
        lambda: (stepper.load(), kernel(problem.program, _describe, method_of(problem), used)),
        lambda: progress(math.nan),
    )
    work = _Work(problem, members, code, noise_scale)
    records = min(_FIRST_RECORDS, work.max_records)
    while True:
        ending = Ending(y, code.details)
        work.run(function, ending, records, progress)
        # A lag has outgrown the records. More of them change no member that did not need them.
        if not (ending.status == Status.HISTORY_TOO_SHORT).any() or records >= work.max_records:
            ending.fill_rest(problem.times)
            return ending
        records = min(4 * records, work.max_records)


@dataclass(frozen=True)
class _Work:
    problem: Problem
    members: Members
    code: Kernel
    noise_scale: float

    @property
    def span(self) -> float:
        return float(self.problem.times[-1] - self.problem.start)

    @property
    def dt(self) -> float:
        return self.problem.settings.dt or 1.0

    @property
    def kept(self) -> list[int]:
        return sorted(set(self.code.details.delayed))

    @property
    def max_records(self) -> int:
        return 2 ** int(math.log2(MAX_RECORD_BYTES / (16 * LANES * max(len(self.kept), 1))))

    def run(self, function: Any, ending: Ending, records: int, progress: Progress) -> None:
        count, queue = len(self.members), np.zeros(2, np.int64)
        given, varied = self._member_fields()
        fields = {**self._model_fields(), **self._clock_fields(), **varied, **_result_fields(ending)}
        fields |= {"queue": queue, "record_count": records}
        workspaces = [
            self._memory(fields, given) for _ in range(min(self.problem.settings.threads, -(-count // LANES)))
        ]

        def report() -> None:
            times = [
                t for ws in workspaces for t, alive in zip(ws.fields.t, ws.fields.alive, strict=True) if alive
            ]
            under_way = sum(t - self.problem.start for t in times) / (self.span or 1.0)
            progress((np.count_nonzero(ending.status) + under_way) / count)

        run_on_threads(function, workspaces, queue, report)

    def _model_fields(self) -> dict[str, Any]:
        shape, states = self.code.details, self.problem.program.outline.states
        lowest = [0.0 if state.kind == "species" else -sys.float_info.max for state in states]
        return {
            **self.code.addresses(Workspace),
            **{
                name: getattr(shape, name)
                for name in (
                    "may_stop",
                    "discrete_count",
                    "noise_count",
                    "delay_depth",
                    "has_history",
                    "extras",
                )
            },
            "n": len(states),
            "uses_time": shape.uses_time,
            "carried": len(states) + shape.flag_count,
            "lowest": lowest + [0.0] * shape.flag_count,
            "is_watching": "watch" in shape.functions,
            "has_unrolled_steps": "unrolled_steps" in shape.functions,
            "input_count": shape.input_count,
            "delay_count": len(shape.delayed),
            "delay_slots": [*map(self.kept.index, shape.delayed)],
            "kept_count": len(self.kept),
            "kept": self.kept,
            "extra_count": len(shape.extras),
        }

    def _clock_fields(self) -> dict[str, Any]:
        problem, start, end = self.problem, self.problem.start, self.problem.times[-1]
        tstops = None
        if problem.program.outline.has_noise and self.span:
            tstops = find_tstops(problem.program, self.members, start, end, with_landmarks=True)
        return {
            "start": start,
            "time_count": len(problem.times),
            "times": np.ascontiguousarray(problem.times),
            "dt": self.dt,
            "snap": GRID_SNAP * min(self.dt, self.span) + 2 * TSTOP_MARGIN * max(abs(start), abs(end)),
            "noise_scale": self.noise_scale,
            "first_tstops": tstops.first if tstops else np.zeros(len(self.members), np.int64),
            "tstops": tstops.times if tstops else [end],
            "tstop_share": TSTOP_MARGIN if tstops and tstops.margin else 0.0,
            "tstop_margin": tstops.margin if tstops else 0.0,
        }

    def _member_fields(self) -> tuple[Floats, dict[str, Any]]:
        """Also the first member's initial values and params, which stand for those that do not vary."""
        members = self.members
        rows = [*members.initial, *(np.atleast_1d(members.params[name]) for name in self.code.params)]
        varied = [index for index, row in enumerate(rows) if len(row) > 1 and (row != row[0]).any()]
        runs = np.zeros(len(members), np.int64) if members.runs is None else members.runs
        return np.array([row[0] for row in rows], float), {
            "member_count": len(members),
            "runs": np.ascontiguousarray(runs),
            "varied_count": len(varied),
            "varied_rows": varied,
            "varied_values": [rows[index] for index in varied],
        }

    def _memory(self, fields: dict[str, Any], given: Floats) -> Memory:
        n, noises, delays, held = (
            fields[key] for key in ("n", "noise_count", "delay_count", "discrete_count")
        )
        blocks = row_blocks(
            {
                "initial": n,
                "p": self.code.constant_rows,
                "inputs": len(CLOCK),
                "increments": noises,
                "delayed": delays,
                "next_delayed": delays,
                "held": held,
                "drawn": INCREMENTS_AT_ONCE * noises,
                "y": fields["carried"],
                "y_new": fields["carried"] + held + _ROUND_FLAGS,
                "scratch": max(2, 2 * delays, INCREMENTS_AT_ONCE * noises),
                "rest": noises,
                "ends": 2,
                "records": 2 * fields["record_count"] * fields["kept_count"],
            }
        )
        blocks["initial"][:], blocks["p"][: len(given) - n] = given[:n, None], given[n:, None]
        for name, value in {
            "t.seed": self.problem.seed,
            "t.start": self.problem.start,
            "t.span": self.span,
        }.items():
            blocks["inputs"][CLOCK.index(name)] = value
        return Memory(Workspace, {**fields, **blocks})


def _result_fields(ending: Ending) -> dict[str, Any]:
    return {
        "out": ending.y,
        "out_stride": ending.y.strides[0] // ending.y.itemsize,
        "statuses": ending.status,
        "culprits": ending.culprits,
        "end_times": ending.end_times,
        "end_states": ending.end_states,
        "end_zero_flags": ending.zero_flags,
        "end_fastest_rates": ending.fastest_rates,
        "end_inputs": ending.inputs,
    }
