"""The matrix by which the rare states change, as a limit: it need not exist where they are just 0."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.floats import evaluate
from lampdsl.analysis.demography.rarity import RARITY_VALUE, Rarity
from lampdsl.analysis.equilibria.field import jacobian_of
from lampdsl.analysis.reduction.tables import Tables
from lampdsl.runtime.arrays import Flags, Floats

# The values of all symbols but the rare ones, at each point.
Setting = Mapping[Expr, Floats]

_SIZES = RARITY_VALUE * 2.0 ** np.array([80, 40, 0])
_MIXES, _DECADES = 6, 5


class Limits:
    """Gives what expressions tend to as the rare states vanish. Random draws are at their means."""

    def __init__(self, rarity: Rarity, values: Sequence[Expr]) -> None:
        tables, means = Tables(rarity.motion.system, in_time=True), rarity.motion.means
        self.rarity, self.values = rarity, [tables(value.xreplace(means)) for value in values]
        self._has_switch = np.array([rarity.has_switch(value) for value in self.values], bool)
        self.is_plain = True

    def __call__(self, setting: Setting, mix: Floats | None = None) -> Floats:
        """Gives them as [point, value]. `mix` has the proportions of the rare states, as [point, state].

        Afterwards, `is_plain` tells whether 0 could simply stand for the rare states.
        """
        rarity = self.rarity
        found = evaluate(self.values, {**setting, **dict.fromkeys(rarity.variables, 0.0)}).T
        is_open = ~np.isfinite(found) | self._has_switch
        open_values = np.flatnonzero(is_open.any(axis=0))
        self.is_plain = not len(open_values)
        if self.is_plain:
            return found
        mix = np.ones((1, len(rarity.states))) if mix is None else mix
        shares = dict(zip(rarity.states, mix.T, strict=True))
        shares |= {past: shares[rarity.motion.pasts[past][0]] for past in rarity.variables[len(shares) :]}
        values = [self.values[k] for k in open_values]
        near = (evaluate(values, {**setting, **{x: e * u for x, u in shares.items()}}).T for e in _SIZES)
        found[:, open_values] = np.where(is_open[:, open_values], _limit(*near), found[:, open_values])
        return found


class Slopes:
    """The derivatives of some expressions by the rare states and their delayed values."""

    def __init__(self, rarity: Rarity, values: Sequence[Expr]) -> None:
        self.values = Limits(rarity, values)
        entries = jacobian_of(tuple(self.values.values), rarity.variables)
        self.rarity, self._entries = rarity, Limits(rarity, list(entries.values()))
        self._rows, self._columns = np.array(list(entries), int).reshape(-1, 2).T

    def __call__(self, setting: Setting, mix: Floats | None = None) -> Floats:
        """Gives them as [point, value, variable]."""
        entries = self._entries(setting, mix)
        matrices = np.zeros((len(entries), len(self.values.values), len(self.rarity.variables)))
        matrices[:, self._rows, self._columns] = entries
        return matrices

    def depend_on_the_mix(self, setting: Setting) -> Flags:
        """Tells where they change with the proportions among the rare, as births do with a sex ratio."""
        first, size = self._entries(setting), len(self.rarity.states)
        differs = np.zeros(len(first), bool)
        if self._entries.is_plain or size == 1:
            return differs
        tolerance = 1e-9 * abs(np.nan_to_num(first, posinf=0, neginf=0)).max(axis=1, keepdims=True)
        for mix in _mixes(size):
            with np.errstate(invalid="ignore"):
                differs |= (abs(self._entries(setting, mix) - first) > tolerance).any(axis=1)
        return differs

    def links(self, setting: Setting) -> Flags:
        """Tells which are not 0, at some point and for some proportions, as [value, variable]."""
        links = (self(setting) != 0).any(axis=0)
        for mix in () if self._entries.is_plain else _mixes(len(self.rarity.states)):
            links |= (self(setting, mix) != 0).any(axis=0)
        return np.asarray(links)


def _mixes(size: int) -> Floats:
    mixes = 10 ** np.random.default_rng(0).uniform(-_DECADES / 2, _DECADES / 2, (_MIXES, 1, size))
    return np.concatenate([mixes, 1 / mixes])


@lru_cache(maxsize=32)
def slopes_of(rarity: Rarity) -> Slopes:
    """Gives those of the rare states' own changes."""
    return Slopes(rarity, [rarity.motion.changes[state] for state in rarity.states])


def _limit(far: Floats, near: Floats, nearest: Floats) -> Floats:
    """The sizes fall geometrically, so Aitken's extrapolation is exact for a constant plus any power."""
    with np.errstate(all="ignore"):
        first, second = near - far, nearest - near
        limit = np.where(
            abs(second) < 0.9 * abs(first), nearest - second * (second / (second - first)), second * np.inf
        )
        limit = np.where((abs(second) <= 1e-12 * abs(nearest)) | np.isinf(nearest), nearest, limit)
        vanishes = (abs(limit) < 1e-6 * abs(nearest)) | (abs(nearest) < 1e-3 * abs(near))
    return np.where(vanishes, 0.0, limit)
