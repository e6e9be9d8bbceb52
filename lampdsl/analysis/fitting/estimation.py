"""A fit from end to end."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from lampdsl.analysis.fitting import timing, warnings
from lampdsl.analysis.fitting.data_source import Data, Reading
from lampdsl.analysis.fitting.findings import Comparison, Estimates
from lampdsl.analysis.fitting.observations import Provenance, read_observations
from lampdsl.analysis.fitting.optimisation import Optimum
from lampdsl.analysis.fitting.prediction import Predictor, obstacle_to_exact_derivatives
from lampdsl.analysis.fitting.residuals import Objective
from lampdsl.analysis.fitting.scales import SCALES, checked_scale
from lampdsl.analysis.fitting.scenario_text import scenario_text
from lampdsl.analysis.fitting.search import search
from lampdsl.analysis.fitting.uncertainty import Uncertainty
from lampdsl.analysis.fitting.unknowns import Space, free_names, set_free
from lampdsl.errors import Diagnostic, RunError
from lampdsl.errors.validation import count, refuse
from lampdsl.runtime.program import Program
from lampdsl.runtime.reporting import Progress
from lampdsl.simulation.run_options import Options, with_seed
from lampdsl.solvers.dispatch import is_random

_MAX_STARTS = 1_000_000


@dataclass(frozen=True)
class Request:
    """It holds the call as the user gave it. The seed of the `options` draws the starts."""

    free: str | Iterable[str]
    scale: str
    start: float | None
    until: float | None
    starts: int
    bounded: bool
    options: Options


def estimate(
    program: Program, data: Data, reading: Reading, request: Request, progress: Progress
) -> Estimates:
    _check(program, request)
    names, scale = free_names(program, request.free), checked_scale(request.scale)
    seen, source = read_observations(data, reading, program.outline, scale, request.start, request.until)
    if len(seen) <= len(names):
        message = f"a fit needs more values than free names, but has {len(seen)} for {len(names)}"
        refuse(message, "free fewer names, or add data", "E643")
    freed, space = set_free(program, names, seen, request.bounded)
    bar = _Bar(progress)
    predictor = Predictor(
        program=freed,
        free=names,
        start=seen.start,
        options=replace(request.options, seed=None),
        sizes=space.fine_sizes,
        obstacle=obstacle_to_exact_derivatives(freed, names),
        pulse=bar.pulse,
    )
    seed, objective = request.options.seed or 0, Objective(predictor, seen, SCALES[scale])
    starts = space.starts(int(request.starts), seed)
    if not (found := search(objective, space, starts, seed, bar.advance)):
        _explain_failure(objective, space, len(starts))
    bar.advance(1.0)

    objective, space, crowd, best = found.objective, found.space, found.crowd, found.best
    obstacle, spread = objective.predictor.obstacle, found.uncertainty
    ends = np.clip(best.values + np.outer([-1, 1], spread.reach * spread.errors), *space.limits)
    estimates, until = dict(zip(names, best.values.tolist(), strict=True)), float(seen.times[-1])
    notes = [f"Gradients are finite differences, as {obstacle}."] * bool(obstacle)
    notes += ["This fit comes from a wider search than those starts."] * found.is_from_afar
    misfits = found.misfits
    remarks = [
        *(timing.on_start(freed, names, seen) if request.start is None else ()),
        *timing.on_events(objective, best.values, any(each.is_miss for each in misfits)),
    ]
    return Estimates(
        estimates=estimates,
        intervals={name: (low, high) for name, (low, high) in zip(names, ends.T.tolist(), strict=True)},
        standard_errors=dict(zip(names, spread.errors.tolist(), strict=True)),
        correlations={
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, spread.correlations.tolist(), strict=True)
        },
        aic=_aic(best.cost, len(seen), len(names)),
        rss=best.cost,
        sigma=spread.sigma,
        observations=len(seen),
        degrees_of_freedom=spread.freedom,
        scale=scale,
        start=seen.start,
        until=until,
        _file=source.file,
        _time_column=source.time,
        series=dict(_comparisons(objective, source, best, spread)),
        gradients="finite differences" if obstacle else "exact",
        starts=starts,
        _descents=len(crowd.costs),
        _reached=crowd.tied,
        scenario=scenario_text(program, estimates, seen.start, until),
        notes=(
            *source.notes,
            *notes,
            *(each for each in remarks if isinstance(each, str)),
            *warnings.on_signs(space, best),
            *warnings.on_residuals(objective, best),
        ),
        warnings=(
            *source.warnings,
            *(each for each in remarks if isinstance(each, Diagnostic)),
            *warnings.on_identifiability(space, best, spread),
            *warnings.on_ranges(space, best, found.is_held),
            *warnings.on_search(space, crowd, found.optima, spread),
            *warnings.on_misfits(misfits),
            *objective.predictor.refined(best.values[None], seen.times)[1],
        ),
        _outline=program.outline,
    )


class _Bar:
    """A run's own progress says nothing of the fit's, but for a wait for the compiler."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self._done = progress, 0.0

    def advance(self, done: float) -> None:
        self._done = max(done, self._done)
        self._progress(self._done)

    def pulse(self, share: float) -> None:
        self._progress(share if math.isnan(share) else self._done)


