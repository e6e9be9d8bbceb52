"""The free names, where to start them, and the variant of the model in which they are free."""

import math
import re
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lampdsl.analysis.fitting.observations import Observations
from lampdsl.errors import did_you_mean
from lampdsl.errors.validation import refuse
from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.program import Program, program_of
from lampdsl.syntax.names import normal_name

Range = tuple[float, float]

# With no range, starts lie within this factor of the model's value, or of a measured initial value.
_SPREAD, _MEASURED_SPREAD = 10.0, 2.0
# And the batch of starts may then move this much further.
_REACH = 1e5
_NAME = re.compile(r"(?:\[[^\]]*\]|[^,\s])+")
_EVERYWHERE = (-math.inf, math.inf)


@dataclass(frozen=True)
class Unknown:
    """Starts are drawn from `spread` and improved within `region`. The estimate itself keeps to `limits`
    alone.
    """

    name: str
    own: float
    declared: Range | None
    spread: Range
    region: Range
    limits: Range


class Space:
    """Coordinates in which a step of 1 is a long one: logarithms, or arsinh where a sign may change.

    An arsinh is linear below its name's unit, which is a quarter of the spread unless `units` are given.
    """

    def __init__(self, unknowns: Sequence[Unknown], units: Sequence[float] | None = None) -> None:
        self.unknowns, self.names = unknowns, tuple(each.name for each in unknowns)
        self.own = np.array([each.own for each in unknowns])
        self._spread = np.array([each.spread for each in unknowns]).T
        self.limits = np.array([each.limits for each in unknowns]).T
        region = np.array([each.region for each in unknowns]).T
        self._is_log = np.sign(region[0]) * np.sign(region[1]) > 0
        self.width = self._spread[1] - self._spread[0]
        self.furthest = abs(self._spread).max(axis=0)
        self._unit = np.where(self._is_log, np.sign(region[0]), self.width / 4 if units is None else units)
        self._small = np.where(self._is_log, abs(self._spread).min(axis=0), 4 * self._unit)
        self.box = np.sort(self.coordinates(region), axis=0)

    def coordinates(self, values: Floats) -> Floats:
        scaled = values / self._unit
        found: Floats = np.log(scaled, where=self._is_log, out=np.arcsinh(scaled))
        return found

    def values(self, coordinates: Floats) -> Floats:
        found: Floats = self._unit * np.exp(coordinates, where=self._is_log, out=np.sinh(coordinates))
        return found

    def derivatives(self, values: Floats) -> Floats:
        """Gives the derivatives of the values by the coordinates."""
        return np.where(self._is_log, values, np.hypot(values, self._unit))

    def distance(self, values: Floats) -> float:
        """Gives the distance from the model's own values.

        Unlike the coordinates, it is defined for either sign.
        """
        unit = 1e-2 * self.sizes(self.own)
        return float(np.linalg.norm(np.arcsinh(values / unit) - np.arcsinh(self.own / unit)))

    def sizes(self, values: Floats) -> Floats:
        """Gives the sizes against which a change is small or large, even for a value of 0."""
        return np.maximum(abs(values), 1e-3 * self._small)

    def with_sizes(self, sizes: Floats) -> "Space":
        """Gives the same space, in which values of these sizes do not pass for zero."""
        space = copy(self)
        space._small = np.fmin(self._small, sizes)
        return space

    def within(self, values: Floats) -> Floats:
        """Gives the nearest values in the region."""
        return np.clip(values, *np.sort(self.values(self.box), axis=0))

    def fine_sizes(self, values: Floats) -> Floats:
        """Gives the sizes for differences: a year within 1950..1960 is as small as its range."""
        return np.minimum(self.sizes(values), np.maximum(self.width, 1e-3 * abs(values)))

    def starts(self, count: int, seed: int) -> Floats:
        """Gives the model's own values, and then a Latin hypercube. As [start, unknown]."""
        random, shape = np.random.default_rng(seed), (count - 1, len(self.own))
        shares = (random.random(shape).argsort(axis=0) + random.random(shape)) / max(count - 1, 1)
        low, high = self.coordinates(self._spread)
        return np.vstack([self.own, self.values(low + shares * (high - low))])


