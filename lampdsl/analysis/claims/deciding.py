"""Which of the drawn values decide a claim: a regional sensitivity analysis, by rank tests.

The draws are split into those in which the claim stands and the others. A name that has no bearing on it
is distributed alike in both groups, whatever its distribution and whatever the other names do.
"""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from lampdsl.analysis.claims.verdicts import Deciding
from lampdsl.runtime.arrays import Flags, Floats

# The chance of naming any that has no bearing, shared out among all tests by Bonferroni's rule.
LEVEL = 0.01
_MAX_NAMED = 5
_FEW_LEVELS = 10


def deciding_names(values: Mapping[str, Floats], is_ok: Flags) -> tuple[Deciding, ...]:
    """Gives those whose values differ between the two groups by more than chance, the strongest first."""
    if is_ok.all() or not is_ok.any():
        return ()
    varied = {name: each for name, each in values.items() if each.min() < each.max()}
    found = []
    for name, each in varied.items():
        ranks = stats.rankdata(each)
        # The distance from the middle rank finds a claim that fails at both ends, or only between them.
        scores = {("low", "high"): ranks, ("middling", "extreme"): abs(ranks - (len(ranks) + 1) / 2)}
        tested = [_tested(name, words, score, is_ok, 2 * len(varied)) for words, score in scores.items()]
        if significant := [test for test in tested if test.p_value < LEVEL]:
            found.append(max(significant, key=lambda test: test.strength))
    return tuple(sorted(found, key=lambda test: -test.strength)[:_MAX_NAMED])


def _tested(name: str, words: tuple[str, str], score: Floats, is_ok: Flags, tests: int) -> Deciding:
    """The test is Mann and Whitney's, and the strength is its rank-biserial correlation."""
    result = stats.mannwhitneyu(score[~is_ok], score[is_ok], method="asymptotic")
    correlation = 2 * result.statistic / (np.count_nonzero(is_ok) * np.count_nonzero(~is_ok)) - 1
    p_value = float(np.nan_to_num(result.pvalue, nan=1.0))
    if len(levels := np.unique(score)) <= _FEW_LEVELS:
        # The normal approximation fails for a rare value of a count, so Fisher's exact test must agree.
        tables = (stats.contingency.crosstab(score > level, is_ok).count for level in levels[:-1])
        p_value = max(p_value, min((stats.fisher_exact(table).pvalue for table in tables), default=1.0))
    return Deciding(name, words[bool(correlation > 0)], abs(float(correlation)), min(p_value * tests, 1.0))


def nearest(values: Mapping[str, Floats], own: Mapping[str, float], among: Flags) -> int:
    """Gives the draw that is nearest to the `own` values, with each name in units of its own scatter."""
    distances = np.zeros(len(among))
    for name, each in values.items():
        if each.min() < each.max() and np.isfinite(own[name]):
            # A table may hold `inf`, which is infinitely far, and has no part in the scatter.
            finite = each[np.isfinite(each)]
            scale = (stats.iqr(finite) or finite.std()) if len(np.unique(finite)) > 1 else 1.0
            distances = np.hypot(distances, (each - own[name]) / scale)
    return int(np.flatnonzero(among)[distances[among].argmin()])
