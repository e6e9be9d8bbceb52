"""An SDE's steps while all lanes are at one time, and nothing happens in any of them.

The clock is then one number. A step in which something does happen is left to `sde.py`, which must give the
same digits, since a lane's neighbours decide which of the two takes a step.
"""

import math

from lampdsl.codegen.abi import LANES, TIME
from lampdsl.codegen.kernels.lockstep.abi import INCREMENTS_AT_ONCE, NEXT, ROOT, TICK, H
from lampdsl.runtime.simd.kinds import Rows
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    every,
    first_lane,
    inlined,
    lanes_in,
    larger,
    mask_of,
    smaller,
    where,
)
from lampdsl.solvers.lockstep.steppers.clock import aim_at_tstops, margin_at, next_cut, time_after
from lampdsl.solvers.lockstep.steppers.increments import bridged, draw, draw_increments
from lampdsl.solvers.lockstep.steppers.rate_checks import is_time_to_measure, measure_rates
from lampdsl.solvers.lockstep.steppers.time_terms import set_event_terms, set_step_terms
from lampdsl.solvers.lockstep.steppers.workspace import Workspace

_MAX_STEPS = 1024


@inlined
def _set_times(ws: Workspace, t: float, t_new: float) -> None:
    if ws.uses_time:
        ws.inputs[TIME], ws.inputs[NEXT] = t, t_new
        set_step_terms(ws, t, 0)
        if ws.reads_next_terms:
            set_step_terms(ws, t_new, 1)


@inlined
def _set_step(ws: Workspace, h: float) -> None:
    ws.inputs[H], ws.inputs[ROOT] = h, math.sqrt(h) * ws.noise_scale


@inlined
def _takes_unrolled_steps(ws: Workspace, steps: int, living: int, y: Rows, y_new: Rows) -> bool:
    for turn in range(1, INCREMENTS_AT_ONCE if ws.uses_time else 0):
        ws.later_times[turn - 1] = time_after(ws, steps + turn)
        set_step_terms(ws, time_after(ws, steps + turn), turn)
    draw_increments(ws, steps)
    call(ws.unrolled_steps, ws.inputs, y, ws.p, y_new)
    return lanes_in(y_new[0] < math.inf) & living == living


@inlined
def _takes_step(ws: Workspace, t_new: float, living: int, y: Rows, y_new: Rows) -> bool:
    call(ws.step, ws.inputs, y, ws.p, y_new)
    total = least = every(0.0)
    for i in range(ws.n):
        total += y_new[i]
        if ws.lowest[i] == 0.0:
            least = smaller(y_new[i], least)
    valid = lanes_in(total * 0.0 + least >= 0.0)  # A total that is not finite gives NaN.
    if ws.is_watching:
        ws.inputs[TIME] = t_new
        set_event_terms(ws, mask_of(living))
        call(ws.watch, ws.inputs, y_new, ws.p, ws.scratch)
        valid &= ~lanes_in(ws.scratch[0] > 0.0)
    return valid & living == living


@inlined
def _split_increments(ws: Workspace, share: float, t_new: float, rest: Rows) -> None:
    """Leaves what remains of the increments in `rest_of_cut`, so that the step can still be handed over."""
    ws.inputs[TICK] = ws.start - t_new
    call(ws.draw_for_cut, ws.inputs, ws.y, ws.p, ws.scratch)
    taken, left = every(math.sqrt(share)), every(math.sqrt(1.0 - share))
    for noise in range(ws.noise_count):
        ws.increments[noise], ws.rest_of_cut[noise] = bridged(rest[noise], ws.scratch[noise], taken, left)


@inlined
def _tstop_time(ws: Workspace, tstop: int) -> float:
    return ws.tstops[tstop] if ws.tstops[tstop] < ws.until else math.inf


@compiled
def take_plain_steps(ws: Workspace, steps: int, until: float) -> tuple[int, bool]:
    """Stops short of `until`. Gives the new count of steps, and whether the next is yet to begin."""
    alive, lanes = ws.member >= 0.0, by_lane(ws)
    living = lanes_in(alive)
    lane = first_lane(living)
    t, tstop, earliest = lanes.t[lane], int(lanes.tstop[lane]), lanes.earliest[lane]
    if lanes_in(alive & ~((ws.t == t) & (larger(ws.earliest, t) == max(earliest, t)))):
        return steps, True
    cuts_steps = ws.uses_time and not (ws.splits_cut_steps or lanes_in(alive & ~(ws.tstop == tstop)))
    ws.ends[0] = where(alive, ws.event_time if cuts_steps else next_cut(ws), math.inf)
    for lane in range(LANES):
        until = min(until, ws.ends[0, lane])

    y, y_new, last, first_tstop, is_fresh = ws.y, ws.results, steps + _MAX_STEPS, tstop, True
    cut, latest = _tstop_time(ws, tstop), ws.tstops[tstop] - margin_at(ws, ws.tstops[tstop])
    while steps < last and time_after(ws, steps + 1) + 2 * ws.snap < until:
        grid = time_after(ws, steps + 1)
        is_cut = cut <= grid + ws.snap
        t_new = max(cut, t) if is_cut else grid
        closes = t_new >= grid - ws.snap
        if is_cut and closes and _tstop_time(ws, tstop + 1) <= grid + ws.snap:
            break
        _set_times(ws, min(max(t, earliest), latest), min(max(t_new, earliest), latest))
        if is_fresh and is_time_to_measure(steps):
            if ws.is_watching:  # An event would have the rates measured twice.
                break
            measure_rates(ws, y)

        if ws.has_unrolled_steps and is_fresh and steps & (INCREMENTS_AT_ONCE - 1) == 0:
            later = time_after(ws, steps + INCREMENTS_AT_ONCE)
            if later + 2 * ws.snap < min(until, cut) and _takes_unrolled_steps(ws, steps, living, y, y_new):
                y, y_new, t, steps = y_new, y, later, steps + INCREMENTS_AT_ONCE
                continue

        if is_fresh:
            draw(ws, steps)
        if not closes:
            _split_increments(ws, (t_new - t) / (grid - t), t_new, ws.increments if is_fresh else ws.rest)
        elif not is_fresh:
            for noise in range(ws.noise_count):
                ws.increments[noise] = ws.rest[noise]
        if not (is_fresh and closes):
            _set_step(ws, t_new - t)
        if not _takes_step(ws, t_new, living, y, y_new):
            break

        if not closes:
            for noise in range(ws.noise_count):
                ws.rest[noise] = ws.rest_of_cut[noise]
        elif not is_fresh:
            _set_step(ws, ws.dt)
        if is_cut:
            tstop, earliest = tstop + 1, t_new + margin_at(ws, t_new)
            cut, latest = _tstop_time(ws, tstop), ws.tstops[tstop] - margin_at(ws, ws.tstops[tstop])
        y, y_new, t, steps, is_fresh = y_new, y, t_new, steps + closes, closes

    for i in range(ws.carried):
        ws.y[i] = where(alive, y[i], ws.y[i])
    ws.t = ws.now = every(t)
    _set_step(ws, ws.dt)
    if tstop != first_tstop:
        ws.tstop, ws.earliest = every(tstop), every(earliest)
        ws.substeps += tstop - first_tstop
        aim_at_tstops(ws)
    return steps, is_fresh
