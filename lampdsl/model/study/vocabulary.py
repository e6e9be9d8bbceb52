"""The vocabulary of claims and figures, as functions that stand in SymPy expressions."""

import sympy
from sympy import S

from lampdsl.model.functions import Condition, RealFunction

# The ends of the run, and the time halfway, where a window's ends are left out. No model can name them.
FIRST, MIDDLE, LAST = (sympy.Symbol(f"t.{word}", real=True) for word in ("first", "middle", "last"))
# Among scenarios, the model as it is declared.
NO_SCENARIO = sympy.Symbol("")


class Word(RealFunction):
    is_number = False
    fold = staticmethod(lambda *_: None)


class Timed(Word):
    """Makes one number of its first argument's course over time. The others are times."""


class At(Timed):
    """`At(value, time)`."""


class Peak(Timed):
    """`Peak(value, from, to)`, as are the next three."""


class Trough(Timed):
    pass


class Average(Timed):
    pass


class Period(Timed):
    pass


class PeakTime(Timed):
    """`argmax(value, t in from..to)`."""


class Equilibrium(Word):
    """`Equilibrium(value)`."""


class ReturnTime(Word):
    """Its one argument means nothing."""


class Argmax(Word):
    """`Argmax(value, varied, low, high)`."""


class OverRuns(Word):
    """Makes one number of the runs of a random model."""


class Expected(OverRuns):
    pass


class Deviation(OverRuns):
    """`spread(value)`."""


class Under(Word):
    """`Under(value, scenario)`, where a symbol names the scenario."""


class Given(Word):
    """`Given(value, varied, number)`."""


class Near(Condition):
    """`Near(a, b, tolerance)`."""

    fold = staticmethod(lambda a, b, tolerance: S.One if abs(a - b) <= tolerance else S.Zero)


WINDOWED = {"peak": Peak, "trough": Trough, "average": Average, "period": Period}
# Each word, and how it is written.
USAGE = {
    "final": "final(X)",
    **{word: f"{word}(X)` or `{word}(X, from, to)" for word in WINDOWED},
    "equilibrium": "equilibrium(X)",
    "return_time": "return_time()",
    "argmax": "argmax(final(X), p in low..high)",
    "expected": "expected(final(X))",
    "spread": "spread(final(X))",
}
