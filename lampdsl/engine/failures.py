"""Says why a run failed: which state, when, and what to try. It looks at the rates where the run ended."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lampdsl.engine.attempts import Problem
from lampdsl.engine.instant_failures import bad_start, bad_value, chatter, undefined_among
from lampdsl.engine.rules import MOST_STEPS, Status
from lampdsl.engine.task import Floats, Members, Outcome
from lampdsl.errors import Diagnostic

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
    if outcome.status[member] == Status.BAD_START:
        return bad_start(problem, members, outcome, member)
    if outcome.status[member] in (Status.CHATTER, Status.BAD_VALUE):
        return (chatter if outcome.status[member] == Status.CHATTER else bad_value)(problem, outcome, member)
    where = float(outcome.end_times[member]), outcome.end_states[:, member], outcome.peaks[:, member]
    end = _End(problem, members.params_of(member), *where)
    explain = {Status.NEGATIVE: _negative, Status.SLOW: _slow}
    with np.errstate(all="ignore"):
        return explain.get(Status(outcome.status[member]), _stalled)(end)


def _is_species(end: _End) -> Floats:
    return np.array([state.kind == "species" for state in end.problem.program.outline.states], float)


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


def _culprit(end: _End, later: float, y: Floats) -> str | None:
    return undefined_among(end.p, end.problem.program.module.observe(end.t + later, y, end.p))
