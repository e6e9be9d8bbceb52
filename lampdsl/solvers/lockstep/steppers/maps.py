"""The loop of a model in discrete time."""

from lampdsl.runtime.simd.kinds import Mask
from lampdsl.runtime.simd.lanes import call, every, inlined, lanes_in
from lampdsl.solvers.constants import Status
from lampdsl.solvers.lockstep.steppers.events import due_lanes, end_stopped, play_round
from lampdsl.solvers.lockstep.steppers.members import (
    fail_unsound,
    finish,
    goes_on,
    sound_lanes,
    start_batch,
    take,
    write_output,
)
from lampdsl.solvers.lockstep.steppers.workspace import BY_THE_STEP, Job, T

_DONE, _STOPPED = int(Status.DONE), int(Status.STOPPED)


@inlined
def _step(job: Job, t_new: float) -> None:
    alive = job.alive > 0.0
    job.inputs[T] = job.t
    call(job.step, job.inputs, job.y, job.p, job.y_new)
    job.t = job.now = every(t_new)
    sound = sound_lanes(job, alive, job.n)
    fail_unsound(job, alive, sound, every(BY_THE_STEP))
    take(job, sound, job.n)
    if job.may_stop and lanes_in(sound & (job.y_new[job.n] > 0.0)):
        finish(job, job.y_new[job.n] > 0.0, _STOPPED, every(0.0))


@inlined
def _fire(job: Job, chosen: Mask) -> None:
    number = 0
    while lanes_in(chosen):
        chosen = play_round(job, chosen, number)
        end_stopped(job, chosen)
        chosen &= job.alive > 0.0
        number += 1


def iterate(job: Job) -> None:
    while start_batch(job):
        steps, due = 0, job.alive > 0.0
        for output in range(job.time_count):
            while True:
                if job.held_count:
                    _fire(job, due)
                if job.start + steps >= job.times[output] or not goes_on(job):
                    break
                steps += 1
                _step(job, job.start + steps)
                due = due_lanes(job, job.alive > 0.0) if job.held_count else due
            due = job.alive < 0.0
            write_output(job, output)
            if not goes_on(job):
                break
        finish(job, job.alive > 0.0, _DONE, every(0.0))
