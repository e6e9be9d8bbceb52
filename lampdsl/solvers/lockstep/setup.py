"""Lays members out in the memory that the steppers read, and runs them on threads."""

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from lampdsl.codegen.kernels.lockstep.abi import Shape
from lampdsl.runtime.compilation import Kernel, Stepper, kernel
from lampdsl.runtime.memory import Memory, row_blocks, run_on_threads
from lampdsl.runtime.program import Program
from lampdsl.runtime.simd.kinds import LANES
from lampdsl.runtime.waiting import while_reporting
from lampdsl.solvers.constants import GRID_SNAP, STOP_MARGIN, Status
from lampdsl.solvers.discontinuities import find_stops
from lampdsl.solvers.lockstep.steppers.workspace import CLOCK, SHOCKS_AT_ONCE, Job
from lampdsl.solvers.ode.fallbacks import Problem
from lampdsl.solvers.task import Floats, Members, Outcome, Progress

_SOURCES = ("solvers/lockstep/steppers",)
_MAPS = Stepper("lampdsl.solvers.lockstep.steppers.maps", "iterate", _SOURCES)
_NOISE = Stepper("lampdsl.solvers.lockstep.steppers.sde", "diffuse", _SOURCES)

MOST_RECORD_BYTES = 2**30
_FIRST_RECORDS = 1024
_ROUND_FLAGS = 5
# So few members, for so many steps, repay functions of their own that leave the other lanes out.
_FEW, _LONG = 8, 100_000


class Ending(Outcome):
    """Also, as [row, member]: the marks of `Shape`, the peaks of `pace`, and a failed step's inputs."""

    def __init__(self, y: Floats, shape: Shape) -> None:
        super().__init__(y)
        members = y.shape[1]
        self.marks = np.zeros((shape.mark_count, members))
        self.paces = np.zeros((2, members))
        self.inputs = np.zeros((shape.input_count, members))
        self.shape = shape


def _describe(program: Program, lanes: int, method: str, used: int) -> tuple[Any, Shape]:
    from lampdsl.codegen.kernels.lockstep.kernel import functions_of

    functions = functions_of(program, method)
    return functions.source(lanes, used), functions.shape


def method_of(problem: Problem) -> str:
    return "platen" if problem.settings.method == "auto" else problem.settings.method


def march(problem: Problem, members: Members, y: Floats, progress: Progress, loudness: float = 1.0) -> Ending:
    """Fills `y`, which is [row, member, time]."""
    stepper = _MAPS if problem.program.outline.is_discrete else _NOISE
    steps = (problem.times[-1] - problem.start) / (problem.settings.dt or 1.0)
    used = _FEW if len(members) <= _FEW and steps >= _LONG else LANES
    function, code = while_reporting(
        lambda: (stepper.load(), kernel(problem.program, _describe, method_of(problem), used)),
        lambda: progress(math.nan),
    )
    work = _Work(problem, members, code, loudness)
    records = min(_FIRST_RECORDS, work.most_records)
    while True:
        ending = Ending(y, code.details)
        work.run(function, ending, records, progress)
        # A lag has outgrown the records. More of them change no member that did not need them.
        if not (ending.status == Status.FORGOTTEN).any() or records >= work.most_records:
            ending.fill_rest(problem.times)
            return ending
        records = min(4 * records, work.most_records)


@dataclass(frozen=True)
class _Work:
    problem: Problem
    members: Members
    code: Kernel
    loudness: float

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
    def most_records(self) -> int:
        return 2 ** int(math.log2(MOST_RECORD_BYTES / (16 * LANES * max(len(self.kept), 1))))

    def run(self, function: Any, ending: Ending, records: int, progress: Progress) -> None:
        count, queue = len(self.members), np.zeros(2, np.int64)
        given, varied = self._member_fields()
        fields = {**self._model_fields(), **self._clock_fields(), **varied, **_result_fields(ending)}
        fields |= {"queue": queue, "record_count": records}
        jobs = [
            self._memory(fields, given) for _ in range(min(self.problem.settings.threads, -(-count // LANES)))
        ]

        def report() -> None:
            times = [
                t for job in jobs for t, alive in zip(job.fields.t, job.fields.alive, strict=True) if alive
            ]
            under_way = sum(t - self.problem.start for t in times) / (self.span or 1.0)
            progress((np.count_nonzero(ending.status) + under_way) / count)

        run_on_threads(function, jobs, queue, report)

    def _model_fields(self) -> dict[str, Any]:
        shape, states = self.code.details, self.problem.program.outline.states
        lowest = [0.0 if state.kind == "species" else -sys.float_info.max for state in states]
        return {
            **self.code.addresses(Job),
            **{
                name: getattr(shape, name)
                for name in ("may_stop", "held_count", "noise_count", "delay_depth", "has_history", "extras")
            },
            "n": len(states),
            "uses_time": shape.uses_time,
            "carried": len(states) + shape.mark_count,
            "lowest": lowest + [0.0] * shape.mark_count,
            "is_watching": "watch" in shape.functions,
            "has_stride": "stride" in shape.functions,
            "input_count": shape.input_count,
            "delay_count": len(shape.delayed),
            "delay_slots": [*map(self.kept.index, shape.delayed)],
            "kept_count": len(self.kept),
            "kept": self.kept,
            "extra_count": len(shape.extras),
        }

    def _clock_fields(self) -> dict[str, Any]:
        problem, start, end = self.problem, self.problem.start, self.problem.times[-1]
        stops = None
        if problem.program.outline.has_noise and self.span:
            stops = find_stops(problem.program, self.members, start, end, with_landmarks=True)
        return {
            "start": start,
            "time_count": len(problem.times),
            "times": np.ascontiguousarray(problem.times),
            "dt": self.dt,
            "snap": GRID_SNAP * min(self.dt, self.span) + 2 * STOP_MARGIN * max(abs(start), abs(end)),
            "loudness": self.loudness,
            "first_stops": stops.first if stops else np.zeros(len(self.members), np.int64),
            "stops": stops.times if stops else [end],
            "stop_share": STOP_MARGIN if stops and stops.margin else 0.0,
            "stop_margin": stops.margin if stops else 0.0,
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
        n, noises, delays, held = (fields[key] for key in ("n", "noise_count", "delay_count", "held_count"))
        blocks = row_blocks(
            {
                "initial": n,
                "p": self.code.constant_rows,
                "inputs": len(CLOCK),
                "shocks": noises,
                "delayed": delays,
                "next_delayed": delays,
                "held": held,
                "drawn": SHOCKS_AT_ONCE * noises,
                "y": fields["carried"],
                "y_new": fields["carried"] + held + _ROUND_FLAGS,
                "scratch": max(2, 2 * delays, SHOCKS_AT_ONCE * noises),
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
        return Memory(Job, {**fields, **blocks})


def _result_fields(ending: Ending) -> dict[str, Any]:
    return {
        "out": ending.y,
        "out_stride": ending.y.strides[0] // ending.y.itemsize,
        "statuses": ending.status,
        "culprits": ending.culprits,
        "end_times": ending.end_times,
        "end_states": ending.end_states,
        "end_marks": ending.marks,
        "end_paces": ending.paces,
        "end_inputs": ending.inputs,
    }