def _check(program: Program, request: Request) -> None:
    outline, method = program.outline, str(request.options.method).lower().replace("_", "-")
    if outline.has_agents or is_random(outline, method):
        hint = "fit a deterministic model, and add the randomness in a file that `extends` it"
        refuse("least squares compares one run with the data, so it cannot fit a random model", hint, "E644")
    with_seed(request.options, [outline])
    if count("starts", request.starts) > _MAX_STARTS:
        refuse(f"starts must be at most {_MAX_STARTS:,}", code="E640")


def _explain_failure(objective: Objective, space: Space, starts: int) -> NoReturn:
    seen, own = objective.observations, space.own[None]
    message = f"none of the {starts:,} starts gives a run that can be compared with the data"
    if cause := objective.predictor.failure(own, seen.times):
        hint = "with the model's own values, the run fails as follows"
        raise RunError(Diagnostic("E645", message, hint=hint), cause)
    predicted, hint = objective.predictions(own)[0], "give values, or ranges, nearer to the data"
    with np.errstate(all="ignore"):
        unfit = np.flatnonzero(~np.isfinite(objective.scale.forward(predicted)))
    for index in unfit[:1]:
        hint = f"with the model's own values, {seen.names[seen.series[index]]} is {predicted[index]:g} "
        hint += f"at t = {seen.t[index]:g}"
        if predicted[index] <= 0:
            hint += ", which has no logarithm; try --scale sqrt, or an earlier --from"
    events = (each for each in timing.on_events(objective, space.own, False) if isinstance(each, Diagnostic))
    raise RunError(Diagnostic("E645", message, hint=hint), *events)


def _aic(rss: float, count: int, names: int) -> float:
    """Gives the AIC of normal errors, whose variance is one more estimate."""
    return count * (math.log(2 * math.pi * rss / count) + 1) + 2 * (names + 1) if rss else -math.inf


def _comparisons(
    objective: Objective, source: Provenance, best: Optimum, spread: Uncertainty
) -> Iterator[tuple[str, Comparison]]:
    seen, scale = objective.observations, objective.scale
    times = objective.close_times
    curves, derivatives = (
        each[0] for each in objective.predictor.linearise(best.values[None], seen.names, times)
    )
    with np.errstate(all="ignore"):
        derivatives = derivatives * scale.derivative(curves)[..., None]
        reach = spread.reach * np.sqrt(
            np.maximum(((derivatives @ spread.covariance) * derivatives).sum(axis=-1), 0)
        )
        low, high = (scale.back(scale.forward(curves) + sign * reach) for sign in (-1, 1))
    for index, name in enumerate(seen.names):
        chosen, curve = seen.series == index, np.array([times, curves[index], low[index], high[index]])
        observed, fitted = seen.values[chosen], curves[index, np.searchsorted(times, seen.t[chosen])]
        residuals = -best.residuals[chosen]
        yield name, Comparison(source.columns[name], seen.t[chosen], observed, fitted, residuals, curve)
