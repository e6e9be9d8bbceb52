"""Evaluates a claim at two accuracies, and refines until they decide."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from sympy import Expr

from lampdsl.analysis.claims.frame import REPLICAS, SEED, Effort
from lampdsl.analysis.claims.measurer import Measurer
from lampdsl.analysis.claims.resting import OF_THE_SKELETON
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.analysis.claims.verdicts import Found, Verdict, Verdicts
from lampdsl.errors import Diagnostic, LampError
from lampdsl.errors.validation import checked_seed, count, refuse
from lampdsl.model.functions import Both, Either, Equal, Less, LessEqual, Negation
from lampdsl.model.study import vocabulary
from lampdsl.model.study.declarations import Claim, Measure
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.program import Program
from lampdsl.runtime.reporting import Progress, no_progress

_FINEST_RTOL = 1e-12
_MIN_RUNS = 10
# A run of individuals costs as much as a great many others.
_MAX_RUNS, _MAX_RUNS_OF_AGENTS = 10_000, 1_000
_STANDARD_ERRORS = 3
# A rough value may be close to the fine one by luck; less so over runs, where it is biased on purpose.
_ERROR_MARGIN, _BIAS_MARGIN = 10, 2
_ROUNDING, _TIE = 1e-14, 1e-9


class Doubt(IntEnum):
    """Reasons to doubt a verdict, from the least grave."""

    NONE = 0
    TIE = 1
    SAMPLING = 2
    ERROR = 3
    RUN = 4


@dataclass(frozen=True)
class _Finding:
    holds: bool
    doubt: Doubt = Doubt.NONE


def verify(
    program: Program,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> Verdicts:
    """Without `runs`, a claim gets as many as it needs, within a limit."""
    seed = SEED if seed is None else seed
    checked_seed(seed)
    if runs is not None and (runs := count("runs", runs)) < _MIN_RUNS:
        refuse(f"runs must be at least {_MIN_RUNS}, to show a value's Monte Carlo error")
    threads = None if threads is None else count("threads", threads)
    claims, verdicts = program.system.claims, list[Verdict]()
    shared = Runs(
        program, seed=int(seed), threads=threads, progress=lambda _: progress(len(verdicts) / len(claims))
    )
    most = runs or (_MAX_RUNS_OF_AGENTS if program.outline.has_agents else _MAX_RUNS)
    for claim in claims:
        verdicts.append(_settled(claim, shared, Effort(runs=runs or REPLICAS), most))
    return Verdicts(tuple(verdicts))


def _settled(claim: Claim, runs: Runs, effort: Effort, max_runs: int) -> Verdict:
    verdict, doubt = _Trial(claim, runs, effort).verdict()
    if doubt in (Doubt.ERROR, Doubt.TIE) and effort.rtol > _FINEST_RTOL:
        harder = _settled(claim, runs, replace(effort, rtol=_FINEST_RTOL), max_runs)
    elif doubt == Doubt.SAMPLING and effort.runs < max_runs:
        harder = _settled(claim, runs, replace(effort, runs=10 * effort.runs), max_runs)
    else:
        return verdict
    # What is too large or too fine to run leaves the doubt as it was.
    is_beyond_reach = any(note.code == "E403" for note in harder.notes) or doubt != Doubt.SAMPLING
    return verdict if is_beyond_reach and not harder.values else harder


class _Trial:
    def __init__(self, claim: Claim, runs: Runs, effort: Effort) -> None:
        self.claim, self.fine, self.rough = claim, Measurer(runs, effort), Measurer(runs, effort.rough)

    def verdict(self) -> tuple[Verdict, Doubt]:
        claim, fine, span = self.claim, self.fine, self.claim.condition.span
        verdict = Verdict(
            file=span.source.name,
            line=span.line,
            kind=claim.kind,
            text=claim.text,
            condition=claim.condition.text,
        )
        try:
            for measure in (*claim.shown, claim.condition):
                span = measure.span
                if np.isnan(fine.batch(measure.value)).any():
                    fault = fine.faults[0] if fine.faults else Diagnostic("E746", "this is not a number")
                    raise LampError(fault)
            finding = self._finding(claim.condition.value)
            values = tuple(map(self._found, claim.shown))
        except LampError as error:
            fault = error.diagnostics[0]
            also = (("measured here", span),) if fault.span else ()
            fault = replace(fault, span=fault.span or span, related=(*fault.related, *also))
            return replace(verdict, notes=(fault,)), Doubt.NONE
        doubts = (*(w for w in fine.runs.program.outline.warnings if w.span == span), *fine.doubts)
        notes = {(note.code, note.span): replace(note, span=note.span or span) for note in doubts}
        if claim.condition.value.has(
            vocabulary.OverRuns
        ):  # It sets the runs against their skeleton on purpose.
            notes.pop((OF_THE_SKELETON, None), None)
        is_random = fine.uses_runs or fine.uses_one_run
        verdict = replace(
            verdict,
            holds=finding.holds if finding.doubt < Doubt.ERROR else None,
            flagged=finding.doubt != Doubt.NONE,
            values=values,
            runs=fine.effort.runs if fine.uses_runs else REPLICAS if is_random else None,
            seed=fine.runs.seed if is_random else None,
            method="gillespie" if fine.uses_jumps else None,
            notes=(*self._explained(finding.doubt), *notes.values()),
        )
        return verdict, finding.doubt

    def _both(self, value: Expr) -> tuple[Floats, float]:
        """Gives the replicas of the fine value, and the rough value."""
        return self.fine.batch(value)[:, 0], float(self.rough.batch(value)[0, 0])

    def _found(self, measure: Measure) -> Found:
        fine, rough = self._both(measure.value)
        error = 0.0 if fine[0] == rough else abs(float(fine[0]) - rough)
        return Found(measure.text, float(fine[0]), error, _scatter(fine), measure.where)

    def _finding(self, condition: Expr) -> _Finding:
        if isinstance(condition, Negation):
            inner = self._finding(condition.args[0])
            return replace(inner, holds=not inner.holds)
        if isinstance(condition, Both | Either):
            # One part that is false decides an `and`, and one that is true an `or`.
            parts, decisive = list(map(self._finding, condition.args)), isinstance(condition, Either)
            if deciding := [part.doubt for part in parts if part.holds == decisive]:
                return _Finding(decisive, min(deciding))
            return _Finding(not decisive, max(part.doubt for part in parts))
        outcomes, rough = self._both(condition)
        holds, is_mixed = bool(outcomes[0]), len(np.unique(outcomes != 0)) > 1
        if is_mixed and self.fine.uses_one_run:
            return _Finding(holds, Doubt.RUN)
        if isinstance(condition, Less | LessEqual | Equal | vocabulary.Near):
            with np.errstate(all="ignore"):
                return self._comparison(condition, holds)
        if is_mixed:
            return _Finding(holds, Doubt.SAMPLING)
        return _Finding(holds, Doubt.NONE if (rough != 0) == holds and not np.isnan(rough) else Doubt.ERROR)

    def _comparison(self, condition: Expr, holds: bool) -> _Finding:
        (a, rough_a), (b, rough_b), *rest = map(self._both, condition.args)
        tolerance, rough_tolerance = rest[0] if rest else (np.zeros(1), 0.0)
        gap = a - b
        if not np.isfinite(gap[0]):
            return _Finding(holds, Doubt.NONE if (rough_a < rough_b) == (a[0] < b[0]) else Doubt.ERROR)
        room = tolerance + (gap if gap[0] < 0 else -gap)
        size = max(abs(a[0]), abs(b[0]))
        error = abs(gap[0] - (rough_a - rough_b)) + abs(tolerance[0] - rough_tolerance)
        sampling_error = 0.0 if self.fine.uses_one_run else _STANDARD_ERRORS * _scatter(room)
        if room[0] == 0 and not sampling_error and error <= 100 * _ROUNDING * size:
            return _Finding(holds)
        is_biased = self.fine.uses_runs or self.fine.runs.program.outline.has_noise
        error = max(error * (_BIAS_MARGIN if is_biased else _ERROR_MARGIN), _ROUNDING * size)
        if abs(room[0]) > error + sampling_error:
            return _Finding(holds)
        if sampling_error and error <= max(sampling_error, abs(room[0])):
            return _Finding(holds, Doubt.SAMPLING)
        if error <= _TIE * size and not tolerance[0]:
            return _Finding(not isinstance(condition, Less), Doubt.TIE)
        return _Finding(holds, Doubt.ERROR)

    def _explained(self, doubt: Doubt) -> list[Diagnostic]:
        condition, runs = self.claim.condition, self.fine.effort.runs
        if doubt == Doubt.RUN:
            share = np.count_nonzero(self.fine.batch(condition.value))
            code, message = "E747", f"this differs from run to run: it is true in {share} of {REPLICAS} runs"
            hint = "compare an `expected(...)`; that of a condition is its probability"
        elif doubt == Doubt.ERROR:
            code, message = "E747", "the numerical error could decide this either way"
            hint = "widen its margin; if the model is chaotic, compare an average, a peak or an early time"
        elif doubt == Doubt.SAMPLING:
            code, message = "W741", f"after {runs:,} runs, the Monte Carlo error could still reverse this"
            hint = "widen its margin, or give more --runs"
        elif doubt == Doubt.TIE:
            code, message = "W741", "the two sides are too close to tell apart, and were taken as equal"
            hint = "write `a ~ b within 1e-6`, or leave a margin"
        else:
            return []
        return [Diagnostic(code, message, condition.span, hint)]


def _scatter(replicas: Floats) -> float:
    return float(np.std(replicas)) if (replicas != replicas[0]).any() else 0.0
