"""The loop of a stochastic differential equation (SDE).

Step k always ends at start + k · dt, and its Wiener increments depend on k alone. An output, a pulse or an
event cuts it into substeps, which share those out by a Brownian bridge: the path of the noise stays the same.
"""

import math

from lampdsl.codegen.abi import LANES, TIME, Status
from lampdsl.codegen.kernels.lockstep.abi import INCREMENTS_AT_ONCE, NEXT, ROOT, TICK, H
from lampdsl.runtime.simd.kinds import Lanes, Mask, Rows
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    every,
    inlined,
    lane_count,
    lanes_in,
    larger,
    magnitude,
    root,
    smaller,
    where,
)
from lampdsl.solvers.lockstep.steppers.coupling import PARTS, draw_coupled_increments, split_cut_step
from lampdsl.solvers.lockstep.steppers.events import due_lanes, play_round
from lampdsl.solvers.lockstep.steppers.history import read_history, record_step
from lampdsl.solvers.lockstep.steppers.lifecycle import (
    fail_invalid,
    finish,
    goes_on,
    start_batch,
    take,
    valid_lanes,
    write_outputs,
)
from lampdsl.solvers.lockstep.steppers.noise_measures import note_founders, note_variances
from lampdsl.solvers.lockstep.steppers.underflow import forget_replaced, watch_for_underflow
from lampdsl.solvers.lockstep.steppers.workspace import Workspace
from lampdsl.solvers.steppers.lifecycle import end_members, ended_lanes

_DONE = float(Status.DONE)
_STEPS_BETWEEN_RATE_CHECKS = 32
_MAX_PLAIN_STEPS = 1024
_SHORTEST_SPLIT = 64.0  # In snaps.


@inlined
def _set_step(ws: Workspace, h: Lanes) -> None:
    ws.inputs[H], ws.inputs[ROOT] = h, root(h) * ws.noise_scale


@inlined
def _seen(ws: Workspace, t: Lanes) -> Lanes:
    """Gives the time for the rates, which is on this step's side of any jump."""
    return smaller(larger(t, ws.earliest), ws.latest)


@inlined
def _read_history_now(ws: Workspace, chosen: Mask, steps: int) -> None:
    if ws.delay_count:
        ws.inputs[TIME] = _seen(ws, ws.t)
        read_history(ws, chosen, steps, ws.t, ws.y, False)


@compiled
def _apply_events(ws: Workspace, chosen: Mask, steps: int) -> None:
    while lanes_in(chosen):
        for i in range(ws.n):
            ws.before[i] = ws.y[i]
        fired = play_round(ws, chosen)
        _read_history_now(ws, fired, steps)
        forget_replaced(ws)
        if ws.notes_founders:
            note_founders(ws)
        end_members(ws, ended_lanes(ws))
        chosen = fired & (ws.member >= 0.0)


@inlined
def _aim_at_tstops(ws: Workspace) -> None:
    lanes = by_lane(ws)
    for lane in range(LANES):
        lanes.tstop_time[lane] = ws.tstops[int(lanes.tstop[lane])]
    ws.latest = ws.tstop_time - (ws.tstop_share * magnitude(ws.tstop_time) + ws.tstop_margin)
    ws.tstop_time = where(ws.tstop_time < ws.until, ws.tstop_time, math.inf)


@inlined
def _just_after(ws: Workspace, t: Lanes) -> Lanes:
    return t + (ws.tstop_share * magnitude(t) + ws.tstop_margin)


@compiled
def _pass_tstops(ws: Workspace) -> None:
    passing = ws.tstop_time <= ws.t
    if lanes_in(passing):
        ws.tstop += where(passing, 1.0, 0.0)
        ws.earliest = where(passing, _just_after(ws, ws.t), ws.earliest)
        _aim_at_tstops(ws)


@compiled
def _begin(ws: Workspace) -> None:
    alive = ws.member >= 0.0
    ws.earliest = _just_after(ws, ws.t)
    record_step(ws, 0, True, alive)
    _read_history_now(ws, alive, 0)
    if ws.notes_founders:
        ws.inputs[TIME] = ws.earliest
        note_founders(ws)
    if ws.discrete_count:
        _apply_events(ws, ws.member >= 0.0, 0)
    record_step(ws, 0, True, alive)


@compiled
def _resume(ws: Workspace, steps: int) -> None:
    while lanes_in(ws.tstop_time <= ws.t):
        ws.tstop += where(ws.tstop_time <= ws.t, 1.0, 0.0)
        _aim_at_tstops(ws)
    _draw_increments(ws, steps & -INCREMENTS_AT_ONCE)
    # The rest of a step is independent of its past, so a copy on a new stream can draw its own. A split uses
    # only the first of these increments.
    ws.inputs[TICK] = ws.start - ws.t
    call(ws.draw_increments, ws.inputs, ws.y, ws.p, ws.scratch)
    for noise in range(ws.noise_count):
        ws.rest[noise] = where(
            ws.has_diverged > 0.0, ws.scratch[noise * INCREMENTS_AT_ONCE + 1], ws.rest[noise]
        )
    if ws.discrete_count:
        _apply_events(ws, ws.member >= 0.0, steps)


