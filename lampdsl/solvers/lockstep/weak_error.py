"""The weak error of an SDE's step: what a shorter step changes in the statistics of the same Brownian paths.

It is a sequential test. A few paths clear most steps; more are added while it is open and work is left.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import cycle

import numpy as np

from lampdsl.codegen.abi import LANES, Status
from lampdsl.codegen.kernels.lockstep.abi import INCREMENTS_AT_ONCE
from lampdsl.runtime.arrays import Flags, Floats, Ints
from lampdsl.runtime.reporting import Progress
from lampdsl.solvers.base import Solver
from lampdsl.solvers.lockstep.measured_error import WeakError, measured_error
from lampdsl.solvers.lockstep.paired_statistics import Differences, in_moments, in_probability
from lampdsl.solvers.lockstep.setup import FASTEST_RATES, UNSTABLE, method_of
from lampdsl.solvers.members import Members
from lampdsl.solvers.problem import Problem

# The fine steps for four coarse ones, in each round. They are prime, so that no season is in time with both
# steps; and they differ, so that two wrong answers cannot agree by chance for long.
_FINE_STEPS = (11, 13, 17)
# The outputs, in 250ths of the span, and the first of each stretch. What starts rare is decided early.
_OUTPUTS = np.array([1, 2, *range(4, 248, 4), 250]) / 250
_STRETCHES = np.array([0, 1, 2, 3, 4, 6, 10, 18, 34])
# Of a longer run, only so many steps are compared.
_MAX_STEPS = 200_000
_FEWEST_PATHS, _GROWTH, _MAX_SUSPECTS = 4, 4, 8
# So many plain steps take as long as an output with its statistics, and as a cut in the steps of a pair.
_STEPS_FOR_AN_OUTPUT, _STEPS_FOR_A_SUBSTEP = 20, 24
# What the steps for the drift may leave, as a share of a state's peak.
_DRIFT_TOLERANCE = {"platen": 5e-3, "euler": 2e-2}
# In standard errors: the margin of a bound, and a difference that is worth more paths.
_MARGIN, _SUSPECT = 2.0, 2.5
# With a bound of so many tolerances, paired paths have parted. Outputs this far apart then give starts.
_PARTED, _OUTPUTS_APART = 3.0, 8


def weak_error(
    solver: Solver,
    problem: Problem,
    probes: Members,
    progress: Progress,
    leeway: float,
    usual_work: float,
    most_work: float,
) -> WeakError:
    """Work counts the steps of all paths, for a model of one state. Only a suspect step gets the most."""
    trial = _Trial(solver, problem, probes, progress, leeway, _output_times(problem))
    points = _points(problem, probes)
    most = max(int(most_work / (_GROWTH * _FEWEST_PATHS * trial.cost())), LANES // _FEWEST_PATHS)
    chosen = np.linspace(0, len(points) - 1, min(most, len(points))).round().astype(int)
    samples = [_Sample(points[i]) for i in chosen]
    found = trial.test(samples, usual_work, most_work)
    if not found.is_proven and (cut := [_Sample(each.probes) for each in samples if each.has_cuts]):
        # Where events and tstops cut both steps, those are the same. So one is tried with its cuts split.
        in_cuts = replace(trial, fine_steps=(INCREMENTS_AT_ONCE,)).test(cut, usual_work, most_work)
        found = in_cuts if in_cuts.is_proven else found
    parted = max(samples, key=lambda each: each.error.bound)
    if not found.is_proven and parted.error.bound > _PARTED * leeway and not problem.outline.events:
        calm = trial.without_noise(parted)
        found = calm if calm.is_proven else found
    return found


@dataclass
class _Sample:
    """The pairs of paths of one point.

    Each of the `rounds` is [coarse or fine, row, path, output]. The last row is 1 once a path has stopped.
    `measured` is the error that measures of the noise itself show.
    """

    probes: Ints
    rounds: list[Floats] = field(default_factory=list)
    measured: WeakError = field(default_factory=WeakError)
    has_cuts: bool = False
    error: WeakError = field(default_factory=WeakError)


@dataclass(frozen=True)
class _Trial:
    solver: Solver
    problem: Problem
    probes: Members
    progress: Progress
    leeway: float
    times: Floats
    fine_steps: tuple[int, ...] = _FINE_STEPS

    @property
    def dt(self) -> float:
        return self.problem.settings.dt or 1.0

    def cost(self, substeps: float = 0.0) -> float:
        """Gives the work of one pair of paths."""
        steps = (
            float(self.times[-1] - self.times[0]) / self.dt * (1 + self.fine_steps[0] / INCREMENTS_AT_ONCE)
        )
        steps += _STEPS_FOR_AN_OUTPUT * len(self.times) + _STEPS_FOR_A_SUBSTEP * substeps
        outline = self.problem.outline
        return steps * (len(outline.states) + len(outline.delays) + len(outline.events))

    def test(self, samples: list[_Sample], usual_work: float, most_work: float) -> WeakError:
        going, had, work, fine_steps = samples, 0, 0.0, cycle(self.fine_steps)
        more = max(LANES // len(samples), _FEWEST_PATHS)
        while going:
            cost = self._add_paths(going, had + np.arange(more), next(fine_steps))
            had, work = had + more, work + len(going) * more * cost
            for sample in going:
                sample.error = self._judged(sample)
            going = sorted((s for s in going if s.error.bound > self.leeway), key=lambda s: -s.error.size)
            if proven := [sample.error for sample in going if sample.error.is_proven]:
                return proven[0]
            more = max(_GROWTH * had, LANES) - had
            usual, most = (max(int((each - work) / (more * cost)), 0) for each in (usual_work, most_work))
            # One suspect gets the paths that a proof needs, whatever they cost.
            most = min(max(most, had < LANES), _MAX_SUSPECTS)
            suspects = [sample for sample in going if sample.error.is_suspect][:most]
            going = [*suspects, *(s for s in going if not s.error.is_suspect)][: max(usual, len(suspects))]
        return WeakError(bound=max(sample.error.bound for sample in samples))

    def without_noise(self, sample: _Sample) -> WeakError:
        """Tries the drift alone, from states to which noise has led.

        A cycle that only noise excites falls out of phase at two steps. That hides an error in its amplitude,
        unless the noise is off.
        """
        reached = np.concatenate(sample.rounds, axis=2)[1, :-1, :, :0:-_OUTPUTS_APART].transpose(0, 2, 1)
        starts = reached.reshape(len(reached), -1)[:, : _GROWTH * LANES]
        probes = replace(self.probes.take(np.full(starts.shape[1], sample.probes[0])), initial=starts)
        calm = replace(self, problem=replace(self.problem, noise_scale=0.0), probes=probes)
        return calm.test([_Sample(np.arange(len(probes)))], 0.0, len(probes) * self.cost() * 1.01)

    def _add_paths(self, samples: list[_Sample], runs: Ints, fine_steps: int) -> float:
        """Gives the work that each pair took."""
        chosen = np.concatenate([sample.probes[runs % len(sample.probes)] for sample in samples])
        members = replace(self.probes.take(chosen), runs=np.tile(runs, len(samples)))
        problem = replace(self.problem, times=self.times, seed=0, until=None)
        finer = problem.with_settings(dt=self.dt * INCREMENTS_AT_ONCE / fine_steps)
        finer = replace(finer, splits_cut_steps=fine_steps == INCREMENTS_AT_ONCE)
        coarse, fine = (
            self.solver.solve(each, members, lambda _: self.progress(math.nan))
            for each in (replace(problem, fine_steps=fine_steps), finer)
        )
        states = len(problem.outline.states)
        paths = np.empty((2, states + 1, len(members), len(self.times)))
        for own, outcome in zip(paths, (coarse, fine), strict=True):
            stops = np.where(outcome.status == Status.STOPPED, outcome.end_times, np.inf)
            own[:-1], own[-1] = outcome.y[:states], stops[:, None] <= self.times
        # A path that fails or is unstable is reported by the run itself.
        is_valid = (
            coarse.succeeded & fine.succeeded & (self.dt * coarse.table(FASTEST_RATES, 2)[0] <= UNSTABLE)
        )
        for index, sample in enumerate(samples):
            place = slice(index * len(runs), (index + 1) * len(runs))
            sample.rounds += [paths[:, :, place][:, :, is_valid[place]]] * bool(is_valid[place].any())
            sample.has_cuts = bool(coarse.step_counts[place].any())
            sample.measured = measured_error(problem, coarse, place) if problem.noise_scale else WeakError()
        return self.cost(float(coarse.step_counts.mean()))

    def _differences(self, rounds: list[Floats]) -> Differences:
        paths = np.concatenate(rounds, axis=2)
        y, has_stopped = paths[:, :-1], paths[:, -1:] > 0
        stretches = _STRETCHES[: np.searchsorted(_STRETCHES, len(self.times) - 1)]
        parts = in_moments(
            [each[:, :-1] for each in rounds], stretches, _DRIFT_TOLERANCE[method_of(self.problem)]
        )
        if len(mortal := np.flatnonzero(self.problem.outline.is_species & _dies_out(y))):
            parts += [in_probability("the risk that {} is extinct", mortal, y[:, mortal] == 0, stretches)]
        if has_stopped.any():
            parts += [in_probability("the share of runs that stop", np.array([-1]), has_stopped, stretches)]
        return Differences.joined(parts)

    def _judged(self, sample: _Sample) -> WeakError:
        found = self._in_statistics(sample.rounds)
        return (
            sample.measured
            if sample.measured.size > max(self.leeway, found.size * found.is_proven)
            else found
        )

    def _in_statistics(self, rounds: list[Floats]) -> WeakError:
        if (count := sum(each.shape[2] for each in rounds)) < _FEWEST_PATHS:
            return WeakError()
        with np.errstate(all="ignore"):
            found = self._differences(rounds)
        sizes, errors = found.sizes, found.errors
        # The more differences there are, the larger is the largest that chance makes.
        significant = 1 + math.sqrt(2 * math.log(10 * len(sizes)))
        is_proven = (sizes > self.leeway + errors) & (sizes > significant * errors) & (count >= LANES // 2)
        worst = int(np.argmax(sizes * is_proven if is_proven.any() else sizes))
        state = int(found.states[worst])
        name = found.names[worst].format(self.problem.outline.states[state].name)
        time = self.times[found.outputs[worst]]
        return WeakError(
            size=float(sizes[worst]),
            bound=float((sizes + _MARGIN * errors).max()),
            is_suspect=bool(((sizes > self.leeway) & (sizes > _SUSPECT * errors)).any()),
            is_proven=bool(is_proven.any()),
            reason=f"in trial runs, a shorter one changes {name} near t = {time:.3g}",
            state=None if state < 0 else state,
        )


def _dies_out(y: Floats) -> Flags:
    """Marks the states that reach zero for good. How often one that recovers is seen there never settles."""
    has_died = np.logical_or.accumulate((y[..., :-1] > 0) & (y[..., 1:] == 0), axis=-1)
    recovers = has_died & (y[..., 1:] > 0)
    return np.asarray(has_died.any(axis=(0, 2, 3)) & ~recovers.any(axis=(0, 2, 3)))


def _output_times(problem: Problem) -> Floats:
    """They lie where the steps of both runs end, so the paths of the noise are the very same there."""
    dt = problem.settings.dt or 1.0
    blocks = min(problem.span / dt, _MAX_STEPS) / INCREMENTS_AT_ONCE
    steps = INCREMENTS_AT_ONCE * np.unique([0, *np.floor(blocks * _OUTPUTS + 1e-9)])
    return np.minimum(problem.start + steps * dt, problem.end)


def _points(problem: Problem, probes: Members) -> list[Ints]:
    """Groups the probes that differ only by chance."""
    rows = [value for value in probes.params.values() if np.ndim(value)]
    rows += [] if problem.program.has_random_start else list(probes.initial)
    groups: dict[bytes, list[int]] = {}
    for member, values in enumerate(np.reshape(rows, (len(rows), len(probes))).T):
        groups.setdefault(values.tobytes(), []).append(member)
    return [np.array(group) for group in groups.values()]
