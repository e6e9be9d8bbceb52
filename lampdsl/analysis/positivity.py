"""Warns of a species whose rate can be negative when it is 0, and so can drive it below 0.

A warning needs a witness: a state in which the rate is certainly negative, and whose other values the rates
could lead to. So R' = g * (N - S - R) passes where S cannot rise above N. A map's rate is what a step adds.
With delays, the species has come down to 0 from its initial value, and the others have been level.
"""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from sympy import Expr, S

from lampdsl.analysis.arithmetic.floats import Array, Floats
from lampdsl.analysis.arithmetic.intervals import Interval, Intervals
from lampdsl.analysis.arithmetic.signs import ANY, NEGATIVE, NOT_NEGATIVE, POSITIVE, ZERO, Signs, SignSet
from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.reduction.skeleton import at_rest
from lampdsl.analysis.reduction.tables import Tables
from lampdsl.errors import Diagnostic
from lampdsl.model.statements import When
from lampdsl.model.system import TIME, State, System, in_dependency_order

_MAX_WARNINGS = 10
_SAMPLES = 128
_RUNGS = 40
_SURROUNDINGS = 24
# In subexpressions. It keeps a model in which every species meets all the others from taking minutes.
_EFFORT = 40_000


def positivity_warnings(system: System) -> tuple[Diagnostic, ...]:
    if system.agents:
        return ()
    warnings: list[Diagnostic] = []
    with np.errstate(all="ignore"):
        model = _Model(system)
        for state in system.states:
            if len(warnings) == _MAX_WARNINGS or model.effort > _EFFORT:
                break
            try:
                if state.is_species and state.symbol not in model.watched:
                    warnings += _warnings(model, state, system.is_discrete)
            except (Undecided, RecursionError):
                continue
    return tuple(warnings)


def _warnings(model: "_Model", written: State, is_map: bool) -> list[Diagnostic]:
    state = model.states[written.symbol]
    places = {noise.name: noise.span for noise in model.system.noises}
    fall = "its next value is {:.4g}" if is_map else "its rate is {:.4g}"
    causes = [(state.rate, "a loss", fall, state.rate_span)]
    causes += [(-(g**2), "noise", "its noise is not 0", places[name]) for name, g in written.diffusion]
    for rate, what, words, span in causes:
        tried = replace(state, rate=model.tables(rate))
        if model.may_fall(tried) and (witness := model.witness(tried)):
            shown = [f"{symbol} = {value:.4g}" for symbol, value in [(state.symbol, 0), *witness[1].items()]]
            at = ", ".join(shown[:6] + ["..."] * (len(shown) > 6))
            message = f"{state.name} can be driven below zero: {words.format(witness[0])} at {at}"
            hint = (
                f"{what} should vanish with {state.name}: is a factor {state.name} missing? "
                "If it may be negative, declare it with `state`"
            )
            return [Diagnostic("W601", message, span, hint)]
    return []


