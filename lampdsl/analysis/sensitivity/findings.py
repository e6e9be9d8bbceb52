"""What `sensitivity` finds."""

from dataclasses import dataclass

from lampdsl.analysis.findings import Values


@dataclass(frozen=True, kw_only=True)
class Elasticities:
    """Each mapping has the names that matter most first. An elasticity is `derivative * at / value`.

    `checks` has each elasticity again by finite differences, where `method` is another. `errors` estimates
    the error of the finite differences, and for a stochastic measure the standard error. What has no value is
    NaN.
    """

    model: str
    of: str
    value: float
    method: str
    elasticities: Values[float]
    derivatives: Values[float]
    checks: Values[float]
    errors: Values[float]
    at: Values[float]
    _docs: Values[str]
    notes: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Indices:
    """Shares of the variance, the largest total first: of each name alone, and with all its interactions.

    The intervals hold 95%. The measure was taken at `evaluations` points, uniformly within `ranges`.
    """

    model: str
    of: str
    mean: float
    sd: float
    first: Values[float]
    total: Values[float]
    first_intervals: Values[tuple[float, float]]
    total_intervals: Values[tuple[float, float]]
    ranges: Values[tuple[float, float]]
    _docs: Values[str]
    samples: int
    evaluations: int
    seed: int
    notes: tuple[str, ...]
