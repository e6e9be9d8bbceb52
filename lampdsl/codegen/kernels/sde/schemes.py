"""One step of rates with noise, as nodes: Euler and Maruyama's, or Platen's explicit scheme of weak order 2.

See Kloeden and Platen (1992), "Numerical Solution of Stochastic Differential Equations", chapter 15.
Here an increment is a standard normal number, and a swing is a noise's factor times the root of the step.
"""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from lampdsl.codegen.ir.graph import Graph, Node, schedule
from lampdsl.codegen.kernels.lockstep.abi import INCREMENTS_AT_ONCE
from lampdsl.codegen.kernels.sde.coupling import Coupling, coupling_of
from lampdsl.codegen.kernels.sde.crossings import with_crossings
from lampdsl.codegen.kernels.sde.ito import ItoForm
from lampdsl.codegen.kernels.sde.zero_boundary import ZeroBoundary
from lampdsl.model.system import System, symbol

_INCREMENT_SITES, _AREA_SITES = 2**20, 2**22
# In nodes. Only beside so small a step does the stepper's own work count.
_LARGEST_UNROLLED = 200


class Scheme:
    """`later` maps the time and the delayed values to those at the end of the step."""

    def __init__(self, system: System, method: str, finds_crossings: bool = False) -> None:
        self.is_euler = method == "euler"
        self.form = form = ItoForm(system, logs=not self.is_euler)
        self.graph = g = form.equations.graph
        self._y, self._h, self._root = (
            form.equations.states,
            g("input", data="t.h"),
            g("input", data="t.root"),
        )
        self.increments = [g("input", data=f"t.increment {j}") for j in range(len(system.noises))]
        self.drawn = [
            g("input", data=f"t.drawn {k}") for k in range(INCREMENTS_AT_ONCE * len(self.increments))
        ]
        self.later = {form.equations.time: g("input", data="t.next")} | {
            form.equations.lower(symbol(d.name)): g("input", data=f"t.next {d.name}") for d in system.delays
        }
        self._diffusions = [{j: g("*", f, self._root) for j, f in s.factors.items()} for s in form.states]
        self._drifts = [self._drift(i) for i in range(len(self._y))]
        guesses = [self._sum(drift, self._noise(i)) for i, drift in enumerate(self._drifts)]
        self.predicted = [self._predicted(i, guess) for i, guess in enumerate(guesses)]

        changes = guesses if self.is_euler else self._platen()
        self._plain_step = moved = [self._moved(i, change) for i, change in enumerate(changes)]
        boundary = ZeroBoundary(form, moved, self.later, bridges=not self.is_euler)
        self.flagged, self.deficit_count = boundary.flagged, len(boundary.deficits)
        states = with_crossings(form, boundary.states, self.later) if finds_crossings else boundary.states
        self.step = [*states, *boundary.zero_flags, *boundary.deficits]

    def draw_increments(self) -> list[Node]:
        g, first = self.graph, INCREMENTS_AT_ONCE * _INCREMENT_SITES
        return [g("increment", g("input", data="t.tick"), data=first + k) for k in range(len(self.drawn))]

    def unrolled_steps(self, timed: Sequence[Mapping[Node, Node]]) -> list[Node]:
        """Gives the steps of one `draw_increments`, without delays or `ZeroBoundary`.

        Empty if the model needs those. For each step, `timed` maps the time and its terms to their inputs.
        The first result is NaN if any step may have left a state not finite, or a species below zero.
        """
        g, states = self.graph, self.form.states
        is_plain = not (self.form.equations.system.delays or any(terms.can_reach_zero for terms in states))
        size = len(schedule(self.step, timed[0].__contains__))
        if not (self.is_euler and is_plain and size <= _LARGEST_UNROLLED):
            return []
        values, species = list(self._y), [g.const(0)]
        for turn in range(INCREMENTS_AT_ONCE):
            given = zip(
                [*self._y, *self.increments], [*values, *self.drawn[turn::INCREMENTS_AT_ONCE]], strict=True
            )
            values = g.rewrite(self._plain_step, {**timed[turn], **dict(given)})
            species += [value for value, terms in zip(values, states, strict=True) if terms.is_species]
        # A step adds to each state, so one that is not finite stays so.
        is_finite = g("<", g("abs", g.fold("+", values)), math.inf)
        first = g("where", g("and", is_finite, g("<=", 0, g.fold("smaller", species))), values[0], math.nan)
        return [first, *values[1:], *(g("state", data=row) for row in range(len(values), len(self.step)))]

    @cached_property
    def _coupling(self) -> Coupling:
        return coupling_of(self.form.equations)

    def fastest_rate(self) -> list[Node]:
        """Gives Gershgorin's sums of the Jacobian, with each pair of entries balanced to be free of units."""
        g, jacobian = self.graph, self._coupling.entries
        parts = [list(terms) for terms in self._coupling.others]
        for (i, j), entry in jacobian.items():
            if i == j:
                terms = self.form.states[i]
                parts[i].append(g("abs", g("-", entry, terms.drift) if terms.is_logged else entry))
            elif (j, i) in jacobian:
                parts[i].append(g("sqrt", g("abs", g("*", entry, jacobian[j, i]))))
        fastest = [g.const(0), g.const(0)]
        for terms, part in zip(self.form.states, parts, strict=True):
            squares = (
                []
                if terms.can_reach_zero
                else [g("*", derivative, derivative) for derivative in terms.derivatives]
            )
            for k, rates in enumerate([part, part + squares] if terms.factors else [part]):
                rate = g.fold("+", rates or [g.const(0)])
                is_faster = g("and", g("<", fastest[k], rate), g("<", rate, math.inf))
                fastest[k] = g("where", is_faster, rate, fastest[k])
        return fastest

    def growth_when_rare(self) -> list[Node]:
        """Gives the rate of the logarithm of each species that goes as N * g(…), near zero. Else NaN."""
        g, jacobian, rates = self.graph, self._coupling.entries, []
        for i, terms in enumerate(self.form.states):
            lost = [(g("*", -0.5, derivative), derivative) for derivative in terms.derivatives]
            if terms.is_logged:
                rates.append(self._sum(terms.drift, lost))
            elif terms.is_proportional:
                rates.append(self._sum(jacobian.get((i, i), g.const(0)), lost))
            else:
                rates.append(g.const(math.nan))
        return rates if any(terms.is_proportional for terms in self.form.states) else []

    def _sum(self, first: Node, products: Sequence[tuple[Node, Node | float]]) -> Node:
        for a, b in products:
            first = self.graph("fmuladd", a, b, first)
        return first

    def _noise(self, i: int) -> list[tuple[Node, Node]]:
        return [(diffusion, self.increments[j]) for j, diffusion in self._diffusions[i].items()]

    def _drift(self, i: int) -> Node:
        """Gives the drift over the whole step. That of a logarithm has Itô's term."""
        g, terms = self.graph, self.form.states[i]
        if not terms.is_logged:
            return g("*", terms.drift, self._h)
        lost = g.fold("+", (g("*", g("*", -0.5, factor), factor) for factor in terms.factors.values()))
        return g("*", _with_fused_products(g, terms.drift, lost), self._h)

    def _moved(self, i: int, change: Node) -> Node:
        g, y, equations = self.graph, self._y[i], self.form.equations
        if (update := equations.system.states[i].update) is not None:
            return equations.lower(update)
        if not self.form.states[i].is_logged:
            return g("+", y, change)
        value, least = g("*", y, g("growth", change)), sys.float_info.min
        return g("where", g("<", 0, y), g("where", g("<", value, least), least, value), y)

    def _support(self, i: int, change: Node) -> Node:
        """Gives a point at which the scheme reads the model.

        It need not be exact, but no species is negative.
        """
        g, y, terms = self.graph, self._y[i], self.form.states[i]
        if terms.is_logged:
            change = g("where", g("<", -1, change), change, -1)  # Below that, the parabola would rise again.
            return g("*", y, g("fmuladd", g("fmuladd", 0.5, change, 1), change, 1))
        value = g("+", y, change)
        return g("where", g("<", value, 0), 0, value) if terms.is_species else value

    def _predicted(self, i: int, change: Node) -> Node:
        g, terms, value = self.graph, self.form.states[i], self._support(i, change)
        if not (terms.can_reach_zero and terms.may_act_at_zero):
            return value
        return g("where", g("and", g("<=", self._y[i], 0), g("<=", terms.drift, 0)), 0, value)

    def _platen(self) -> list[Node]:
        g = self.graph
        ends = g.rewrite(self._drifts, self.later | dict(zip(self._y, self.predicted, strict=True)))
        changes = []
        for i, (start, end) in enumerate(zip(self._drifts, ends, strict=True)):
            noise = [
                term for j in self._diffusions[i] for term in self._noise_terms(self._diffusions[i][j], j)
            ]
            changes.append(self._sum(start if start is end else g("*", 0.5, g("+", start, end)), noise))
        return changes

    def _noise_terms(self, diffusion: Node, j: int) -> Iterator[tuple[Node, Node]]:
        """Gives what noise j adds to one state. A swing that no noise moves needs the first term alone."""
        g, increment, used = self.graph, self.increments[j], _states_in(diffusion)
        time = self.form.equations.time
        plus, minus = self._either_way(diffusion, used, j, {time: self.later[time]}, self._drifts)
        is_steady = plus is diffusion and minus is diffusion
        yield (
            (diffusion if is_steady else g("fmuladd", 0.25, g("+", plus, minus), g("*", 0.5, diffusion))),
            increment,
        )
        if plus is not minus:
            yield g("-", plus, minus), g("*", 0.25, g("fmuladd", increment, increment, -1))
        for other in sorted({r for k in used for r in self._diffusions[k]} - {j}):
            plus, minus = self._either_way(diffusion, used, other, {}, None)
            yield g("fmuladd", -2, diffusion, g("+", plus, minus)), g("*", 0.25, increment)
            yield (
                g("-", plus, minus),
                g("*", 0.25, g("fmuladd", increment, self.increments[other], self._area(other, j))),
            )

    def _either_way(
        self,
        diffusion: Node,
        used: set[int],
        j: int,
        times: Mapping[Node, Node],
        drifts: Sequence[Node] | None,
    ) -> list[Node]:
        """Gives the swing at the two points to which an increment of ±1 in noise j, and drifts, lead."""
        g, found = self.graph, []
        for sign in ("+", "-"):
            point = dict(times)
            for k in used:
                change = drifts[k] if drifts else None
                if j in self._diffusions[k]:
                    change = g(sign, change or 0, self._diffusions[k][j])
                if change:
                    point[self._y[k]] = self._support(k, change)
            found += g.rewrite([diffusion], point)
        return found

    def _area(self, first: int, second: int) -> Node:
        """Stands for Lévy's area of two noises: ±1 has the moments that weak order 2 needs."""
        g, (low, high) = self.graph, sorted((first, second))
        uniform = g(
            "uniform", self.form.equations.time, 0, 1, data=_AREA_SITES + high * (high - 1) // 2 + low
        )
        sign = 1 if first < second else -1
        return g("where", g("<", uniform, 0.5), sign, -sign)


def _states_in(node: Node) -> set[int]:
    return {int(each.data or 0) for each in schedule([node]) if each.op == "state"}


def _with_fused_products(g: Graph, total: Node, constant: Node) -> Node:
    """Gives the sum of the two, with one operation for each term that is a product."""
    terms = []
    while total.op in ("+", "-") and not total.is_constant:
        terms.append((total.op, total.args[1]))
        total = total.args[0]
    terms.append(("+", total))
    total = constant
    for sign, term in sorted(terms, key=lambda each: not each[1].is_constant):
        if term.op == "*" and term.args[0].is_constant:
            factor = term.args[0] if sign == "+" else g("negative", term.args[0])
            total = g("fmuladd", factor, term.args[1], total)
        else:
            total = g(sign, total, term)
    return total
