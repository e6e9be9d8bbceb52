"""The ways in which a cell writes a date, and a date as a model's time."""

import calendar
import re
from contextlib import suppress
from datetime import datetime, timedelta

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"[t ,]+(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|([-+])(\d\d):?(\d\d)?)?$"
)
_DAY, _MONTH, _YEAR = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<m>\d\d?)", r"(?P<y>\d{4})"
_NAME, _GAP = r"(?P<m>[a-z]{3,9})", r"[-/., ]+"
# Each form, and the order of day and month under which it holds.
_FORMS = [
    (re.compile(form), orders)
    for form, orders in (
        (rf"{_YEAR}[-/.] ?{_MONTH}[-/.] ?{_DAY}", ("dmy", "mdy")),
        (rf"{_YEAR}年{_MONTH}月{_DAY}日", ("dmy", "mdy")),
        (rf"{_YEAR}[-/](?P<m>\d\d)", ("dmy", "mdy")),
        (rf"{_MONTH}/{_YEAR}", ("dmy", "mdy")),
        (rf"{_DAY}\. ?{_MONTH}\. ?{_YEAR}", ("dmy", "mdy")),
        (rf"{_DAY}[-/]{_MONTH}[-/]{_YEAR}", ("dmy",)),
        (rf"{_MONTH}[-/]{_DAY}[-/]{_YEAR}", ("mdy",)),
        (rf"(?:{_DAY}{_GAP})?{_NAME}{_GAP}{_YEAR}", ("dmy", "mdy")),
        (rf"{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}", ("dmy", "mdy")),
    )
]
_SPREADSHEET_ZERO = datetime(1899, 12, 30)
_DAY_LENGTH = timedelta(days=1)
UNITS = re.compile(r"years|days(?: since (?P<origin>\d{4}-\d\d-\d\d))?")


def names_an_origin(units: str) -> bool:
    try:
        return units == f"days since {datetime.fromisoformat(units.removeprefix('days since ')).date()}"
    except ValueError:
        return False


def readings(cell: str) -> dict[str, datetime]:
    """Gives its instant under each order of day and month that can read it.

    A time with a zone becomes UTC.
    """
    if len(cell) > 50:
        return {}
    text, found = cell.strip().lower(), dict[str, datetime]()
    if clock := _CLOCK.search(text):
        text = text[: clock.start()]
    for form, orders in _FORMS:
        if match := form.fullmatch(text):
            with suppress(ValueError, OverflowError):
                day = datetime(int(match["y"]), _month(match["m"]), int(match.groupdict().get("d") or 1))
                found |= dict.fromkeys(orders, day + _time_of_day(clock) if clock else day)
    return found


def may_be_season(cell: str) -> bool:
    """2001/02 is February, or the winter that ends in 2002."""
    match = re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", cell.strip())
    return bool(match and (int(match[1]) + 1) % 100 == int(match[2]))


def _month(text: str) -> int:
    return (
        int(text) if text.isdigit() else [name.startswith(text) for name in _MONTHS.split()].index(True) + 1
    )


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups("")
    if int(hour) > 24 or int(minute) > 59:
        raise ValueError
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    time = timedelta(hours=hours, minutes=int(minute), seconds=float(second.replace(",", ".") or 0))
    zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    return time + zone if sign == "-" else time - zone


def from_number(number: float) -> datetime | None:
    """Reads 20240131, or a spreadsheet's count of days for a date from 1927 to 2118."""
    if 10_000 <= number < 80_000:
        return _SPREADSHEET_ZERO + number * _DAY_LENGTH
    with suppress(ValueError):
        if number.is_integer() and 10**7 <= number < 10**8:
            return datetime.strptime(str(int(number)), "%Y%m%d")
    return None


def as_year(date: datetime) -> float:
    return date.year + as_days(date, datetime(date.year, 1, 1)) / (365 + calendar.isleap(date.year))


def as_days(date: datetime, origin: datetime) -> float:
    return (date - origin) / _DAY_LENGTH