@inlined
def _draw_increments(ws: Workspace, steps: int) -> None:
    if ws.fine_steps:
        draw_coupled_increments(ws, steps)
    else:
        ws.inputs[TICK] = steps
        call(ws.draw_increments, ws.inputs, ws.y, ws.p, ws.drawn)


@inlined
def _draw(ws: Workspace, steps: int) -> None:
    turn = steps & (INCREMENTS_AT_ONCE - 1)
    if turn == 0:
        _draw_increments(ws, steps)
    for noise in range(ws.noise_count):
        ws.increments[noise] = ws.drawn[noise * INCREMENTS_AT_ONCE + turn]


@inlined
def _measure_rates(ws: Workspace, steps: int, y: Rows) -> None:
    """Measures the rates at a step's start, now and then."""
    if steps & (_STEPS_BETWEEN_RATE_CHECKS - 1) == 0:
        call(ws.fastest_rate, ws.inputs, y, ws.p, ws.scratch)
        ws.fastest = larger(ws.scratch[0], ws.fastest)
        ws.fastest_noisy = larger(ws.scratch[1], ws.fastest_noisy)
        if ws.may_underflow:
            watch_for_underflow(ws, y, _STEPS_BETWEEN_RATE_CHECKS * ws.dt)


@inlined
def _limit(ws: Workspace) -> Lanes:
    return smaller(ws.event_time, ws.tstop_time)


@inlined
def _split_increments(ws: Workspace, moving: Mask, share: Lanes, t_new: Lanes) -> None:
    """Turns what is left of each increment, and a new one, into those of this substep and the rest."""
    ws.inputs[TICK] = ws.start - t_new
    call(ws.draw_increments, ws.inputs, ws.y, ws.p, ws.scratch)
    taken, left = root(share), root(1.0 - share)
    for noise in range(ws.noise_count):
        rest, new = ws.rest[noise], ws.scratch[noise * INCREMENTS_AT_ONCE]
        ws.increments[noise] = taken * rest + left * new
        ws.rest[noise] = where(moving, left * rest - taken * new, rest)


@compiled
def _after_step(ws: Workspace, moved: Mask, steps: int) -> None:
    if ws.delay_count:
        _pass_tstops(ws)
        record_step(ws, steps + 1, False, moved)
        _read_history_now(ws, moved, steps)
    if ws.discrete_count:
        _apply_events(ws, due_lanes(ws, moved), steps)


@inlined
def _advance(ws: Workspace, moving: Mask, steps: int, t_new: Lanes) -> None:
    ws.inputs[TIME], ws.inputs[NEXT] = _seen(ws, ws.t), _seen(ws, t_new)
    if ws.delay_count:
        call(ws.predict, ws.inputs, ws.y, ws.p, ws.results)
        read_history(ws, moving, steps, t_new, ws.results, True)
    if ws.notes_variances:
        note_variances(ws, moving)
    call(ws.step, ws.inputs, ws.y, ws.p, ws.results)
    valid = valid_lanes(ws, moving, ws.n)
    fail_invalid(ws, moving, valid)
    take(ws, valid, ws.carried)
    ws.t = where(valid, t_new, ws.t)
    if ws.delay_count or ws.discrete_count:
        _after_step(ws, valid, steps)


@compiled
def _take_substeps(ws: Workspace, steps: int, target: float, grid: float, is_fresh: bool) -> None:
    """A lane that needs no cut gets the very numbers of a whole step, so its neighbours do not matter."""
    for noise in range(ws.noise_count if is_fresh else 0):
        ws.rest[noise] = ws.increments[noise]
    moving, parts = ws.member >= 0.0, every(0.0)
    while lanes_in(moving) and goes_on(ws):
        is_cut = _limit(ws) <= target + ws.snap
        t_new = larger(where(is_cut, _limit(ws), target), ws.t)
        arrives = t_new >= target - ws.snap
        closes = arrives & (every(target) >= grid - ws.snap)
        h = t_new - ws.t
        _split_increments(ws, moving & (parts == 0.0), where(closes, 1.0, h / (grid - ws.t)), t_new)
        if ws.splits_cut_steps:
            is_new = (parts == 0.0) & is_cut & (h > _SHORTEST_SPLIT * ws.snap)
            h *= split_cut_step(ws, is_new, parts)
            closes &= ~is_new & (parts == 0.0)
            parts = larger(where(is_new, PARTS, parts) - 1.0, 0.0)
            arrives, t_new = arrives & (parts == 0.0), where(parts > 0.0, ws.t + h, t_new)
        ws.substeps += where(moving & is_cut, 1.0, 0.0)
        _set_step(ws, where(closes, ws.dt, h) if is_fresh else h)
        ws.now = where(arrives, target, t_new)
        _advance(ws, moving, steps, t_new)
        _pass_tstops(ws)
        moving &= (ws.member >= 0.0) & (~arrives | (_limit(ws) <= target + ws.snap))
        is_fresh = False
    _set_step(ws, every(ws.dt))


