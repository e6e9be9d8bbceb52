"""What `fit` returns: its findings, able to show and draw themselves."""

import html
from dataclasses import replace
from typing import TYPE_CHECKING

from lampdsl.analysis.fitting.findings import Estimates
from lampdsl.results.shown import Shown
from lampdsl.views.text import fit_text

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Fit(Shown, Estimates):
    """Estimates with 95% intervals. `set=fit.estimates` and `start=fit.start` run the fitted model."""

    _text = fit_text

    def _repr_html_(self) -> str:
        described = fit_text.description(self)
        remarks = described.remarks[: described.remarks.index("")]
        return f"{replace(described, remarks=remarks).html()}<pre>{html.escape(self.scenario)}</pre>"

    def to_pandas(self, residuals: bool = False) -> "pandas.DataFrame":
        """Gives a row for each estimate, or with `residuals` for each observation."""
        return (fit_text.residual_table if residuals else fit_text.table)(self).to_pandas()

    def plot(self, *names: str, ax: "Axes | None" = None) -> "Figure":
        """Draws data, fit and residuals for each name; by default, for the first six that were measured."""
        from lampdsl.views.figures.fit_figure import draw_fit
        from lampdsl.views.figures.given_axes import drawn_into

        return drawn_into(ax, lambda: draw_fit(self, names))
