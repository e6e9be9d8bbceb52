"""The words that look at a measure over a range of a name: for its greatest value, or for its root."""

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.claims import narrow_hills, optimum, zeros
from lampdsl.analysis.claims.frame import Frame
from lampdsl.analysis.claims.measuring import Measuring
from lampdsl.errors import Diagnostic
from lampdsl.model.study import vocabulary
from lampdsl.runtime.arrays import Floats, Ints

# The first grid, fine and rough: for a cheap measure, an equilibrium, and a stochastic one.
_GRIDS = {"cheap": (129, 86), "exact": (17, 9), "random": (17, 12)}
_SIDESTEP, _MAX_SIDESTEPS = 1e-7, 2
_WITHOUT_A_ROOT = {
    zeros.NONE: ("is nowhere 0", "widen the range"),
    zeros.SEVERAL: ("is 0 in several places", "narrow the range"),
    zeros.JUMP: ("changes its sign only at a pole or a jump", None),
}


def greatest(measurer: Measuring, word: Expr, frame: Frame) -> Floats:
    """Gives the greatest value, or for `argmax` its place."""
    scan, everyone = _Scan(measurer, word, frame), np.arange(frame.points)
    is_solved = scan.subject.has(vocabulary.Timed) and not measurer.runs.program.outline.is_discrete
    if is_solved and frame.points > 1:
        # A run that fails is slow, and one is enough to leave a point without a top.
        first = scan.values(everyone, scan.low[:, None])
        if len(kept := everyone[~np.isnan(first).any(axis=(0, 2, 3))]) < frame.points:
            part = greatest(measurer, word, frame.at(kept)) if len(kept) else first[:, :0]
            found = np.full((len(part), frame.points, *part.shape[2:]), np.nan)
            found[:, kept] = part
            return found
    top = optimum.top_of(lambda x: scan.values(everyone, x), scan.low, scan.high, scan.grid(), is_solved)
    if isinstance(word, vocabulary.Argmax):
        measurer.refuse_flat(word, top.is_flat)
        return top.place[..., None]
    scan.doubt_single_runs(top.height)
    if top.is_rising.any():
        where = frame.place(int(top.is_rising.argmax()))
        measurer.refuse(f"{where}the measure has no bound over this range of {scan.name}", "look for a pole")
    return np.where(top.is_rising, np.nan, top.height)[..., None]


def root(measurer: Measuring, word: Expr, frame: Frame) -> Floats:
    scan = _Scan(measurer, word, frame)
    x = optimum.spaced(scan.low, scan.high, scan.grid())
    y = scan.values(np.arange(frame.points), x)
    if y.shape[0] == y.shape[2] == 1:
        found, reasons = zeros.only_root(
            lambda points, x: scan.values(points, x)[0, :, 0], x, y[0, :, 0], measurer.effort.rtol
        )
    else:
        found, reasons = zeros.root_of_estimate(scan.values, x, y)
        scan.doubt_single_runs(found)
    for reason, (what, hint) in _WITHOUT_A_ROOT.items():
        for point in np.flatnonzero(reasons == reason)[:1]:
            span = f"for {scan.name} from {scan.low[point]:g} to {scan.high[point]:g}"
            measurer.refuse(f"{frame.place(point)}no root: {span}, the measure {what}", hint)
    return found.reshape(y.shape[0], frame.points, -1, 1)


class _Scan:
    """A word's subject, as a function of the name that it varies. Raises Undecided."""

    def __init__(self, measurer: Measuring, word: Expr, frame: Frame) -> None:
        self._measurer, self._word, self._frame = measurer, word, frame
        self.subject, self.name = word.args[0], word.args[1].name
        self.low, self.high = (measurer.certain(end, frame, "range") for end in word.args[2:])
        if not (np.isfinite(self.high - self.low) & (self.low < self.high)).all():
            raise Undecided(f"the range of {self.name} must be finite, and end above its start")
        has_runs = self.subject.has(vocabulary.Timed, vocabulary.Solved) and measurer.runs.is_random(frame)
        if has_runs or self.subject.has(vocabulary.OverRuns):
            self._kind = "random"
        elif self.subject.has(vocabulary.Equilibrium, vocabulary.ReturnTime, vocabulary.Solved):
            self._kind = "exact"
        else:
            self._kind = "cheap"

    def grid(self) -> Floats:
        """Gives the shares of the range at which to look first."""
        measurer = self._measurer
        count = _GRIDS[self._kind][measurer.effort.is_rough]
        shares, is_resolved = narrow_hills.grid(
            measurer.runs, self._word, self._frame, self.low, self.high, count
        )
        if not is_resolved:
            missed = "a root" if isinstance(self._word, vocabulary.Root) else "a hill"
            message = f"a formula in {self.name} has more detail than this search resolves"
            message += f", so {missed} may be missed"
            measurer.doubts.append(Diagnostic("W745", message, hint="narrow the range"))
        return shares

    def doubt_single_runs(self, found: Floats) -> None:
        """`found` is [replica, point, run]. No closer look can serve many runs at once."""
        if found.shape[2] > 1:
            message = f"each run is tried at only a few values of {self.name}, so its result is rough"
            hint = "search for that of an `expected(...)`, or narrow the range"
            self._measurer.doubts.append(Diagnostic("W745", message, hint=hint))

    def values(self, points: Ints, x: Floats, may_sidestep: bool = True) -> Floats:
        """`x` has a row for each of these points. Gives the values as [replica, point, run, x]."""
        measurer, faults = self._measurer, len(self._measurer.faults)
        y = measurer(self.subject, self._frame.at(points).varying(self.name, x))[..., 0]
        y = np.broadcast_to(y, (len(y), x.size, y.shape[2]))
        y = y.reshape(len(y), *x.shape, -1).swapaxes(2, 3)
        lacks = np.isnan(y).any(axis=(0, 2))
        lacks &= lacks.sum(axis=1, keepdims=True) <= _MAX_SIDESTEPS
        if self._kind != "exact" or not may_sidestep or not lacks.any():
            return y
        # Just where two equilibria trade their stability, neither has it.
        del measurer.faults[faults:]
        low, high = self.low[points, None], self.high[points, None]
        inwards = np.where(x < (low + high) / 2, 1, -1) * (high - low)
        return self.values(points, x + lacks * _SIDESTEP * inwards, may_sidestep=False)
