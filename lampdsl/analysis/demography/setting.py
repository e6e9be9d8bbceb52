"""The setting in which some states are rare: where the residents go without them, and what that allows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sympy import Add, Expr, expand_mul

from lampdsl.analysis.demography.batch import Answers, Batch, alike
from lampdsl.analysis.demography.limits import Limits, Setting, slopes_of
from lampdsl.analysis.demography.matrices import Structure, blocks_of
from lampdsl.analysis.demography.motion import Motion, motion_of
from lampdsl.analysis.demography.rarity import RARITY, Rarity, in_model_order, rarity_of
from lampdsl.analysis.demography.running import constants
from lampdsl.analysis.demography.settling import Fate, Rest, settle
from lampdsl.errors import RunError
from lampdsl.model.elaborate.faults import listed
from lampdsl.model.functions import Ceil, Draw, Floor, Round
from lampdsl.model.system import TIME, symbol
from lampdsl.runtime.arrays import Flags, Floats, Ints

# So many numbers of the matrices, or of the samples of runs, are held at once.
_MAX_ENTRIES = 4_000_000
MAX_STATES = 2_000
_NOT_AT_REST = {
    Fate.CYCLES: "cycle, and growth on a cycle or a chaotic attractor is not worked out",
    Fate.GROWS: "grow without bound",
    Fate.FAILS: "cannot be followed: their run fails",
    Fate.DRIFTS: "do not come to rest",
}


@dataclass(frozen=True, eq=False)
class Invasion:
    """The points of a batch at which the same states are rare. `points` has their places in the whole."""

    rarity: Rarity
    batch: Batch
    rest: Rest
    points: Ints

    def at(self, points: Ints) -> "Invasion":
        rest = Rest(*(values[points] for values in vars(self.rest).values()))
        return Invasion(self.rarity, self.batch.at(points), rest, self.points[points])

    @cached_property
    def setting(self) -> Setting:
        """What has no effect while the states are rare has its value from the start."""
        rarity, motion = self.rarity, self.rarity.motion
        values = dict(zip(rarity.residents, self.rest.states.T, strict=True))
        others = [state for state in motion.changes if state not in values and state not in rarity.states]
        values |= constants(self.batch, {*others, *(p.symbol for p in motion.system.params), TIME})
        values |= {symbol(integral.name): np.ones(self.batch.points) for integral in motion.system.integrals}
        return values | {past: values[state] for past, (state, _) in motion.pasts.items() if state in values}

    @cached_property
    def initial(self) -> Floats:
        """Gives the sizes of the rare states at the start, as [point, state]."""
        return np.asarray(abs(np.nan_to_num(list(self.batch.values(self.rarity.states).values()))).T, float)

    @property
    def initial_mix(self) -> Floats:
        """Gives their proportions, with a little of each."""
        least = 1e-3 * self.initial.sum(axis=1, keepdims=True) + 1e-300
        sizes = np.where(self.initial > 0, self.initial, least)
        return np.asarray(sizes / sizes.sum(axis=1, keepdims=True))

    @property
    def residents(self) -> str:
        own = [state.name for state in self.rarity.residents if state not in self.rarity.motion.helpers]
        return f"the residents ({listed(own)})"


def invasions(batch: Batch, names: Sequence[str]) -> Iterator[Invasion]:
    """A state that dies out without the named ones, and through which they reproduce, is rare with them.

    Raises RunError.
    """
    motion = motion_of(batch)
    own = in_model_order(motion, set(map(symbol, names)))
    for points in batch.parts(_MAX_ENTRIES // (len(motion.changes) * max(len(motion.changes), 64))):
        yield from _with_all_stages(motion, own, batch.at(points), points)


def _with_all_stages(motion: Motion, own: tuple[Expr, ...], batch: Batch, points: Ints) -> Iterator[Invasion]:
    rarity = rarity_of(motion, own)
    if (size := max(len(rarity.states), len(rarity.residents))) > MAX_STATES:
        message = f"growth would depend on {size:,} states at once; the limit is {MAX_STATES:,}"
        rarity.refuse(message, None, None)
    whole = Invasion(rarity, batch, _settled(rarity.resident_motion, batch), points)
    may_be_stage = np.array([s in motion.species or s in motion.helpers for s in rarity.residents], bool)
    for is_absent, members in alike((whole.rest.states == 0) & may_be_stage):
        part = whole.at(members)
        if stages := _other_stages(part, [s for s, x in zip(rarity.residents, is_absent, strict=True) if x]):
            wider = in_model_order(motion, {*own, *stages})
            yield from _with_all_stages(motion, wider, part.batch, part.points)
        else:
            yield part


def _settled(motion: Motion, batch: Batch) -> Rest:
    return settle(
        motion, batch, np.reshape(list(batch.values(motion.changes).values()), (-1, batch.points)).T
    )


def _other_stages(invasion: Invasion, absent: list[Expr]) -> set[Expr]:
    """Gives those of the absent states that the rare ones produce, and that produce them."""
    motion, own = invasion.rarity.motion, invasion.rarity.own
    absent = [state for state in absent if state not in motion.helpers]
    if not absent:
        return set()
    try:
        wider = rarity_of(motion_of(invasion.batch), in_model_order(motion, {*own, *absent}))
    except RunError:  # They could not be rare together, and what they feed is refused later.
        return set()
    setting = {name: values for name, values in invasion.setting.items() if name not in wider.variables}
    links = present(wider, slopes_of(wider).links(setting).astype(float)) != 0
    groups = ({wider.states[k] for k in block} for block in blocks_of(links))
    return set().union(*(group for group in groups if not group.isdisjoint(own))).intersection(absent)


def present(rarity: Rarity, matrices: Floats, weights: Floats | None = None) -> Floats:
    """Adds the column of each delayed value to that of its state, times its weight at each point."""
    size = len(rarity.states)
    found = matrices[..., :size].copy()
    for k, past in enumerate(rarity.variables[size:]):
        column = rarity.states.index(rarity.motion.pasts[past][0])
        found[..., column] += matrices[..., size + k] * (1 if weights is None else weights[:, k, None])
    return found


def admitted(invasion: Invasion, answers: Answers) -> Ints:
    """Gives the points at which the rare states have a growth rate per head, and says why others have none.

    Resident cycles end here. Their growth rate would be that of `rarity.tangent` along the cycle.
    """
    rarity, fates, names = invasion.rarity, invasion.rest.fates, invasion.rarity.names
    is_open = np.ones(len(fates), bool)

    def refuse(flags: Flags, message: str, hint: str, code: str = "E650") -> None:
        answers.note(np.flatnonzero(flags & is_open), code, message, hint)
        is_open[flags] = False

    if rarity.is_random and (fates > Fate.BALANCES).any():
        # Runs that all follow one cycle would agree, and hide their error.
        fates = _settled(rarity.certain_motion, invasion.batch).fates
    elif (fates == Fate.GROWS).any():
        fates = np.where((fates == Fate.GROWS) & _has_converged(invasion), Fate.RESTS, fates)
    for fate, words in _NOT_AT_REST.items():
        hint = "list with the rare states those that should be absent too; a run with a rare invader tells"
        refuse(fates == fate, f"without {names}, {invasion.residents} {words}", hint, "E651")
    for jump in rarity.interventions:
        is_on = Limits(rarity, [jump.condition])(invasion.setting)[:, 0] != 0
        is_on |= rarity.is_random and not jump.condition.free_symbols.isdisjoint(rarity.residents)
        message = f"the event on line {jump.event.span.line} changes {names} while rare"
        refuse(is_on, f"{message}, and growth under pulses is not worked out", "switch it off", "E651")
    for state, is_fed in zip(rarity.states, _is_fed(invasion).T, strict=True):
        hint = "list just the states that are rare, or set immigration to 0 with --set"
        refuse(is_fed, f"{state} changes even without {names}, so there is no growth rate per head", hint)
    roundings = (r for s in rarity.states for r in rarity.motion.changes[s].atoms(Floor, Ceil, Round))
    if any(rounding.has(*rarity.variables) and rarity.vanishes(rounding) for rounding in roundings):
        refuse(is_open.copy(), f"rounded to whole individuals, {names} cannot be rare", "do not round")
    message = f"{invasion.residents} die out, and the growth of {names} depends on which is the rarer"
    refuse(_depends_on_the_vanished(invasion), message, "list them all, or give the residents births")

    message = f"without {names}, {invasion.residents} stay on an equilibrium that is unstable"
    hint = "start them a little way from it"
    answers.note(np.flatnonzero(is_open & (fates == Fate.BALANCES)), "W650", message, hint)
    starts = (s for s in rarity.motion.system.states if s.symbol in rarity.residents and s.value.has(Draw))
    if drawn := [state.name for state in starts if state.name not in invasion.batch.given]:
        message = f"the residents start with the random initial value of {listed(drawn)} at its mean"
        answers.note(np.flatnonzero(is_open), "W650", message, "give it a number with --set")
    return np.flatnonzero(is_open)


def doubt_the_unreached(
    invasion: Invasion, structure: Structure, rates: Floats, points: Ints, answers: Answers
) -> None:
    """Warns where the initial values do not lead to the fastest block. `rates` is [block, point]."""
    for is_present, members in alike(invasion.initial[points] > 0) if len(rates) > 1 else ():
        reached = structure.reached(np.flatnonzero(is_present).tolist())
        is_reached, each = np.array([block[0] in reached for block in structure.blocks]), rates[:, members]
        if is_reached.any() and (is_less := each[is_reached].max(axis=0) < each.max(axis=0) - 1e-12).any():
            first = each[:, is_less.argmax()]
            fastest = [invasion.rarity.states[k].name for k in structure.blocks[first.argmax()]]
            message = (
                f"the growth rate is that of {listed(fastest)}, which the initial values never reach; "
                f"from them it is {first[is_reached].max():.6g}"
            )
            answers.note(points[members[is_less]], "W652", message, "list only the states that are reached")


def _is_fed(invasion: Invasion) -> Flags:
    """Tells which rare states change when all are 0, as [point, state]."""
    rarity, setting = invasion.rarity, invasion.setting
    inflows = slopes_of(rarity).values(setting)
    is_fed = abs(inflows) > 0
    for k in np.flatnonzero(is_fed.any(axis=0) | rarity.is_random):
        inflow = rarity.absent(rarity.motion.changes[rarity.states[k]])
        if inflow.has(RARITY):
            continue
        if rarity.is_random:  # It may be 0 on average, and not in a run.
            is_fed[:, k] |= inflow.has(*rarity.motion.draws, *rarity.residents)
        else:  # Terms that cancel leave their rounding.
            terms = Limits(rarity, Add.make_args(expand_mul(inflow)))(setting)
            is_fed[:, k] &= ~(abs(inflows[:, k]) < 1e-12 * abs(terms).sum(axis=1))
    return is_fed


def _has_converged(invasion: Invasion) -> Flags:
    """Frequency-dependent transmission, for one, is the same among hosts however many they become."""
    late, earlier = (slopes_among(invasion, y) for y in (invasion.rest.states, invasion.rest.halfway))
    with np.errstate(invalid="ignore"):
        return np.asarray(abs(late - earlier).max(axis=(1, 2)) <= 1e-9 * abs(earlier).max(axis=(1, 2)))


def _depends_on_the_vanished(invasion: Invasion) -> Flags:
    """Frequency-dependent transmission, for one, goes on while there is any host at all."""
    rest = invasion.rest
    has_vanished = (rest.states == 0) & (rest.peaks > 0)
    if not has_vanished.any() or invasion.rarity.is_random:
        return np.zeros(len(rest.fates), bool)
    none, few, fewer = (
        slopes_among(invasion, np.where(has_vanished, share * rest.peaks, rest.states))
        for share in (0, 1e-6, 1e-12)
    )
    with np.errstate(invalid="ignore"):
        gaps = abs(fewer - none)
        return np.asarray(((gaps > 0.9 * abs(few - none)) & (gaps > 1e-9 * abs(fewer))).any(axis=(1, 2)))


def slopes_among(invasion: Invasion, residents: Floats) -> Floats:
    return slopes_of(invasion.rarity)(
        replace(invasion, rest=replace(invasion.rest, states=residents)).setting
    )
