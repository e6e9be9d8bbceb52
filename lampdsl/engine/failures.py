"""Says why a run failed: which state, when, and what to try. It looks at the rates where the run ended."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lampdsl.engine.attempts import Problem
from lampdsl.engine.rules import MOST_STEPS, Status
from lampdsl.engine.task import Floats, Members, Outcome
from lampdsl.errors import Diagnostic

_MOST_EXAMINED = 100
# A rate that would change its state by this many times its size over the run is beyond any solver.
_UNBOUNDED = 1e7


@dataclass(frozen=True)
class _End:
    problem: Problem
    p: Mapping[str, Floats]
    t: float
    y: Floats
    peak: Floats

    @property
    def span(self) -> float:
        return float(self.problem.times[-1] - self.problem.start)

    def rates(self, later: float = 0.0, y: Floats | None = None) -> Floats:
        return self.problem.program.module.rhs(self.t + later, self.y if y is None else y, self.p)

    def fault(self, code: str, state: int | np.intp, message: str, hint: str) -> Diagnostic:
        entry = self.problem.program.outline.states[state]
        values = {"name": entry.name, "t": f"t = {self.t:.6g}", "value": f"{self.y[state]:.6g}"}
        if self.problem.settings.dt and self.t > self.problem.start:
            hint = f"try a smaller --dt, or leave out --method and --dt; otherwise, {hint}"
        return Diagnostic(code, message.format(**values), entry.span, hint.format(**values))


def diagnose(problem: Problem, members: Members, outcome: Outcome, member: int) -> Diagnostic:
    where = float(outcome.end_times[member]), outcome.end_states[:, member], outcome.peaks[:, member]
    end = _End(problem, members.params_of(member), *where)
    explain = {Status.BAD_START: _bad_start, Status.NEGATIVE: _negative, Status.SLOW: _slow}
    with np.errstate(all="ignore"):
        return explain.get(Status(outcome.status[member]), _stalled)(end)


def _is_species(end: _End) -> Floats:
    return np.array([state.kind == "species" for state in end.problem.program.outline.states], float)


def _bad_start(end: _End) -> Diagnostic:
    if not np.isfinite(end.y).all():
        message = "the initial value of {name} is {value}"
        return end.fault("E506", np.isfinite(end.y).argmin(), message, _culprit(end) or "check its params")
    hint = "start it at zero or above, or declare it with `state` if it may be negative"
    return end.fault(
        "E506", (end.y * _is_species(end)).argmin(), "the species {name} starts at {value}", hint
    )


def _negative(end: _End) -> Diagnostic:
    state = np.argmin(end.y * _is_species(end) / (end.peak + 1e-300))
    hint = "make its losses vanish with it (a factor {name}, or `… if {name} > 0 else 0`), or declare it with `state`"
    return end.fault("E503", state, "the species {name} goes below zero at {t}", hint)


def _stalled(end: _End) -> Diagnostic:
    rates = end.rates()
    speed = np.nan_to_num(abs(rates) / (end.peak + 1e-300), nan=0.0) * end.span
    has_grown = (abs(end.y) >= 0.5 * end.peak) & (end.t > end.problem.start)
    explodes = has_grown & ((abs(end.y) > 1e100) | (speed > _UNBOUNDED))
    if explodes.any():
        hint = "check the signs in its rate, add a term that limits it, or end the run sooner with --until"
        state = np.argmax(explodes * (np.log1p(speed) + abs(end.y)))
        return end.fault("E502", state, "{name} grows without bound near {t}, where it is {value}", hint)

    # The run stopped just short of the trouble, so look a little further along the rates.
    reach = end.problem.settings.dt or 1e-7 * end.span
    for later in (0.0, *(reach * np.logspace(-10, 0, 11))):
        ahead = end.y + later * rates if later else end.y
        ahead = np.where(_is_species(end) > 0, np.maximum(ahead, 0), ahead)
        if not np.isfinite(found := end.rates(later, ahead)).all():
            state = np.isfinite(found).argmin()
            what = "not a number" if np.isnan(found[state]) else "infinite"
            hint = (
                "look for a root or logarithm of a negative number, or a division by zero; guard it with `if`"
            )
            message = f"the rate of {{name}} is {what} at {{t}}, where {{name}} = {{value}}"
            return end.fault("E501", state, message, _culprit(end, later, ahead) or hint)
    if speed.max() > _UNBOUNDED / 100:
        hint = "look for a division by something that nears zero"
        message = "the rate of {name} grows without bound near {t}, where {name} = {value}"
        return end.fault("E502", speed.argmax(), message, hint)
    message = "the solver cannot get past {t}: the rate of {name} changes too abruptly, at {name} = {value}"
    return end.fault(
        "E504", _most_abrupt(end), message, "smooth the change, or try a larger --rtol or --atol"
    )


def _slow(end: _End) -> Diagnostic:
    message = (
        f"from {{t}}, the rate of {{name}} changes so fast that the run would take over {MOST_STEPS:g} steps"
    )
    hint = "if a condition flips back and forth at {name} = {value}, smooth it with sigmoid; else run a shorter span"
    if end.problem.settings.method in ("dop853", "rk45"):
        hint = "the model may be stiff: leave out --method"
    return end.fault("E505", _most_abrupt(end), message, hint)


def _most_abrupt(end: _End) -> np.intp:
    rates, later = end.rates(), 1e-7 * end.span
    change = abs(end.rates(later, end.y + later * rates) - rates)
    return np.argmax(np.nan_to_num(change / (end.peak + 1e-300)))


def _culprit(end: _End, later: float = 0.0, y: Floats | None = None) -> str | None:
    """Names the params or lets that are not finite: the fault lies in their definition."""
    params = {name: value for name, value in end.p.items() if np.isnan(value)}
    lets = {} if y is None else end.problem.program.module.observe(end.t + later, y, end.p)
    faulty = params or {name: value for name, value in lets.items() if not np.isfinite(value)}
    listed = ", ".join(f"{name} is {value}" for name, value in list(faulty.items())[:3])
    return (
        f"there, {listed}: look for a root or logarithm of a negative number, or a division by zero"
        if faulty
        else None
    )


class FailureTally:
    """The causes of failure in a sweep, each with its first member. Only the first failures are examined."""

    def __init__(self, axes: Mapping[str, Floats]) -> None:
        self._axes = axes
        self.count = 0
        self._causes: dict[object, list[Diagnostic]] = {}

    def add(self, problem: Problem, members: Members, outcome: Outcome, first_member: int) -> None:
        failed = np.flatnonzero(~outcome.succeeded)
        first_of_each_kind = failed[np.unique(outcome.status[failed], return_index=True)[1]]
        for member in np.union1d(failed[: max(_MOST_EXAMINED - self.count, 0)], first_of_each_kind):
            cause = diagnose(problem, members, outcome, member)
            shape = [len(values) for values in self._axes.values()]
            place = np.unravel_index(first_member + member, shape) if shape else ()
            values = ", ".join(
                f"{n} = {v[i]:.6g}" for (n, v), i in zip(self._axes.items(), place, strict=True)
            )
            found = replace(cause, message=f"with {values}, {cause.message}") if values else cause
            self._causes.setdefault((cause.code, cause.span), []).append(found)
        self.count += len(failed)

    def errors(self, total: int) -> list[Diagnostic]:
        """For when every member has failed."""
        prefix = f"all {total:,} members failed: " if total > 1 else ""
        return [replace(first, message=prefix + first.message) for first, *_ in self._causes.values()]

    def warnings(self, total: int) -> list[Diagnostic]:
        found = []
        for first, *others in self._causes.values():
            counted = len(self._causes) > 1 and self.count <= _MOST_EXAMINED
            message = (
                f"{self.count:,} of {total:,} members failed{f', {len(others) + 1} in this way' if counted else ''} "
                f"({first.code}); their values are NaN from then on. The first: {first.message}"
            )
            found.append(replace(first, code="W501", message=message))
        return found
