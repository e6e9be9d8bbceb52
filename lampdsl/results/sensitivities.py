"""What `sensitivity` returns, and its ranked bar chart."""

from typing import TYPE_CHECKING, Any

from lampdsl.analysis.sensitivity.findings import Elasticities, Indices
from lampdsl.analysis.sensitivity.request import Request as Request
from lampdsl.analysis.sensitivity.request import find_sensitivity
from lampdsl.results.shown import Shown
from lampdsl.runtime.program import Program
from lampdsl.views.text import sensitivity_text
from lampdsl.views.text.progress import Reporter, progress_reporter

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class _Shown(Shown):
    _text = sensitivity_text

    def plot(self: Any, *, ax: "Axes | None" = None) -> "Figure":
        """Draws a bar for each name, the largest at the top."""
        from lampdsl.views.figures.given_axes import drawn_into
        from lampdsl.views.figures.rankings import draw_rankings

        return drawn_into(ax, lambda: draw_rankings([self], f"{self.model}: what matters to {self.of}"))


class LocalSensitivity(_Shown, Elasticities):
    """The elasticity of a measure to each name, at the model's own values."""


class GlobalSensitivity(_Shown, Indices):
    """The share of a measure's variance that each name causes, over their ranges."""


def sensitivity(
    program: Program, of: str, request: Request, progress: bool | Reporter | None
) -> LocalSensitivity | GlobalSensitivity:
    with progress_reporter(progress, program.outline.name) as report:
        found = find_sensitivity(program, of, request, report)
    return (GlobalSensitivity if isinstance(found, Indices) else LocalSensitivity)._of(found)
