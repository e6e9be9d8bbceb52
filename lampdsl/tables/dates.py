"""The ways in which a cell writes a date, and a date as a model's time."""

import calendar
import re
import unicodedata
from collections.abc import Iterable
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
# Other ways to write a time of day, and what makes each the usual one.
_RESPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"([ap])\. ?m\.?", r"\1m"),
        (r"^(?:午前|上午|오전) ?(.*)", r"\1 am"),
        (r"^(?:午後|下午|오후) ?(.*)", r"\1 pm"),
        (r"^0 days?,? |^t| ?(?:uhr|hrs?)$|(?<=:\d\d) ?h$", ""),
        (r"^(\d\d?)\.(\d\d)\.(\d\d)(?!\d)", r"\1:\2:\3"),
        (r"^(\d\d?) ?[h時时] ?(\d\d) ?[m分] ?(\d\d) ?[s秒]", r"\1:\2:\3"),
        (r"^(\d\d?) ?[h時时] ?(\d\d)(?: ?(?:min|m|分))?", r"\1:\2"),
        (r"^(\d\d?)(?: ?[h時时]$|(?= ?[ap]m))", r"\1:00"),
        (r"^1 days?,? 0?0(?=:00:00$)", "24"),
        (r"(?:utc|gmt)(?=[-+]\d\d)", ""),
    )
]
EPOCH = datetime(1899, 12, 30)
HEADING = re.compile(r"\b(date|datum|fecha|datetime)\b")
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


def order_shown(found: Iterable[dict[str, datetime]]) -> str | None:
    """Gives the order of the first date that only one order can read."""
    return next((next(iter(either)) for either in found if len(either) == 1), None)


def time_of_day(cell: str) -> timedelta | None:
    """Gives the time since midnight, in UTC if it has a zone. A date in front of it is passed over."""
    text = " ".join(unicodedata.normalize("NFKC", cell[:60]).lower().split())
    for pattern, replacement in _RESPELLINGS:
        text = pattern.sub(replacement, text)
    clock = _CLOCK.search(f" {text}")
    if clock and (not clock.start() or readings(text)):
        with suppress(ValueError):
            return _time_of_day(clock)
    return None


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
    if int(hour) > 24 or int(minute) > 59 or int(second[:2] or 0) > 60:
        raise ValueError
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    time = timedelta(hours=hours, minutes=int(minute), seconds=float(second.replace(",", ".") or 0))
    zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
    return time + zone if sign == "-" else time - zone


def from_number(number: float, epoch: datetime = EPOCH) -> datetime | None:
    """Reads 20240131, or a spreadsheet's count of days for a date from about 1930 to 2120."""
    if 10_000 <= number < 80_000:
        return epoch + number * _DAY_LENGTH
    with suppress(ValueError):
        if number.is_integer() and 10**7 <= number < 10**8:
            return datetime.strptime(str(int(number)), "%Y%m%d")
    return None


def as_year(date: datetime) -> float:
    return date.year + as_days(date, datetime(date.year, 1, 1)) / (365 + calendar.isleap(date.year))


def as_days(date: datetime, origin: datetime) -> float:
    return (date - origin) / _DAY_LENGTH
