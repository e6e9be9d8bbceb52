"""Finds, before a run, the times at which its rates jump or a smooth pulse comes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from lampdsl.errors import Diagnostic, RunError
from lampdsl.runtime.arrays import Flags, Floats, Ints
from lampdsl.runtime.program import Program, TstopFinder
from lampdsl.solvers.constants import TSTOP_MARGIN
from lampdsl.solvers.members import Members

MAX_TSTOPS = 2_000_000
# Near time zero, doubles are finer than any model needs.
_FINEST_SHARE = 1e-30
# A window this narrow that bounds still cannot decide is decided by its ends.
_NARROW_SHARE = 1e-9
# The search of a part of a run looks this share of the run beyond it, for tstops that rounding joins to it.
_OVERLAP_SHARE = 1e-8
# The arrays of a search stay in the processor's cache up to about this many windows.
_WINDOWS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Tstops:
    """The times that no step may cross. Member m's run from `times[first[m]]` on, up to its end time.

    With a `margin`, the model sees no time within it, plus a relative `TSTOP_MARGIN`, of a tstop or the
    start. Up to a tstop that `is_blurred`, rounding flips a condition at random, so there the model's clock
    stands still.
    """

    times: Floats
    first: Ints
    margin: float
    is_blurred: Flags

    @staticmethod
    def only(end: float, members: int) -> "Tstops":
        return Tstops(np.array([end]), np.zeros(members, np.int64), 0.0, np.zeros(1, bool))


@dataclass(frozen=True)
class _Span:
    """Windows are halves of the run from `start` to `end`, so that a tstop is the same in any part of it.

    Only the times from `low` to `high` are searched.
    """

    start: float
    end: float
    low: float
    high: float

    @property
    def margin(self) -> float:
        return 4 * _FINEST_SHARE * (self.end - self.start)

    def is_finest(self, low: Floats, high: Floats) -> Flags:
        finest = 2.0**-51 * np.maximum(abs(low), abs(high)) + _FINEST_SHARE * (self.end - self.start)
        return high - low <= finest

    def within(self, times: Floats) -> Floats:
        """Gives those of these rising times that follow `low`, up to `high`."""
        first, last = np.searchsorted(times, (self.low, self.high), side="right")
        return times[first:last]


def find_tstops(
    program: Program,
    members: Members,
    start: float,
    end: float,
    with_landmarks: bool,
    part: tuple[float, float] | None = None,
) -> Tstops:
    """With a `part` of the run, the tstops before it and after it may be left out."""
    finder = program.tstop_finder(with_landmarks)
    if finder is None:
        return Tstops.only(end, len(members))
    params = {name: members.params[name] for name in finder.params}
    low, high = part or (start, end)
    if not any(map(np.ndim, params.values())):
        shared = _shared_tstops(
            program, with_landmarks, start, end, np.array([*params.values()], float).tobytes()
        )
        return replace(shared, first=np.full(len(members), np.searchsorted(shared.times, low)))

    overlap = _OVERLAP_SHARE * (end - start) + 16 * TSTOP_MARGIN * max(abs(start), abs(end))
    span = _Span(start, end, max(low - overlap, start), min(high + overlap, end))
    return _tstops(finder, params, len(members), span, _row_tstops(program, with_landmarks, start, end))


@lru_cache(maxsize=8)
def _shared_tstops(program: Program, with_landmarks: bool, start: float, end: float, values: bytes) -> Tstops:
    """Chunks, trial runs and the parts of a paused run all ask for the same."""
    finder = program.tstop_finder(with_landmarks)
    assert finder
    params = dict(zip(finder.params, np.frombuffer(values), strict=True))
    rows = _row_tstops(program, with_landmarks, start, end)
    return _tstops(finder, params, 1, _Span(start, end, start, end), rows)


@lru_cache(maxsize=8)
def _row_tstops(program: Program, with_landmarks: bool, start: float, end: float) -> Floats:
    """Gives the end of the finest window around each row, as `_search` would.

    The row's own time may differ in its last digit, and a tstop's digits pick an SDE's random numbers.
    """
    finder, span = program.tstop_finder(with_landmarks), _Span(start, end, start, end)
    assert finder
    rows = span.within(finder.rows)
    low, high = np.full(len(rows), start, float), np.full(len(rows), end, float)
    found = [high[:0]]
    while len(rows):
        if (is_finest := span.is_finest(low, high)).any():
            found.append(high[is_finest])
            rows, low, high = (values[~is_finest] for values in (rows, low, high))
        middle = 0.5 * (low + high)
        is_early = rows <= middle
        low, high = np.where(is_early, low, middle), np.where(is_early, middle, high)
    return np.unique(np.concatenate(found))


def _tstops(
    finder: TstopFinder, params: Mapping[str, Floats], count: int, span: _Span, rows: Floats
) -> Tstops:
    """Members whose rates switch only at the `rows` share one list, as do those with the same params."""
    with np.errstate(all="ignore"):
        ends = np.array([span.low]), np.array([span.high])
        searched = np.flatnonzero(np.broadcast_to(finder.module.may_switch(*ends, params)[0], count))
        varied = [value[searched] for value in params.values() if np.ndim(value)] or [np.zeros(len(searched))]
        _, examples, group = np.unique(np.array(varied), axis=1, return_index=True, return_inverse=True)
        owners, times = _search_in_batches(finder, _take(params, searched[examples]), len(examples), span)

    # List 0 is the shared one.
    has_own, lists = np.zeros(len(examples), bool), np.zeros(count, np.int64)
    has_own[owners] = True
    list_of_example = np.cumsum(has_own) * has_own
    lists[searched] = list_of_example[group.ravel()]
    used, lists = np.unique(lists, return_inverse=True)
    owners, times = _merged(
        np.searchsorted(used, list_of_example[owners]), times, span.within(rows), len(used), span
    )
    owners, times, is_blurred = _tidy(owners, times, span)
    return Tstops(times, np.searchsorted(owners, lists), span.margin, is_blurred)


def _take(params: Mapping[str, Floats], chosen: Ints) -> dict[str, Floats]:
    return {name: value[chosen] if np.ndim(value) else value for name, value in params.items()}


def _search_in_batches(
    finder: TstopFinder, params: Mapping[str, Floats], count: int, span: _Span
) -> tuple[Ints, Floats]:
    all_owners, all_times, done, size = [np.zeros(0, np.int64)], [np.zeros(0)], 0, 1
    while done < count:
        batch = np.arange(done, min(done + size, count))
        found = _search(finder, _take(params, batch), len(batch), span)
        if found is None and size == 1:
            raise RunError(
                Diagnostic(
                    "E507",
                    f"the rates switch more than {MAX_TSTOPS:,} times between t = {span.start:g} and "
                    f"{span.end:g}, or a condition on t stays on the edge of true and false",
                    hint="run a shorter span, or replace so fast a switching by its average",
                )
            )
        if found is None:
            size = max(size // 16, 1)
            continue
        owners, times = found
        all_owners.append(done + owners)
        all_times.append(times)
        done += len(batch)
        windows = (len(times) + 1) / len(batch) + len(span.within(finder.rows)) / 16
        size = min(16 * size, max(int(_WINDOWS_AT_ONCE / windows), 1))
    return np.concatenate(all_owners), np.concatenate(all_times)


def _search(
    finder: TstopFinder, params: Mapping[str, Floats], count: int, span: _Span
) -> tuple[Ints, Floats] | None:
    """Halves every window of time in which a switch may jump, until it is as narrow as doubles allow."""
    rows = span.within(finder.rows)
    restless = _restless_segments(finder, params, count, span)
    owners, spans_rows = np.arange(count), len(rows) > 0
    low, high = np.full(count, span.start), np.full(count, span.end)
    found_owners, found_times = [owners[:0]], [high[:0]]
    while len(owners):
        undecided = (high >= span.low) & (low <= span.high)
        if spans_rows:
            first, last = (np.searchsorted(rows, ends, side="right") for ends in (low, high))
            undecided &= restless[owners, last + 1] > restless[owners, first]
            spans_rows = bool((undecided & (first < last)).any())
        p = _take(params, owners)
        undecided &= finder.module.may_switch(low, high, p)[0]
        if undecided.sum() > MAX_TSTOPS:
            if (high - low).max() > _NARROW_SHARE * (span.end - span.start):
                return None
            undecided &= finder.module.differs(low, high, p)[0]
            if undecided.sum() > MAX_TSTOPS:
                return None
        finest = span.is_finest(low, high)
        found_owners.append(owners[undecided & finest])
        found_times.append(high[undecided & finest])
        owners, low, high = (values[undecided & ~finest] for values in (owners, low, high))
        middle = 0.5 * (low + high)
        owners, low, high = np.tile(owners, 2), np.concatenate([low, middle]), np.concatenate([middle, high])
    return np.concatenate(found_owners), np.concatenate(found_times)


def _restless_segments(finder: TstopFinder, params: Mapping[str, Floats], count: int, span: _Span) -> Ints:
    """Counts, as [member, k], how many of the first k stretches between rows may hold a jump.

    Bounds on a table are tight only between two rows, so without this every row would be searched.
    """
    rows = span.within(finder.rows)
    low, high = np.append(span.low, rows), np.append(np.nextafter(rows, -np.inf), span.high)
    by_member = {name: value[:, None] if np.ndim(value) else value for name, value in params.items()}
    counts = np.zeros((count, len(low) + 1), np.int64)
    counts[:, 1:] = finder.module.may_switch(low, high, by_member)[0]
    return counts.cumsum(axis=1)


def _merged(owners: Ints, times: Floats, rows: Floats, count: int, span: _Span) -> tuple[Ints, Floats]:
    """Gives `count` lists in order, each with the rows, its own times, and the end."""

    def is_inside(times: Floats) -> Flags:
        gap = 2 * (TSTOP_MARGIN * abs(times) + span.margin)
        return (times - span.start > gap) & (span.end - times > gap)

    common = np.append(rows[is_inside(rows)], span.end)
    order = np.lexsort((times, owners))
    order = order[is_inside(times[order]) & ~np.isin(times[order], common)]
    owners, times = owners[order], times[order]
    places = owners * len(common) + np.searchsorted(common, times)
    return (
        np.insert(np.repeat(np.arange(count), len(common)), places, owners),
        np.insert(np.tile(common, count), places, times),
    )


def _tidy(owners: Ints, times: Floats, span: _Span) -> tuple[Ints, Floats, Flags]:
    """Keeps the first and the last of each chain of times that rounding alone parts."""
    is_first = np.diff(owners, prepend=-1) > 0
    before = np.where(is_first, span.start, np.roll(times, 1))
    follows = times - before <= 2 * (TSTOP_MARGIN * abs(times) + span.margin)
    is_kept = ~(follows & np.roll(follows & ~is_first, -1))
    return owners[is_kept], times[is_kept], follows[is_kept]
