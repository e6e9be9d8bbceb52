"""What a fit finds."""

from collections.abc import Mapping
from dataclasses import dataclass

from lampdsl.codegen.outline import Outline
from lampdsl.errors import Diagnostic
from lampdsl.pickling import Stored
from lampdsl.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Comparison(Stored):
    """One quantity's data beside the model. `residuals` are the data less the model, on the fit's scale.

    `curve` has four rows: close times, the model at them, and the low and high ends of its 95% band.
    """

    column: str
    t: Floats
    observed: Floats
    fitted: Floats
    residuals: Floats
    curve: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """A name that the data do not determine has an infinite standard error and interval.

    `sigma` is the residuals' standard deviation and `rss` their sum of squares, both on the `scale`. `starts`
    is [start, name]; the best were followed downhill in `_descents`, of which `_reached` came to this fit.
    `gradients` is "exact" or "finite differences". `scenario` is the text to paste into the model.
    """

    estimates: Mapping[str, float]
    intervals: Mapping[str, tuple[float, float]]
    standard_errors: Mapping[str, float]
    correlations: Mapping[str, Mapping[str, float]]
    aic: float
    rss: float
    sigma: float
    observations: int
    degrees_of_freedom: int
    scale: str
    start: float
    until: float
    _file: str
    _time_column: str
    series: Mapping[str, Comparison]
    gradients: str
    starts: Floats
    _descents: int
    _reached: int
    scenario: str
    notes: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]
    _outline: Outline
