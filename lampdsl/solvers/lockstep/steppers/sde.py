"""The loop of a model with noise.

Step k always ends at start + k · dt, and its shocks depend on k alone. An output, a pulse or an event cuts it
into pieces, which share those shocks out by a Brownian bridge: the path of the noise stays the same.
"""

import math

from lampdsl.runtime.simd.kinds import LANES, Lanes, Mask, Rows
from lampdsl.runtime.simd.lanes import (
    by_lane,
    call,
    compiled,
    every,
    inlined,
    lanes_in,
    larger,
    magnitude,
    root,
    smaller,
    where,
)
from lampdsl.solvers.constants import Status
from lampdsl.solvers.lockstep.steppers.events import due_lanes, end_stopped, play_round
from lampdsl.solvers.lockstep.steppers.history import recall, remember
from lampdsl.solvers.lockstep.steppers.members import (
    fail_unsound,
    finish,
    goes_on,
    sound_lanes,
    start_batch,
    take,
    write_output,
)
from lampdsl.solvers.lockstep.steppers.workspace import (
    BY_THE_STEP,
    NEXT,
    ROOT,
    SHOCKS_AT_ONCE,
    TICK,
    H,
    Job,
    T,
)

_DONE = int(Status.DONE)
_STEPS_BETWEEN_PACES = 32
_LONGEST_SPRINT = 1024


@inlined
def _set_step(job: Job, h: Lanes) -> None:
    job.inputs[H], job.inputs[ROOT] = h, root(h) * job.loudness


@inlined
def _seen(job: Job, t: Lanes) -> Lanes:
    """The time for the rates, which is on this step's side of any jump."""
    return smaller(larger(t, job.earliest), job.latest)


@inlined
def _recall_present(job: Job, chosen: Mask, steps: int) -> None:
    if job.delay_count:
        job.inputs[T] = _seen(job, job.t)
        recall(job, chosen, steps, job.t, job.y, False)


@compiled
def _fire(job: Job, chosen: Mask, steps: int) -> None:
    number = 0
    while lanes_in(chosen):
        chosen = play_round(job, chosen, number)
        _recall_present(job, chosen, steps)
        end_stopped(job, chosen)
        chosen &= job.alive > 0.0
        number += 1


@compiled
def _pass_stops(job: Job) -> None:
    passing = job.stop_time <= job.t
    if not lanes_in(passing):
        return
    lanes, end = by_lane(job), job.times[job.time_count - 1]
    job.stop += where(passing, 1.0, 0.0)
    for lane in range(LANES):
        lanes.stop_time[lane] = job.stops[int(lanes.stop[lane])]
    job.earliest = where(passing, job.t + (job.stop_share * magnitude(job.t) + job.stop_margin), job.earliest)
    job.latest = job.stop_time - (job.stop_share * magnitude(job.stop_time) + job.stop_margin)
    job.stop_time = where(job.stop_time < end, job.stop_time, math.inf)


@compiled
def _begin(job: Job) -> None:
    lanes, alive = by_lane(job), job.alive > 0.0
    for lane in range(LANES):
        lanes.stop[lane] = job.first_stops[int(lanes.member[lane])] - 1
    job.stop_time = job.t
    _pass_stops(job)
    _set_step(job, every(job.dt))
    remember(job, 0, True, alive)
    _recall_present(job, alive, 0)
    if job.held_count:
        _fire(job, job.alive > 0.0, 0)
    remember(job, 0, True, alive)


@inlined
def _shake(job: Job, steps: int) -> None:
    job.inputs[TICK] = steps
    call(job.shake, job.inputs, job.y, job.p, job.drawn)


@inlined
def _draw(job: Job, steps: int) -> None:
    turn = steps & (SHOCKS_AT_ONCE - 1)
    if turn == 0:
        _shake(job, steps)
    for noise in range(job.noise_count):
        job.shocks[noise] = job.drawn[noise * SHOCKS_AT_ONCE + turn]


@inlined
def _watch_pace(job: Job, steps: int, y: Rows) -> None:
    """Now and then measures the rates at a step's start."""
    if steps & (_STEPS_BETWEEN_PACES - 1) == 0:
        call(job.pace, job.inputs, y, job.p, job.scratch)
        job.fastest = larger(job.scratch[0], job.fastest)
        job.fastest_noisy = larger(job.scratch[1], job.fastest_noisy)


@inlined
def _limit(job: Job) -> Lanes:
    return smaller(job.event_time, job.stop_time)


@inlined
def _split(job: Job, moving: Mask, share: Lanes, t_new: Lanes) -> None:
    """Turns what is left of each shock, and a new one, into those of this piece and of all after it."""
    job.inputs[TICK] = job.start - t_new
    call(job.shake, job.inputs, job.y, job.p, job.scratch)
    taken, left = root(share), root(1.0 - share)
    for noise in range(job.noise_count):
        rest, new = job.rest[noise], job.scratch[noise * SHOCKS_AT_ONCE]
        job.shocks[noise] = taken * rest + left * new
        job.rest[noise] = where(moving, left * rest - taken * new, rest)


@compiled
def _after_step(job: Job, moved: Mask, steps: int) -> None:
    if job.delay_count:
        _pass_stops(job)
        remember(job, steps + 1, False, moved)
        _recall_present(job, moved, steps)
    if job.held_count:
        _fire(job, due_lanes(job, moved), steps)


