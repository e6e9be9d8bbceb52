"""A fit for reading, as a table, and as JSON."""

import math
from typing import Any

import numpy as np

from lampdsl.analysis.fitting.findings import Estimates
from lampdsl.errors.wording import counted
from lampdsl.formats.tabular import Table
from lampdsl.views.text.description import Description


def description(fit: Estimates) -> Description:
    rows = [["name", "estimate", "std. error", "95% interval"]]
    for name, value in fit.estimates.items():
        error, (low, high) = fit.standard_errors[name], fit.intervals[name]
        spread = [f"{error:.3g}", _interval(low, high)] if math.isfinite(error) else ["", "not determined"]
        rows.append([name, f"{value:.6g}", *spread])
    sources = ", ".join(
        name if each.column == name else f"{name} = {each.column}" for name, each in fit.series.items()
    )
    headline = (
        f"{counted(fit.observations, 'value')} of {sources}, "
        f"for {fit._time_column} from {fit.start:.10g} to {fit.until:.10g}, on the {fit.scale} scale."
    )
    degrees = counted(fit.degrees_of_freedom, "degree")
    remarks = [
        f"Residual sd {fit.sigma:.4g}, with {degrees} of freedom. AIC {fit.aic:.2f}.",
        f"{len(fit.starts):,} starts were screened, and {fit._reached} of {fit._descents} descents led here."
        if len(fit.starts) > 1
        else "Only the model's own values were tried as a start.",
        *fit.notes,
        "",
        *fit.scenario.splitlines(),
    ]
    return Description(headline, rows, 3, remarks)


def _interval(low: float, high: float) -> str:
    """Writes an interval with the digits that it takes to tell the ends apart."""
    size = max(abs(low), abs(high))
    digits = min(max(4, 3 + math.floor(math.log10(size / (high - low)))), 10) if high > low else 6
    return f"{float(f'{low:.{digits}g}'):.10g} to {float(f'{high:.{digits}g}'):.10g}"


def table(fit: Estimates) -> Table:
    low, high = zip(*fit.intervals.values(), strict=True)
    names, values, errors = [*fit.estimates], [*fit.estimates.values()], [*fit.standard_errors.values()]
    return Table.of(
        {"name": names, "estimate": values, "low": low, "high": high, "standard_error": errors}, 1
    )


def residual_table(fit: Estimates) -> Table:
    series = fit.series.values()
    fields = {"t": "t", "observed": "observed", "fitted": "fitted", "residual": "residuals"}
    columns = {
        key: np.concatenate([getattr(each, field) for each in series]) for key, field in fields.items()
    }
    return Table.of({"name": np.repeat([*fit.series], [len(each.t) for each in series]), **columns}, keys=2)


def document(fit: Estimates) -> dict[str, Any]:
    """What is infinite or undefined is None."""
    return {
        "estimates": dict(fit.estimates),
        "intervals": {name: [*map(_finite, ends)] for name, ends in fit.intervals.items()},
        "standard_errors": {name: _finite(error) for name, error in fit.standard_errors.items()},
        "correlations": {
            name: {other: _finite(value) for other, value in row.items()}
            for name, row in fit.correlations.items()
        },
        "aic": _finite(fit.aic),
        "rss": fit.rss,
        "sigma": fit.sigma,
        "observations": fit.observations,
        "degrees_of_freedom": fit.degrees_of_freedom,
        "scale": fit.scale,
        "from": fit.start,
        "until": fit.until,
        "columns": {"t": fit._time_column, **{name: each.column for name, each in fit.series.items()}},
        "gradients": fit.gradients,
        "starts": {"screened": len(fit.starts), "descents": fit._descents, "reached": fit._reached},
        "scenario": fit.scenario,
        "notes": list(fit.notes),
        "warnings": [{"code": each.code, "message": each.message} for each in fit.warnings],
    }


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