def free_names(program: Program, free: str | Iterable[str]) -> tuple[str, ...]:
    """A family's name stands for all its members."""
    entries = program.outline.entries
    able = [name for name, entry in entries.items() if entry.kind != "let" and not entry.fixed]
    texts = _NAME.findall(free) if isinstance(free, str) else list(free) if isinstance(free, Iterable) else []
    if not texts or not all(isinstance(text, str) for text in texts):
        refuse("name the params and initial values to fit", f"as in `--free {','.join(able[:3])}`", "E641")
    names: list[str] = []
    for name in (normal_name(text.strip()) for text in texts):
        if found := [other for other in able if other == name or other.startswith(f"{name}[")]:
            names += found
        elif name in entries:
            hint = "free the params that it is made of, or declare it as a param"
            refuse(
                f"{name} is {'fixed' if entries[name].fixed else 'a let'}, so it cannot be fitted",
                hint,
                "E641",
            )
        else:
            hint = did_you_mean(name, able) or f"the model has {', '.join(able[:20])}"
            hint = "to start from a value, add --set NAME=VALUE" if "=" in name else hint
            refuse(f"the model has no param or state called {name}", hint, "E641")
    return tuple(dict.fromkeys(names))


def set_free(
    program: Program, names: Sequence[str], observations: Observations, bounded: bool
) -> tuple[Program, Space]:
    """In the program that is returned, no free name follows another quantity."""
    facts = program.form(("free", tuple(names)), partial(_facts, program, names))
    module = program.module
    with np.errstate(all="ignore"):
        params = module.parameters()
        params |= {name: np.float64(observations.start) for name in params if name == "t.start"}
        own = {**params, **dict(zip(module.STATES, module.initial(params, observations.start), strict=True))}
    unknowns, cut = [], dict(program.recipe.changes)
    for name, (declared, is_derived) in zip(names, facts, strict=True):
        if not math.isfinite(value := float(own[name])):
            refuse(f"{name} is {value}, from which no fit can start", f"give `--set {name}=VALUE`", "E641")
        if is_derived:
            cut[name] = repr(value)
        limits = (0.0, math.inf) if program.outline.entries[name].kind == "species" else _EVERYWHERE
        limits = declared if declared and bounded else limits
        unknowns.append(_unknown(name, value, declared, limits, observations.first(name)))
    return program_of(replace(program.recipe, changes=tuple(sorted(cut.items())))), Space(unknowns)


def _facts(program: Program, names: Sequence[str]) -> list[tuple[Range | None, bool]]:
    """Gives each name's declared range, and whether it is defined by others."""
    from lampdsl.model.system import Param
    from lampdsl.model.transforms.shifting import Shifter

    system, facts = program.system, []
    for quantity in map(system.quantities.__getitem__, names):
        declared = None
        if isinstance(quantity, Param) and quantity.is_built_in:
            hint = f"fit with `--set {quantity.name}=…` for each whole number, and compare the AIC"
            refuse(f"{quantity.name} sets the number of states, so it cannot vary smoothly", hint, "E641")
        if isinstance(quantity, Param) and quantity.range:
            ends = [Shifter(system).worked_out(end)[0] for end in quantity.range]
            if all(end.is_comparable for end in ends) and ends[0] < ends[1]:
                declared = float(ends[0]), float(ends[1])
        facts.append((declared, bool(quantity.value.free_symbols)))
    return facts


def _unknown(name: str, own: float, declared: Range | None, limits: Range, measured: float | None) -> Unknown:
    own = min(max(own, limits[0]), limits[1])
    low, high = declared or limits
    if math.isfinite(high - low):
        spread = region = (low, high)
    else:
        centre, factor = (measured, _MEASURED_SPREAD) if measured and measured > low else (own, _SPREAD)
        centre = min(max(centre, low), high)
        spread, region = (_around(centre, each, low, high) for each in (factor, factor * _REACH))
    return Unknown(name, own, declared, spread, (min(region[0], own), max(region[1], own)), limits)


def _around(centre: float, factor: float, low: float, high: float) -> Range:
    ends = sorted((centre / factor, centre * factor)) if centre else (-factor / _SPREAD, factor / _SPREAD)
    return max(ends[0], low), min(ends[1], high)