class _Model:
    def __init__(self, written: System) -> None:
        system = at_rest(written, settled=False)
        self.system, self.effort = system, 0
        self.tables = tables = Tables(system, in_time=True)
        self.states = {
            s.symbol: replace(s, value=tables(s.value), rate=tables(s.rate)) for s in system.states
        }
        self.lets = {let.symbol: tables(let.value) for let in system.lets}
        self.random = np.random.default_rng(0)
        self.reach: dict[Expr, Array] = {}
        self.floats = Floats({})
        self.signs: dict[Expr, SignSet] = {TIME: ANY}
        self.signs |= {state.symbol: NOT_NEGATIVE if state.is_species else ANY for state in system.states}
        for param in in_dependency_order(system.params):
            try:
                value = self.floats.known[param.symbol] = self.floats(param.value)
            except Undecided:
                value = np.nan
            self.signs[param.symbol] = (
                POSITIVE if value > 0 else NEGATIVE if value < 0 else ZERO if param.value == 0 else ANY
            )
        self.anywhere = Signs(self.signs, self.lets)
        self.definitions = self.lets | {param.symbol: param.value for param in system.params}
        # A `when` on a species may well be there to stop its fall.
        conditions = [event.trigger.condition for event in system.events if isinstance(event.trigger, When)]
        self.watched = {symbol for condition in conditions for symbol in self._uses(condition)}
        self.pasts: dict[Expr, list[Expr]] = defaultdict(list)
        names = [delay.name for delay in written.delays] + [integral.name for integral in written.integrals]
        for name in names + [helper.name for helper in written.states[len(system.states) :]]:
            recalled = system.quantities[name].symbol
            for source in self._uses(recalled):
                self.pasts[source].append(recalled)

    def may_fall(self, state: State) -> bool:
        """Most rates are cleared by signs alone, without a look inside the lets, which may be large."""
        symbols = state.rate.free_symbols
        if -1 not in Signs({symbol: self.anywhere(symbol) for symbol in symbols} | {state.symbol: ZERO})(
            state.rate
        ):
            return False
        known = {s: self.signs.get(s, ANY) for s in self._uses(state.rate, params=True)}
        known |= {past: self.anywhere(past) for past in self.pasts[state.symbol]}
        signs = Signs(known | {state.symbol: ZERO}, self.lets)
        falls = -1 in signs(state.rate)
        self.effort += len(signs.known) // 4
        return falls

    def _uses(self, expr: Expr, *, params: bool = False) -> list[Expr]:
        """Gives the states and time that it depends on, through lets too."""
        seen: set[Expr] = set()
        pending = [expr]
        while pending:
            fresh = pending.pop().free_symbols - seen
            seen |= fresh
            pending += [self.lets[symbol] for symbol in fresh if symbol in self.lets]
        wanted = (s for s in seen if s in self.states or s == TIME or (params and s not in self.lets))
        return sorted(wanted, key=lambda symbol: symbol.name)

    @cached_property
    def span(self) -> tuple[float, float]:
        start, end = self.system.time or (S.Zero, S(100))
        return float(self.floats(start)), float(self.floats(end))

    @cached_property
    def initial(self) -> Floats:
        values = {symbol: state.value for symbol, state in self.states.items()}
        return Floats(self.floats.known | {TIME: np.float64(self.span[0])}, self.lets | values)

    def _rate(self, state: State, values: dict[Expr, Any]) -> Any:
        """Gives its bounds, so that rounding alone shows no sign."""
        if self.effort > _EFFORT:
            raise Undecided("the model is too large")
        bounds = Intervals(
            {symbol: Interval(value, value) for symbol, value in values.items()}, self.definitions
        )
        rate = bounds(state.rate)
        self.effort += len(bounds.known)
        return Interval(*(np.where(bounds.rough & ~np.isfinite(rate.low), np.nan, end) for end in rate))

    def _levels(self, symbol: Expr) -> Array:
        """Gives the initial value, then those on a ladder that its own rate can carry the state to."""
        if symbol == TIME:
            return np.linspace(*self.span, 97)
        if symbol not in self.reach:
            state, start = self.states[symbol], float(self.initial(symbol))
            steps = (abs(start) or 1.0) * 2.0 ** (np.arange(_RUNGS) / 2 - 3)
            up = start + steps
            down = start * 0.5 ** (np.arange(1, _RUNGS + 1) / 2) if state.is_species else start - steps
            values = {other: self._surroundings(other) for other in self._uses(state.rate)}
            rate = self._rate(state, values | {symbol: np.concatenate([up, down])[:, None]})
            rises, falls = (
                np.asarray(np.broadcast_to(test, (2 * _RUNGS, _SURROUNDINGS)).any(axis=1))
                for test in (rate.low > 0, rate.high < 0)
            )
            reached = [
                up[np.logical_and.accumulate(rises[:_RUNGS])],
                down[np.logical_and.accumulate(falls[_RUNGS:])],
            ]
            self.reach[symbol] = np.concatenate([[start], *reached])
        return self.reach[symbol]

    def _surroundings(self, symbol: Expr) -> Array:
        """Gives what another state might be while one rises or falls."""
        if symbol == TIME:
            return self.random.uniform(*self.span, _SURROUNDINGS)
        state, start = self.states[symbol], float(self.initial(symbol))
        size = abs(start) or 1.0
        options = [start, size * 1e-3, size * 30, size * 1e3] + [-size * 30] * (not state.is_species)
        return np.concatenate(
            [[start], self.random.choice(options if state.rate != 0 else [start], _SURROUNDINGS - 1)]
        )

    def witness(self, state: State) -> tuple[float, dict[Expr, float]] | None:
        """Gives the rate, and the other values, as near to the initial ones as the samples allow."""
        others = [symbol for symbol in self._uses(state.rate) if symbol != state.symbol]
        tries = {symbol: np.array([self.initial(symbol)], dtype=float) for symbol in others}
        own = {past: self.initial(past) for past in self.pasts[state.symbol]} | {state.symbol: np.float64(0)}
        for wider in (False, True):
            if wider:
                tries = {symbol: self._drawn(symbol) for symbol in others}
            rate = np.atleast_1d(self._rate(state, tries | own).high)
            if (negative := np.flatnonzero(rate < 0)).size:
                return float(rate[negative[0]]), {
                    symbol: float(tries[symbol][negative[0]]) for symbol in others
                }
        return None

    def _drawn(self, symbol: Expr) -> Array:
        levels = self._levels(symbol)
        if symbol != TIME:
            levels = levels[
                np.argsort(abs(np.arcsinh(levels * 1e9) - np.arcsinh(levels[0] * 1e9)), kind="stable")
            ]
        return levels[
            (self.random.random(_SAMPLES) * np.linspace(0.2, 1, _SAMPLES) * len(levels)).astype(int)
        ]
