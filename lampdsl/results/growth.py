"""What `growth` returns."""

from typing import TYPE_CHECKING

from lampdsl.analysis.demography.findings import Demography
from lampdsl.results.shown import Shown
from lampdsl.views.text import growth_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Growth(Shown, Demography):
    """How some states grow while they are rare, and the structure that they come to."""

    _text = growth_text

    def plot(self, *panels: str, ax: "Axes | None" = None) -> "Figure":
        """Draws "stable_stage", "reproductive_value" and "elasticities", or those that are named."""
        from lampdsl.views.figures.demography import draw_demography
        from lampdsl.views.figures.given_axes import drawn_into

        if ax is not None and not panels and self.stable_stage and len(self.states) > 1:
            panels = ("stable_stage",)
        return drawn_into(ax, lambda: draw_demography(self, panels))
