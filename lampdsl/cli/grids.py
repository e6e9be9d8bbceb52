"""The values that --vary and --times stand for."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from lampdsl.cli.options import assignment
from lampdsl.errors import Diagnostic, UsageError

MAX_VALUES = 10_000_000

_DIGITS = 13
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # All that a double holds exactly.
_FORMS = "write LO:HI:COUNT, LO:HI:COUNT:log, or a list such as 1,2,5"


def grid(texts: Iterable[str]) -> dict[str, NDArray[np.float64]]:
    axes = {}
    for text in texts:
        name, values = assignment("--vary", text, "r=0.1:0.5:9")
        if name in axes:
            raise _refused(f"--vary {text}", f"`{name}` is varied twice", "give all its values in one list")
        axes[name] = listed_values(values, f"--vary {text}")
    return axes


def listed_values(values: str, option: str) -> NDArray[np.float64]:
    """Reads a range or a list. `option` is how the whole option was written."""
    try:
        return _range(values) if ":" in values else np.array([_number(v) for v in values.split(",")])
    except _Refusal as refusal:
        raise _refused(option, *refusal.args) from None


def _refused(option: str, cause: str, hint: str | None) -> UsageError:
    shown = option if len(option) <= 67 else option[:64] + "..."
    return UsageError(Diagnostic("E433", f"in `{shown}`, {cause}", hint=hint))


class _Refusal(Exception):
    """A cause and a hint."""


def _number(text: str) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        cause = f"`{text.strip()}` is not a number" if text.strip() else "a number is missing"
        raise _Refusal(cause, _FORMS) from None
    if not math.isfinite(value):
        raise _Refusal(f"`{text.strip()}` is not a finite number", None)
    return value


def _range(text: str) -> NDArray[np.float64]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) == 2:
        raise _Refusal("the count of values is missing", f"write {text}:11 for eleven values")
    if parts[3:] not in ([], ["log"]):
        raise _Refusal("only `log` may follow the count", _FORMS)
    low, high, count = map(_number, parts[:3])
    if count < 1 or not count.is_integer():
        raise _Refusal(f"the count is {parts[2]}", "the third number is how many values to take, not a step")
    if count > MAX_VALUES:
        raise _Refusal(f"the count is over the limit of {MAX_VALUES:,}", None)
    if count == 1:
        if low != high:
            raise _Refusal("one value cannot reach both ends", "the third number is a count, not a step")
        return np.array([low])
    return (_geometric if parts[3:] else _even)(low, high, int(count))


def _even(low: float, high: float, count: int) -> NDArray[np.float64]:
    """Each is the float nearest to the exact decimal: 0.3, where linspace gives 0.30000000000000004."""
    first = Fraction(repr(low))
    step = (Fraction(repr(high)) - first) / (count - 1)
    unit = math.lcm(first.denominator, step.denominator)
    start, stride = int(first * unit), int(step * unit)
    if max(unit, abs(start) + count * abs(stride)) <= 2**53:  # Doubles then hold both sides exactly.
        return (start + np.arange(count) * stride) / unit
    return np.fromiter(((start + index * stride) / unit for index in range(count)), np.float64, count)


def _geometric(low: float, high: float, count: int) -> NDArray[np.float64]:
    if not (min(low, high) > 0 or max(low, high) < 0):
        raise _Refusal("a log range cannot reach or cross zero", "give two ends of one sign")
    # Rounding off the error of the powers gives 2 and 0.001 where those are meant.
    values = np.geomspace(low, high, count)
    places = _DIGITS - 1 - np.floor(np.log10(abs(values))).astype(int)
    is_exact = (places >= 0) & (places < len(_POWERS_OF_TEN))
    scales = _POWERS_OF_TEN[places[is_exact]]
    values[is_exact] = np.rint(values[is_exact] * scales) / scales
    values[~is_exact] = [float(f"{value:.{_DIGITS}g}") for value in values[~is_exact].tolist()]
    values[[0, -1]] = low, high
    return values
