"""Measures an expression at many points, of which some may have no value."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr

from lampdsl.analysis.claims.frame import standard_errors
from lampdsl.analysis.claims.measurer import Measurer
from lampdsl.errors import Diagnostic, RunError
from lampdsl.runtime.arrays import Floats


@dataclass(frozen=True)
class Measured:
    """`replicas` is [replica, point]. `faults` says why some are NaN, with the first of each kind."""

    replicas: Floats
    faults: tuple[Diagnostic, ...]

    @property
    def values(self) -> Floats:
        return self.replicas[0]

    @property
    def errors(self) -> Floats | None:
        """Gives the Monte Carlo standard errors, if it is an estimate from random runs."""
        return standard_errors(self.replicas) if len(self.replicas) > 1 else None


def measure_batch(
    measurer: Measurer, value: Expr, values: Mapping[str, ArrayLike], scenario: str | None = None
) -> Measured:
    """Works as `Measurer.batch`, but what cannot be measured at all is NaN too."""
    before = len(measurer.faults)
    try:
        replicas = measurer.batch(value, values, scenario)
    except RunError as error:
        return Measured(
            np.full((1, max(map(np.size, values.values()), default=1)), np.nan), error.diagnostics
        )
    faults = measurer.faults[before:] or measurer.faults  # A word that is known already does not fail again.
    return Measured(replicas, causes(faults) if np.isnan(replicas[0]).any() else ())


def causes(faults: list[Diagnostic]) -> tuple[Diagnostic, ...]:
    """Gives the first of each kind. With none, it was the arithmetic that had no value."""
    firsts: dict[object, Diagnostic] = {}
    for fault in faults:
        firsts.setdefault((fault.code, fault.span, fault.hint), fault)
    return tuple(firsts.values()) or (Diagnostic("E746", "this is not a number"),)
