"""Finds, before a run, the times at which its rates jump or a smooth pulse comes."""

from dataclasses import dataclass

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


def find_tstops(program: Program, members: Members, start: float, end: float, with_landmarks: bool) -> Tstops:
    finder = program.tstop_finder(with_landmarks)
    if finder is None:
        return Tstops.only(end, len(members))

    # Members that agree on the params that matter here share their tstops.
    varied = [members.params[name] for name in finder.params if np.ndim(members.params[name])]
    if varied:
        _, examples, group = np.unique(np.array(varied), axis=1, return_index=True, return_inverse=True)
    else:
        examples, group = np.zeros(1, np.int64), np.zeros(len(members), np.int64)
    margin = 4 * _FINEST_SHARE * (end - start)
    owners, times = _search_in_batches(finder, members.take(examples), start, end)
    owners, times, is_blurred = _tidy(owners, times, len(examples), start, end, margin)
    return Tstops(times, np.searchsorted(owners, group.ravel()), margin, is_blurred)


def _search_in_batches(
    finder: TstopFinder, members: Members, start: float, end: float
) -> tuple[Ints, Floats]:
    all_owners, all_times, done, size = [], [], 0, 1
    while done < len(members):
        batch = members.take(np.arange(done, min(done + size, len(members))))
        with np.errstate(all="ignore"):
            found = _search(finder, batch, start, end)
        if found is None and size == 1:
            raise RunError(
                Diagnostic(
                    "E507",
                    f"the rates switch more than {MAX_TSTOPS:,} times between t = {start:g} and {end:g}, "
                    "or a condition on t stays on the edge of true and false",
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
        size = min(
            16 * size, max(20_000 * len(batch) // (len(times) + 1), 1)
        )  # Keeps the arrays in the cache.
    return np.concatenate(all_owners), np.concatenate(all_times)


def _search(finder: TstopFinder, members: Members, start: float, end: float) -> tuple[Ints, Floats] | None:
    """Halves every window of time in which a switch may jump, until it is as narrow as doubles allow."""
    owners = np.arange(len(members))
    low, high = np.full(len(members), start), np.full(len(members), end)
    found_owners, found_times = [], []
    while len(owners):
        p = {
            name: value[owners] if np.ndim(value := members.params[name]) else value for name in finder.params
        }
        undecided = np.broadcast_to(finder.module.may_switch(low, high, p)[0], owners.shape)
        if undecided.sum() > MAX_TSTOPS:
            if (high - low).max() > _NARROW_SHARE * (end - start):
                return None
            undecided = undecided & finder.module.differs(low, high, p)[0]
            if undecided.sum() > MAX_TSTOPS:
                return None
        finest = high - low <= 2.0**-51 * np.maximum(abs(low), abs(high)) + _FINEST_SHARE * (end - start)
        found_owners.append(owners[undecided & finest])
        found_times.append(high[undecided & finest])
        owners, low, high = (values[undecided & ~finest] for values in (owners, low, high))
        middle = 0.5 * (low + high)
        owners, low, high = np.tile(owners, 2), np.concatenate([low, middle]), np.concatenate([middle, high])
    return np.concatenate(found_owners), np.concatenate(found_times)


def _tidy(
    owners: Ints, times: Floats, count: int, start: float, end: float, margin: float
) -> tuple[Ints, Floats, Flags]:
    """Keeps the first and the last of each chain of times that rounding alone parts. Adds the ends."""
    gap = 2 * (TSTOP_MARGIN * abs(times) + margin)
    is_inside = (times - start > gap) & (end - times > gap)
    owners, times = np.append(owners[is_inside], np.arange(count)), np.append(times[is_inside], [end] * count)
    order = np.lexsort((times, owners))
    owners, times = owners[order], times[order]
    is_first = np.diff(owners, prepend=-1) > 0
    follows = times - np.where(is_first, start, np.roll(times, 1)) <= 2 * (TSTOP_MARGIN * abs(times) + margin)
    is_kept = ~(follows & np.roll(follows & ~is_first, -1))
    return owners[is_kept], times[is_kept], follows[is_kept]
