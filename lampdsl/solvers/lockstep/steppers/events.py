"""The events of an instant, in rounds; see `codegen/passes/events.py`."""

from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import call, compiled, every, inlined, lanes_in, larger, where
from lampdsl.solvers.constants import MOST_ROUNDS, Status
from lampdsl.solvers.lockstep.steppers.members import fail_unsound, finish, sound_lanes, take
from lampdsl.solvers.lockstep.steppers.workspace import Job, T

_STOPPED, _CHATTER = int(Status.STOPPED), int(Status.CHATTER)


@inlined
def due_lanes(job: Job, chosen: Mask) -> Mask:
    """Those in which an event's time has come, or its condition has changed."""
    due = job.event_time <= job.t + job.snap
    if job.is_watching:
        job.inputs[T] = job.t
        call(job.watch, job.inputs, job.y, job.p, job.scratch)
        due |= job.scratch[0] > 0.0
    return due & chosen & (job.alive > 0.0)


@compiled
def play_round(job: Job, chosen: Mask, number: int) -> Mask:
    """Gives the lanes in which something fired, and so another round must follow."""
    job.inputs[T] = job.t
    call(job.round, job.inputs, job.y, job.p, job.y_new)
    flags = job.y_new + job.n + job.held_count
    fired, chatterer, next_time, blamed = flags[0], flags[2], flags[3], flags[4]
    sound = sound_lanes(job, chosen, job.n)
    take(job, chosen, job.n)
    for i in range(job.held_count):
        job.held[i] = where(chosen, job.y_new[job.n + i], job.held[i])
    job.event_time = where(chosen, next_time, job.event_time)
    fail_unsound(job, chosen, sound, blamed)
    # The clock moves by whole steps, so only what recurs within one instant can go on without end.
    chatters = (chatterer > 0.0) & ((job.t == job.start) | (fired * number > 1.0))
    endless = chosen & (chatters | (fired * number >= MOST_ROUNDS))
    if lanes_in(endless):
        finish(job, endless, _CHATTER, larger(chatterer - 1.0, 0.0))
    return chosen & (fired > 0.0) & (job.alive > 0.0)


@inlined
def end_stopped(job: Job, chosen: Mask) -> None:
    """After a round."""
    stopped = chosen & (job.y_new[job.n + job.held_count + 1] > 0.0)
    if lanes_in(stopped):
        finish(job, stopped, _STOPPED, every(0.0))