@inlined
def _go_to(ws: Workspace, steps: int, target: float, grid: float, is_fresh: bool) -> bool:
    """Takes all lanes to `target`, within the step that ends at `grid`. Tells whether that step is over."""
    closes = target >= grid - ws.snap
    if is_fresh:
        ws.inputs[TIME] = _seen(ws, ws.t)
        _draw(ws, steps)
        _measure_rates(ws, steps, ws.y)
    alive = ws.member >= 0.0
    if is_fresh and closes and not lanes_in(alive & (_limit(ws) <= target + ws.snap)):
        ws.now = every(target)
        _advance(ws, alive, steps, ws.now)
    else:
        _take_substeps(ws, steps, target, grid, is_fresh)
    if closes:
        record_step(ws, steps + 1, True, alive)
    return closes


@inlined
def _time_after(ws: Workspace, steps: int) -> float:
    return ws.start + steps * ws.dt


@inlined
def _takes_unrolled_steps(ws: Workspace, steps: int, until: float, living: int, y: Rows, y_new: Rows) -> bool:
    fits = (
        steps & (INCREMENTS_AT_ONCE - 1) == 0
        and _time_after(ws, steps + INCREMENTS_AT_ONCE) + 2 * ws.snap < until
    )
    if not (ws.has_unrolled_steps and fits):
        return False
    _draw_increments(ws, steps)
    call(ws.unrolled_steps, ws.inputs, y, ws.p, y_new)
    return lanes_in(y_new[0] < math.inf) & living == living


@inlined
def _takes_step(ws: Workspace, steps: int, living: int, y: Rows, y_new: Rows) -> bool:
    _draw(ws, steps)
    call(ws.step, ws.inputs, y, ws.p, y_new)
    valid = living
    for i in range(ws.n):
        valid &= lanes_in((y_new[i] >= ws.lowest[i]) & (y_new[i] < math.inf))
    return valid == living


@compiled
def _take_plain_steps(ws: Workspace, steps: int, until: float) -> int:
    """Takes whole steps, with less to check, while nothing happens in any lane. Gives the new count."""
    t, alive = _time_after(ws, steps), ws.member >= 0.0
    if lanes_in(alive & ~((ws.t == t) & (ws.earliest <= t))):
        return steps
    ws.ends[0] = where(alive, _limit(ws), math.inf)
    for lane in range(LANES):
        until = min(until, ws.ends[0, lane])
    y, y_new, first, living = ws.y, ws.results, steps, lanes_in(alive)
    while steps < first + _MAX_PLAIN_STEPS:
        if _time_after(ws, steps + 1) + 2 * ws.snap >= until:
            break
        if ws.uses_time:
            ws.inputs[TIME], ws.inputs[NEXT] = _time_after(ws, steps), _time_after(ws, steps + 1)
        _measure_rates(ws, steps, y)
        if _takes_unrolled_steps(ws, steps, until, living, y, y_new):
            steps += INCREMENTS_AT_ONCE
        elif _takes_step(ws, steps, living, y, y_new):
            steps += 1
        else:
            break
        y, y_new = y_new, y
    for i in range(ws.carried):
        ws.y[i] = where(alive, y[i], ws.y[i])
    ws.t = ws.now = every(_time_after(ws, steps))
    return steps


def integrate_sde(ws: Workspace) -> None:
    while start_batch(ws):
        members = lane_count(lanes_in(ws.member >= 0.0))
        steps, is_fresh = int(by_lane(ws).steps[0]), by_lane(ws).is_within_step[0] == 0.0
        _aim_at_tstops(ws)
        _set_step(ws, every(ws.dt))
        if ws.is_resumed:
            _resume(ws, steps)
        else:
            _begin(ws)
        for output in range(ws.time_count):
            is_there = ws.times[output] == ws.begin
            while not is_there and goes_on(ws):
                if is_fresh and not (ws.delay_count or ws.is_watching or ws.notes_variances):
                    steps = _take_plain_steps(ws, steps, ws.times[output])
                grid = _time_after(ws, steps + 1)
                is_there = ws.times[output] <= grid + ws.snap
                target = ws.times[output] if is_there else grid
                is_fresh = _go_to(ws, steps, target, grid, is_fresh)
                steps += is_fresh
            write_outputs(ws, output, members)
            if not goes_on(ws):
                break
        ws.steps, ws.is_within_step = every(steps), every(0.0 if is_fresh else 1.0)
        finish(ws, ws.member >= 0.0, _DONE, every(0.0))
