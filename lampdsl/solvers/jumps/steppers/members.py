"""A member's way through a lane: its start, its outputs, its instants and its end."""

from lampdsl.runtime.simd.kinds import Lanes, Mask
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    every,
    fetch_and_add,
    first_lane,
    inlined,
    lanes_in,
    mask_of,
    other_lanes,
    read_shared,
    smaller,
    where,
)
from lampdsl.solvers.constants import MAX_ROUNDS, Status
from lampdsl.solvers.jumps.steppers.workspace import (
    CHATTERS,
    FIRED,
    HELD,
    HORIZON,
    NEXT_TIME,
    SPOILS,
    STOPS,
    TICK,
    TIME,
    WINDOW,
    Workspace,
)

_DONE, _STOPPED = float(Status.DONE), float(Status.STOPPED)
_CHATTER, _BAD_VALUE = float(Status.CHATTER), float(Status.BAD_VALUE)


@compiled
def start_members(ws: Workspace) -> int:
    """Gives each idle lane the next member of the queue, while there is one. Returns those lanes."""
    lanes = by_lane(ws)
    idle, started = lanes_in(ws.member < 0.0), 0
    while idle and read_shared(ws.queue, 0) < ws.member_count:
        member = fetch_and_add(ws.queue, 0, 1)
        if member >= ws.member_count:
            break
        if ws.statuses[member]:  # It has failed before its start.
            continue
        lane = first_lane(idle)
        idle = other_lanes(idle)
        started |= 1 << lane
        for own in range(ws.own_count):
            ws.clock[ws.own_rows[own], lane] = ws.own_values[own * ws.member_count + member]
        for row in range(HELD, HELD + ws.discrete_count):
            ws.clock[row, lane] = 0.0
        ws.clock[TIME, lane], ws.clock[TICK, lane] = ws.start, 0.0
        ws.clock[WINDOW, lane] = ws.first_window
        lanes.member[lane], lanes.status[lane], lanes.culprit[lane] = member, 0.0, 0.0
        lanes.output[lane], lanes.output_time[lane] = 0.0, ws.times[0]
        lanes.next_check[lane] = ws.first_check / 4
    if started:
        call(ws.prepare, ws.clock, ws.y, ws.p, ws.new)
    return started


@inlined
def write_outputs(ws: Workspace, chosen: Mask, until: Lanes) -> None:
    """The present states are those of all outputs up to this time."""
    due = lanes_in(chosen & (ws.output_time <= until))
    while due:
        _write_next_output(ws, due)
        due = lanes_in(chosen & (ws.output_time <= until))


@compiled
def _write_next_output(ws: Workspace, chosen: int) -> None:
    lanes = by_lane(ws)
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        output = int(lanes.output[lane])
        place = int(lanes.member[lane]) * ws.time_count + output
        for i in range(ws.n):
            ws.out[place + i * ws.out_stride] = ws.y[i, lane]
        lanes.output[lane], lanes.output_time[lane] = output + 1, ws.times[output + 1]


@inlined
def end_with(ws: Workspace, chosen: Mask, status: float, culprit: Lanes) -> None:
    """The first cause stands."""
    ends = chosen & (ws.status == 0.0)
    ws.status = where(ends, status, ws.status)
    ws.culprit = where(ends, culprit, ws.culprit)


@compiled
def handle_instant(ws: Workspace, chosen: int) -> None:
    """Runs the events of these lanes until none fires, and aims them at their next horizon."""
    here = pending = mask_of(chosen)
    flags = ws.new + (ws.n + ws.discrete_count)
    _round_counts(ws, pending)
    rounds = 0
    while lanes_in(pending):
        rounds += 1
        call(ws.round, ws.clock, ws.y, ws.p, ws.new)
        for i in range(ws.n):
            ws.y[i] = where(pending, ws.new[i], ws.y[i])
        for i in range(ws.discrete_count):
            ws.clock[HELD + i] = where(pending, ws.new[ws.n + i], ws.clock[HELD + i])
        ws.clock[HORIZON] = where(pending, flags[NEXT_TIME], ws.clock[HORIZON])
        end_with(ws, pending & (flags[SPOILS] > 0.0), _BAD_VALUE, flags[SPOILS] - 1.0)
        fired = pending & (flags[FIRED] > 0.0) & (ws.status == 0.0)
        end_with(ws, pending & (flags[STOPS] > 0.0), _STOPPED, ws.culprit)
        end_with(ws, pending & (flags[CHATTERS] > 0.0), _CHATTER, flags[CHATTERS] - 1.0)
        if rounds == MAX_ROUNDS:
            end_with(ws, fired, _CHATTER, ws.culprit)
        _round_counts(ws, fired)
        pending = fired & (ws.status == 0.0)

    t, end = ws.clock[TIME], ws.times[ws.time_count - 1]
    write_outputs(ws, here, t)
    end_with(ws, here & (t >= end), _DONE, ws.culprit)
    # Nothing is known of the states within a leap, so none may cross an output.
    latest = smaller(ws.output_time, end) if ws.leaps else every(end)
    ws.clock[HORIZON] = where(here, smaller(ws.clock[HORIZON], latest), ws.clock[HORIZON])


@compiled
def _round_counts(ws: Workspace, chosen: Mask) -> None:
    if lanes_in(chosen):
        call(ws.round_counts, ws.clock, ws.y, ws.p, ws.new)
        for i in range(ws.n):
            ws.y[i] = where(chosen, ws.new[i], ws.y[i])
        ws.clock[TICK] += where(chosen, 1.0, 0.0)


@compiled
def end_members(ws: Workspace, chosen: int) -> None:
    lanes = by_lane(ws)
    write_outputs(ws, mask_of(chosen), ws.clock[TIME])
    while chosen:
        lane = first_lane(chosen)
        chosen = other_lanes(chosen)
        member = int(lanes.member[lane])
        for i in range(ws.n):
            ws.end_states[i * ws.member_count + member] = ws.y[i, lane]
        ws.end_times[member] = ws.clock[HORIZON, lane] = ws.clock[TIME, lane]
        ws.step_counts[member] = int(ws.clock[TICK, lane])
        ws.culprits[member] = int(lanes.culprit[lane])
        ws.statuses[member] = int(lanes.status[lane])
        lanes.member[lane] = -1.0
