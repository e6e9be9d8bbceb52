"""Chooses the measures over a window that the model takes as it runs."""

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.claims import signals, watching
from lampdsl.analysis.claims.frame import Frame, Window
from lampdsl.analysis.claims.measuring import Measuring
from lampdsl.codegen.abi import SAME_INSTANT
from lampdsl.model.study import vocabulary
from lampdsl.runtime.arrays import Floats

# From so many members on, or steps of a map in all, code of its own repays the wait for the compiler.
_MANY_MEMBERS, _MANY_STEPS = 256, 20_000_000


def as_it_runs(
    measurer: Measuring, word: Expr, frame: Frame, start: float, window: Window
) -> tuple[Floats, bool] | None:
    """Gives the values, and whether the paths may still have one where these are NaN.

    It gives None if the paths must be read instead.
    """
    runs, outline, is_passage = (
        measurer.runs,
        measurer.runs.program.outline,
        isinstance(word, vocabulary.FirstPassage),
    )
    if outline.is_discrete:
        window = whole_steps(start, window)
    is_worth_it = _is_worth_watching(measurer, word, frame, window)
    sign = -1 if isinstance(word, vocabulary.Trough) else 1
    if not (is_passage or is_worth_it) or not (
        subject := watching.watchable(measurer, sign * word.args[0], frame)
    ):
        return None
    is_jagged, arguments = runs.is_jagged(frame), (measurer, subject, start, window)
    has_polynomials = not (is_jagged or outline.is_discrete)
    if is_passage:
        found = signals.first_passage(*arguments) if is_worth_it and has_polynomials else None
        if found is None:
            found = watching.first_passage(*arguments)
        elif len(unknown := np.flatnonzero(np.isnan(found).any(axis=1))):
            found[unknown] = watching.first_passage(measurer, subject.at(unknown), start, window)
        # What holds from just after the start holds from the start.
        found[found - window[0] <= SAME_INSTANT * (window[1] - window[0])] = window[0]
        return watching.arranged(measurer, found, frame), False
    # Between two jumps, and after a stop, only the states stand still.
    if (outline.can_stop or runs.method(frame) != "auto") and watching.moves_with_time(measurer, subject):
        return None
    if isinstance(word, vocabulary.Average):
        found = watching.mean(*arguments)
    else:
        found = signals.greatest(*arguments) if has_polynomials else watching.maximum(*arguments)[0]
    return None if found is None else (watching.arranged(measurer, sign * found + 0.0, frame), not is_jagged)


def whole_steps(start: float, window: Window) -> Window:
    """Gives the first and the last step of a map in the window. Raises Undecided."""
    low, high = start + np.ceil(window[0] - start - 1e-9), start + np.floor(window[1] - start + 1e-9)
    if low > high:
        raise Undecided(f"there is no step from {window[0]:g} to {window[1]:g}")
    return float(low), float(high)


def _is_worth_watching(measurer: Measuring, word: Expr, frame: Frame, window: Window) -> bool:
    runs, outline = measurer.runs, measurer.runs.program.outline
    members = frame.points * (measurer.effort.runs if runs.is_random(frame) else 1)
    if isinstance(word, vocabulary.Period | vocabulary.PeakTime) or outline.has_agents:
        return False
    if outline.is_discrete:
        return window[0] < window[1] and members * (window[1] - window[0]) >= _MANY_STEPS
    if runs.is_jagged(frame):
        is_leaping = isinstance(word, vocabulary.Average) and runs.method(frame) == "tau-leap"
        return measurer.effort.is_streamed and not is_leaping
    return members >= _MANY_MEMBERS
