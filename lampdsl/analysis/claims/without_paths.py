"""Chooses the measures over a window that the model takes as it runs."""

import numpy as np
from sympy import Expr

from lampdsl.analysis.arithmetic.walk import Undecided
from lampdsl.analysis.claims import watching
from lampdsl.analysis.claims.frame import Frame, Window
from lampdsl.analysis.claims.landmarks import reads_time
from lampdsl.analysis.claims.measuring import Measuring
from lampdsl.model.study import vocabulary
from lampdsl.runtime.arrays import Floats

# From so many members on, or steps of a map in all, a model of its own repays the wait for the compiler.
_MANY_MEMBERS, _MANY_STEPS = 4096, 20_000_000


def as_it_runs(measurer: Measuring, word: Expr, frame: Frame, start: float, window: Window) -> Floats | None:
    """Gives None if the paths must be read instead. Where it gives NaN, they may still have a value."""
    outline, is_passage = measurer.runs.program.outline, isinstance(word, vocabulary.FirstPassage)
    if outline.is_discrete:
        window = whole_steps(start, window)
    if not (is_passage or _is_worth_watching(measurer, word, frame, window)):
        return None
    sign = -1 if isinstance(word, vocabulary.Trough) else 1
    if (subject := watching.watchable(measurer, sign * word.args[0], frame)) is None:
        return None
    # Between two jumps, and after a stop, only the states stand still.
    is_timed = reads_time(subject.value, measurer.runs.setup(subject.frame, subject.program).program.system)
    if is_passage:
        found = watching.first_passage(measurer, subject, start, window)
    elif is_timed and (outline.can_stop or measurer.runs.is_jagged(frame)):
        return None
    elif isinstance(word, vocabulary.Average):
        found = watching.mean(measurer, subject, start, window)
    else:
        found = sign * watching.maximum(measurer, subject, start, window)[0]
    return watching.arranged(measurer, found, frame)


def whole_steps(start: float, window: Window) -> Window:
    """Gives the first and the last step of a map in the window. Raises Undecided."""
    low, high = start + np.ceil(window[0] - start - 1e-9), start + np.floor(window[1] - start + 1e-9)
    if low > high:
        raise Undecided(f"there is no step from {window[0]:g} to {window[1]:g}")
    return float(low), float(high)


def _is_worth_watching(measurer: Measuring, word: Expr, frame: Frame, window: Window) -> bool:
    runs, is_extreme = measurer.runs, isinstance(word, vocabulary.Peak | vocabulary.Trough)
    outline, members = (
        runs.program.outline,
        frame.points * (measurer.effort.runs if runs.is_random(frame) else 1),
    )
    if not (is_extreme or isinstance(word, vocabulary.Average)) or outline.has_agents:
        return False
    if outline.is_discrete:
        return window[0] < window[1] and members * (window[1] - window[0]) >= _MANY_STEPS
    if runs.is_jagged(frame):
        return measurer.effort.is_streamed and (is_extreme or runs.method(frame) == "auto")
    return members >= _MANY_MEMBERS and not is_extreme
