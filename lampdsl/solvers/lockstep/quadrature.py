"""How many nodes the distributed delays of a model with noise need. Trial runs settle it."""

import numpy as np

from lampdsl.runtime.arrays import Floats
from lampdsl.runtime.reporting import Progress
from lampdsl.solvers.base import Calibration, Solver
from lampdsl.solvers.lockstep.step_size import trial_runs, trial_times
from lampdsl.solvers.members import Members
from lampdsl.solvers.problem import Problem
from lampdsl.solvers.quadrature import double_nodes

# For each scale of the noise, the mean change that twice the nodes may make, as a share of a column's peak.
# No rule follows a rough path closely, but its errors there cancel: a variance has only their square.
_TOLERANCES = {0.0: 2e-4, 1.0: 2e-2}


def choose_nodes(solver: Solver, problem: Problem, probes: Members, progress: Progress) -> Calibration:
    """The runs must agree with the noise off and on."""
    return double_nodes(
        problem, lambda each: _columns(solver, each, probes, progress), _complaint, keeps_finer=False
    )


def _complaint(rough: Floats, fine: Floats) -> str | None:
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(abs(rough - fine).mean(axis=-1) / abs(fine).max(axis=-1), posinf=0)
    # Noise may tip a few runs to another outcome at any change.
    errors = np.array([gaps[0].max(initial=0), np.median(gaps[1], axis=-1).max(initial=0)])
    if (is_met := errors <= list(_TOLERANCES.values())).all():
        return None
    return (
        "the quadrature of a distributed delay has not settled: the last doubling of its nodes "
        f"changed the paths by about {errors[~is_met].max():.0e} of their peaks"
    )


def _columns(solver: Solver, problem: Problem, probes: Members, progress: Progress) -> Floats:
    """Gives the states and lets, as [noise scale, column, member, time]."""
    program, found = problem.program, []
    params = {name: np.asarray(value)[..., None] for name, value in probes.params.items()}
    for noise_scale in _TOLERANCES:
        y = trial_runs(solver, problem, probes, noise_scale, progress).y
        lets = program.observe(trial_times(problem), y, params).values()
        found.append(
            [*y[: len(program.outline.states)], *(np.broadcast_to(let, y.shape[1:]) for let in lets)]
        )
    return np.array(found)
