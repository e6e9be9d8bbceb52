"""The ways in which a column writes the time of day."""

import re
from collections.abc import Sequence
from datetime import timedelta
from enum import Enum, auto

from lampdsl.tables import dates, numbers
from lampdsl.tables.grid import folded


class Form(Enum):
    CLOCK = auto()  # 6:30 pm
    DIGITS = auto()  # 1830
    LONG_DIGITS = auto()  # 183000
    POINT = auto()  # 18.30
    DAYS = auto()  # 0.7708
    HOURS = auto()  # 18.5
    MINUTES = auto()
    SECONDS = auto()
    UNCLEAR = auto()


_SECONDS = {Form.DAYS: 86_400, Form.HOURS: 3_600, Form.MINUTES: 60, Form.SECONDS: 1}
_DAY = timedelta(days=1)
_CLOCK = re.compile(
    r"(?<![\d:.])([01]?\d|2[0-4])(:\d\d|\.\d\d\.\d\d(?!\d)| ?[ap]\.? ?m\b| ?[h時时]( ?\d|$))", re.I
)
_POINT = re.compile(r"\d\d?[.,][0-5]\d")
_PADDED = re.compile(r"0\d[.,\d]\d+")  # 0630 and 06.30, but not 024.
_STATED = re.compile(r"hh[ :.]?mm(?P<seconds>[ :.]?ss)?|hour ?minute|hrmn")
_UNITS = {
    Form.HOURS: re.compile(r"(hour|hr|hh|stunde)( of (the )?day)?( ?[(\[].*)?|.*[(\[](h|hrs?|hours?)[)\]]"),
    Form.MINUTES: re.compile(r"min(ute)?s?|mm|mn|.*[(\[]min(ute)?s?[)\]]"),
    Form.SECONDS: re.compile(r"sec(ond)?s?|ss|.*[(\[](s|sec(ond)?s?)[)\]]"),
}


def unit_of(heading: str) -> Form | None:
    return next((form for form, pattern in _UNITS.items() if pattern.fullmatch(folded(heading))), None)


def is_clock(cells: Sequence[str]) -> bool:
    """Judges by most of them: a mistyped one must be refused later, and not hide its column now."""
    return 2 * sum(bool(_CLOCK.search(cell[:60])) for cell in cells) > len(cells)


def is_stated(heading: str, cells: Sequence[str]) -> bool:
    """Tells whether the heading, or a zero in front, shows that these numbers are read from a clock."""
    return bool(_STATED.search(folded(heading))) or any(map(_PADDED.fullmatch, cells))


def number(cell: str) -> float | None:
    """No time of day has grouped thousands."""
    return min(numbers.readings(cell).values(), default=None)


def form_of(heading: str, cells: Sequence[str]) -> Form | None:
    """Gives how these distinct cells would write a time of day, if they can."""
    if is_clock(cells):
        return Form.CLOCK
    values = [value for cell in cells if (value := number(cell)) is not None]
    if 2 * len(values) <= len(cells) or min(values) < 0:
        return None
    top, unit, is_sure = max(values), unit_of(heading), is_stated(heading, cells)
    if unit in (Form.MINUTES, Form.SECONDS):
        return unit if top * _SECONDS[unit] <= 86_400 else None
    is_whole = all(value.is_integer() for value in values)
    if is_whole and (is_sure or top >= 600):
        stated = _STATED.search(folded(heading))
        is_long = max(map(len, cells)) > 4 if not stated or top > 2400 else bool(stated["seconds"])
        form = Form.LONG_DIGITS if is_long else Form.DIGITS
        # 21600 may as well be the seconds since midnight.
        is_valid = all(_from_digits(value, form) is not None for value in values) and (
            not is_long or top > 86_400
        )
        return form if is_sure or is_valid else Form.UNCLEAR if top <= 86_400 else None
    if top > 24:
        return None
    if not is_whole and all(map(_POINT.fullmatch, cells)) and (is_sure or (top > 1 and not unit)):
        return Form.POINT if is_sure else Form.UNCLEAR
    return Form.DAYS if top < 1 and not is_whole and not unit else Form.HOURS


def reading(cell: str, form: Form) -> timedelta | None:
    """Gives the time since midnight. A time with a zone becomes UTC."""
    if form is Form.CLOCK:
        return dates.time_of_day(cell)
    if (value := number(cell)) is None or form is Form.UNCLEAR or not 0 <= value <= 240_000:
        return None
    if form in _SECONDS:
        time = timedelta(seconds=value * _SECONDS[form])
        return time if time <= _DAY else None
    return _from_digits(round(100 * value) if form is Form.POINT else value, form)


def _from_digits(value: float, form: Form) -> timedelta | None:
    rest, seconds = divmod(value, 100) if form is Form.LONG_DIGITS else (value, 0)
    hours, minutes = divmod(rest, 100)
    is_valid = minutes < 60 and seconds < 60 and (hours, minutes, seconds) <= (24, 0, 0)
    return timedelta(hours=hours, minutes=minutes, seconds=seconds) if is_valid else None
