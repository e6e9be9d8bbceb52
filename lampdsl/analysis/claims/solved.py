"""What a measure gets from a run: its values at some times, or its steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lampdsl.analysis.claims.readings import Reader
from lampdsl.errors import Diagnostic
from lampdsl.model.system import TIME
from lampdsl.runtime.arrays import Floats
from lampdsl.simulation.trajectories import Trajectories


@dataclass(frozen=True)
class Solved:
    """`fault` says why the first member that failed did so."""

    trajectories: Trajectories
    fault: Diagnostic | None
    warnings: tuple[Diagnostic, ...]

    @cached_property
    def lets(self) -> dict[str, Floats]:
        return self.trajectories.lets()

    @property
    def size(self) -> int:
        outline = self.trajectories.problem.outline
        return (
            len(self.trajectories.chosen)
            * len(self.trajectories.times)
            * (len(self.trajectories.y) + len(outline.lets))
        )

    def column(self, name: str, times: Floats) -> Floats:
        """Gives its values as [point, run, time]. For a run that has stopped, time stands still."""
        trajectories = self.trajectories
        if name == TIME.name:
            values = np.where(
                trajectories.is_valid(),
                np.minimum(trajectories.times, trajectories.end_times[:, None]),
                np.nan,
            )
        else:
            values = states[name] if name in (states := trajectories.states()) else self.lets[name]
        if len(times) < len(trajectories.times):
            values = values[:, np.searchsorted(trajectories.times, times - 1e-6)]
        return values.reshape(*trajectories.shape, -1)


@dataclass(frozen=True)
class Recorded:
    """It is to paths what `Solved` is to trajectories."""

    reader: Reader
    fault: Diagnostic | None
    warnings: tuple[Diagnostic, ...]

    @property
    def size(self) -> int:
        pieces = self.reader.paths.pieces
        return pieces.coefficients.size + 5 * len(pieces.starts)
