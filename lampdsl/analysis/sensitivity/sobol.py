"""Sobol indices: SALib chooses the points and shares out the variance, and the engine takes the measure."""

import numpy as np

from lampdsl.analysis.claims.measurer import Measurer
from lampdsl.analysis.findings import Values
from lampdsl.analysis.sensitivity.equilibrium_tracking import FollowingRuns
from lampdsl.analysis.sensitivity.findings import Indices
from lampdsl.analysis.sensitivity.question import Question, notes_of, refuse
from lampdsl.errors import Diagnostic, RunError
from lampdsl.errors.validation import count
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.reporting import Progress

RTOL = 1e-7
SAMPLES = 1024
_MIN_SAMPLES, _MAX_VALUES = 16, 50_000_000
_POINTS_AT_ONCE = 4096
_RESAMPLES, _MAX_RESAMPLED = 500, 5_000_000
_WIDE = 0.15


def find_indices(question: Question, runs: int, samples: int | None, progress: Progress) -> Indices:
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    names, seed, notes = list(question.at), question.runs.seed, list(question.notes)
    size = _checked_size(SAMPLES if samples is None else samples, len(names))
    if samples not in (None, size):
        notes.append(f"The samples were raised to {size:,}, as Sobol points are even only in powers of 2.")
    problem = {"num_vars": len(names), "names": names, "bounds": [list(question.ranges[n]) for n in names]}
    points = sample(problem, size, calc_second_order=False, seed=seed)
    values, measurer = _measured(question, dict(zip(names, points.T, strict=True)), runs, progress)
    if np.ptp(values) <= 10 * RTOL * abs(values).max():
        message = f"{question.measure.text} is {values[0]:.6g} throughout, so it has no variance to share"
        raise RunError(Diagnostic("E673", message, hint="vary other names, or ask of another measure"))
    resamples = int(np.clip(_MAX_RESAMPLED // size, 100, _RESAMPLES))
    # SALib takes the seed 0 for none.
    found = analyze(problem, values / abs(values).max(), False, resamples, seed=seed + 1)
    if max(found["ST_conf"].max(), found["S1_conf"].max()) > _WIDE:
        notes.append("The intervals are wide; four times the samples would halve them.")
    if measurer.uses_runs:
        notes.append(f"Each value rests on {runs:,} runs, with the same seeds.")
    notes += notes_of(measurer.doubts)
    if question.runs.has_spared_workers:
        notes.append("The runs for measures over a window of time were made here, not on the cluster.")
    if isinstance(question.runs, FollowingRuns) and question.runs.has_followed:
        notes.append("Equilibria were followed from known ones, which cannot rule out another stable one.")
    order = np.argsort(-found["ST"], kind="stable")

    def ranked(key: str) -> Values[float]:
        return Values((names[k], float(found[key][k])) for k in order)

    def intervals(key: str) -> Values[tuple[float, float]]:
        halves = ranked(f"{key}_conf")
        return Values((name, (x - halves[name], x + halves[name])) for name, x in ranked(key).items())

    independent = values.reshape(size, -1)[:, [0, -1]]
    return Indices(
        model=question.system.name,
        of=question.measure.text,
        mean=float(independent.mean()),
        sd=float(independent.std()),
        first=ranked("S1"),
        total=ranked("ST"),
        first_intervals=intervals("S1"),
        total_intervals=intervals("ST"),
        ranges=Values((names[k], question.ranges[names[k]]) for k in order),
        _docs=question.docs([names[k] for k in order]),
        samples=size,
        evaluations=len(values),
        seed=seed,
        notes=tuple(notes),
    )


def _checked_size(samples: int, names: int) -> int:
    if (samples := count("samples", samples)) < _MIN_SAMPLES:
        refuse(f"samples must be at least {_MIN_SAMPLES}")
    size = 1 << (samples - 1).bit_length()
    if size * (names + 2) * names > _MAX_VALUES:
        refuse(
            f"{size:,} samples of {names:,} names are too many", "vary fewer names, or take fewer --samples"
        )
    return size


def _measured(
    question: Question, points: dict[str, Floats], runs: int, progress: Progress
) -> tuple[Floats, Measurer]:
    """The indices of the points that happen to work would be wrong, so one failure ends it."""
    values = np.empty(len(next(iter(points.values()))))
    doubts: list[Diagnostic] = []
    for first in range(0, len(values), _POINTS_AT_ONCE):
        some, measurer = slice(first, first + _POINTS_AT_ONCE), question.measurer(RTOL, runs)
        progress(first / len(values))
        values[some] = question.taken(measurer, {name: column[some] for name, column in points.items()})[0]
        if (failed := np.flatnonzero(~np.isfinite(values[some]))).size:
            place = ", ".join(f"{name} = {column[first + failed[0]]:.6g}" for name, column in points.items())
            message = f"{question.measure.text} has no finite value in a part of these ranges"
            message += f", as at {place}" * (not measurer.faults)
            raise question.failure(measurer, message, "narrow them with `--vary NAME=LO:HI`")
        measurer.doubts = doubts = doubts + measurer.doubts
    return values, measurer