@inlined
def _advance(job: Job, moving: Mask, steps: int, t_new: Lanes) -> None:
    job.inputs[T], job.inputs[NEXT] = _seen(job, job.t), _seen(job, t_new)
    if job.delay_count:
        call(job.predict, job.inputs, job.y, job.p, job.y_new)
        recall(job, moving, steps, t_new, job.y_new, True)
    call(job.step, job.inputs, job.y, job.p, job.y_new)
    sound = sound_lanes(job, moving, job.n)
    fail_unsound(job, moving, sound, every(BY_THE_STEP))
    take(job, sound, job.carried)
    job.t = where(sound, t_new, job.t)
    if job.delay_count or job.held_count:
        _after_step(job, sound, steps)


@compiled
def _in_pieces(job: Job, steps: int, target: float, grid: float, is_fresh: bool) -> None:
    """A lane that needs no cut gets the very numbers of a whole step, so its neighbours do not matter."""
    for noise in range(job.noise_count if is_fresh else 0):
        job.rest[noise] = job.shocks[noise]
    moving = job.alive > 0.0
    while lanes_in(moving) and goes_on(job):
        t_new = larger(where(_limit(job) <= target + job.snap, _limit(job), target), job.t)
        arrives = t_new >= target - job.snap
        closes = arrives & (every(target) >= grid - job.snap)
        h = t_new - job.t
        _split(job, moving, where(closes, 1.0, h / (grid - job.t)), t_new)
        _set_step(job, where(closes, job.dt, h) if is_fresh else h)
        job.now = where(arrives, target, t_new)
        _advance(job, moving, steps, t_new)
        _pass_stops(job)
        moving &= (job.alive > 0.0) & (~arrives | (_limit(job) <= target + job.snap))
        is_fresh = False
    _set_step(job, every(job.dt))


@inlined
def _go_to(job: Job, steps: int, target: float, grid: float, is_fresh: bool) -> bool:
    """Takes all lanes to `target`, within the step that ends at `grid`. True if that step is then over."""
    closes = target >= grid - job.snap
    if is_fresh:
        job.inputs[T] = _seen(job, job.t)
        _draw(job, steps)
        _watch_pace(job, steps, job.y)
    alive = job.alive > 0.0
    if is_fresh and closes and not lanes_in(alive & (_limit(job) <= target + job.snap)):
        job.now = every(target)
        _advance(job, alive, steps, job.now)
    else:
        _in_pieces(job, steps, target, grid, is_fresh)
    if closes:
        remember(job, steps + 1, True, alive)
    return closes


@inlined
def _time_after(job: Job, steps: int) -> float:
    return job.start + steps * job.dt


@inlined
def _takes_stride(job: Job, steps: int, until: float, living: int, y: Rows, y_new: Rows) -> bool:
    fits = (
        steps & (SHOCKS_AT_ONCE - 1) == 0 and _time_after(job, steps + SHOCKS_AT_ONCE) + 2 * job.snap < until
    )
    if not (job.has_stride and fits):
        return False
    _shake(job, steps)
    call(job.stride, job.inputs, y, job.p, y_new)
    return lanes_in(y_new[0] < math.inf) & living == living


@inlined
def _takes_step(job: Job, steps: int, living: int, y: Rows, y_new: Rows) -> bool:
    _draw(job, steps)
    call(job.step, job.inputs, y, job.p, y_new)
    sound = living
    for i in range(job.n):
        sound &= lanes_in((y_new[i] >= job.lowest[i]) & (y_new[i] < math.inf))
    return sound == living


@compiled
def _sprint(job: Job, steps: int, until: float) -> int:
    """Takes whole steps, with less to check, while nothing happens in any lane. Gives the new count."""
    t, alive = _time_after(job, steps), job.alive > 0.0
    if lanes_in(alive & ~((job.t == t) & (job.earliest <= t))):
        return steps
    job.ends[0] = where(alive, _limit(job), math.inf)
    for lane in range(LANES):
        until = min(until, job.ends[0, lane])
    y, y_new, first, living = job.y, job.y_new, steps, lanes_in(alive)
    while steps < first + _LONGEST_SPRINT:
        if _time_after(job, steps + 1) + 2 * job.snap >= until:
            break
        if job.uses_time:
            job.inputs[T], job.inputs[NEXT] = _time_after(job, steps), _time_after(job, steps + 1)
        _watch_pace(job, steps, y)
        if _takes_stride(job, steps, until, living, y, y_new):
            steps += SHOCKS_AT_ONCE
        elif _takes_step(job, steps, living, y, y_new):
            steps += 1
        else:
            break
        y, y_new = y_new, y
    for i in range(job.carried):
        job.y[i] = where(alive, y[i], job.y[i])
    job.t = job.now = every(_time_after(job, steps))
    return steps


def diffuse(job: Job) -> None:
    while start_batch(job):
        _begin(job)
        steps, is_fresh = 0, True
        for output in range(job.time_count):
            is_there = job.times[output] == job.start
            while not is_there and goes_on(job):
                if is_fresh and not (job.delay_count or job.is_watching):
                    steps = _sprint(job, steps, job.times[output])
                grid = _time_after(job, steps + 1)
                is_there = job.times[output] <= grid + job.snap
                target = job.times[output] if is_there else grid
                is_fresh = _go_to(job, steps, target, grid, is_fresh)
                steps += is_fresh
            write_output(job, output)
            if not goes_on(job):
                break
        finish(job, job.alive > 0.0, _DONE, every(0.0))
