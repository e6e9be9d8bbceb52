"""How many nodes the distributed delays of a model with noise need. Trial runs settle it."""

from dataclasses import replace

import numpy as np

from lampdsl.errors import Diagnostic
from lampdsl.solvers.lockstep.step_size import trial_runs, trial_times
from lampdsl.solvers.ode.accuracy import MAX_NODES
from lampdsl.solvers.ode.fallbacks import Problem
from lampdsl.solvers.task import Floats, Members, Progress

# By the loudness of the noise, the mean change that twice the nodes may make, as a share of a column's peak.
# No rule follows a rough path closely, but its errors there cancel: a variance has only their square.
_TOLERANCES = {0.0: 2e-4, 1.0: 2e-2}


def converge_quadrature(
    problem: Problem, probes: Members, progress: Progress
) -> tuple[Problem, list[Diagnostic]]:
    """Doubles the nodes until the runs agree, with the noise off and on."""
    if problem.times[-1] == problem.start:
        return problem, []
    rough = _columns(problem, probes, progress)
    while True:
        finer = replace(problem, program=problem.program.with_nodes(2 * problem.program.recipe.nodes))
        fine = _columns(finer, probes, progress)
        with np.errstate(all="ignore"):
            gaps = np.nan_to_num(abs(rough - fine).mean(axis=-1) / abs(fine).max(axis=-1), posinf=0)
        # Noise may tip a few runs to another outcome at any change.
        errors = np.array([gaps[0].max(initial=0), np.median(gaps[1], axis=-1).max(initial=0)])
        if (is_met := errors <= list(_TOLERANCES.values())).all():
            return problem, []
        if finer.program.recipe.nodes >= MAX_NODES:
            message = (
                "the quadrature of a distributed delay has not settled: the last doubling of its nodes "
                f"changed the paths by about {errors[~is_met].max():.0e} of their peaks"
            )
            hint = "a kernel that is a polynomial times an exponential, from 0 to inf, is solved exactly"
            return finer, [Diagnostic("W502", message, hint=hint)]
        problem, rough = finer, fine


def _columns(problem: Problem, probes: Members, progress: Progress) -> Floats:
    """The states and lets, as [loudness, column, member, time]."""
    program, found = problem.program, []
    params = {name: np.asarray(value)[..., None] for name, value in probes.params.items()}
    for noise_scale in _TOLERANCES:
        y = trial_runs(problem, probes, noise_scale, progress).y
        lets = program.observe(trial_times(problem), y, params).values()
        found.append(
            [*y[: len(program.outline.states)], *(np.broadcast_to(let, y.shape[1:]) for let in lets)]
        )
    return np.array(found)
