"""Takes delays, integrals, noises and censuses out of a model's expressions, and lists them in its System.

This runs again after a scenario or `--set` has changed a definition, so that what is derived from it follows.
"""

import itertools
from dataclasses import replace

import sympy
from sympy import Add, Expr, S

from lampdsl.errors import Diagnostic, ModelError, Span
from lampdsl.model.arithmetic import power, product
from lampdsl.model.functions import Less, Magnitude, Select
from lampdsl.model.limits import MAX_LAG
from lampdsl.model.placeholders import AGO, AgentSum, Delayed, DistributedDelay, Placeholder
from lampdsl.model.rewriting import rebuilt, with_timed
from lampdsl.model.statements import Assign, Census, Step
from lampdsl.model.system import Delay, Flow, Integral, State, System, symbol
from lampdsl.model.transforms import linear_chain
from lampdsl.model.transforms.named_rates import with_rates_named
from lampdsl.model.transforms.noises import with_noise_apart
from lampdsl.model.transforms.shifting import Shifter, substituted


def lowered(written: System) -> System:
    """Raises ModelError."""
    has_history = any(state.history is not None for state in written.states)
    if not (written.places or written.noises or written.events or has_history):
        return written
    try:
        return _Lowering(with_noise_apart(with_rates_named(written))).result(written)
    except RecursionError:
        message = "the lets whose past or rate this model reads are nested too deeply"
        raise ModelError(Diagnostic("E120", message, Span(written.sources[0], 0, 0))) from None


class _Lowering:
    def __init__(self, system: System) -> None:
        self.system, self.shifter = system, Shifter(system)
        self.delays: list[Delay] = []
        self.integrals: list[Integral] = []
        self.censuses: list[Census] = []
        self.helpers: list[State] = []
        self.built_in: set[str] = set()  # the params whose values decide how many helpers there are
        self._chains: dict[tuple[Expr, Expr], list[Expr]] = {}
        self._memories: dict[Expr, list[Expr]] = {}
        self._symbols: dict[Expr, Expr] = {}
        self._taken = {name.partition("[")[0].partition(".")[0] for name in system.quantities}
        self._taken |= {noise.name for noise in system.noises}

    def result(self, written: System) -> System:
        system = self.system
        lets = tuple(replace(let, value=self.during(let.value, let.span)) for let in system.lets)
        states = tuple(map(self._state, system.states))
        flows = tuple(map(self._flow, system.flows))
        system = with_timed(system, self.during, self._starting, self._time)
        return replace(
            system,
            params=tuple(
                replace(p, is_built_in=True) if p.name in self.built_in else p for p in system.params
            ),
            states=(*states, *self.helpers),
            lets=lets,
            flows=flows,
            steps=self._remembering(system.steps),
            delays=tuple(self.delays),
            integrals=tuple(self.integrals),
            censuses=tuple(self.censuses),
            written=written,
            places={},
        )

    def _state(self, state: State) -> State:
        span = state.rate_span or state.span
        return replace(
            state,
            value=self._starting(state.value, state.span),
            rate=self.during(state.rate, span),
            history=self.shifter.history(state),
            diffusion=tuple((name, self.during(factor, span)) for name, factor in state.diffusion),
        )

    def _flow(self, flow: Flow) -> Flow:
        reactants, products = (
            tuple((name, self.during(amount, flow.span)) for name, amount in side)
            for side in (flow.reactants, flow.products)
        )
        return replace(flow, reactants=reactants, products=products, rate=self.during(flow.rate, flow.span))

    def _time(self, value: Expr, span: Span) -> Expr:
        if not self.shifter.is_constant(value):
            name = min(item.name for item in value.free_symbols - self.shifter.constants)
            hint = "write `at 50 { ... }` for a time, and `when N < 10 { ... }` for a condition"
            raise ModelError(
                Diagnostic("E204", f"an event's time may use params only, not {name}", span, hint)
            )
        return self.shifter.inlined(value)

    def _starting(self, value: Expr, span: Span) -> Expr:
        if self.system.agents and self.shifter.inlined(value).has(AgentSum):
            message = "nobody can be counted before the individuals are made"
            hint = "use the param that gives their number, or set a state at the start: `when true { ... }`"
            raise ModelError(Diagnostic("E205", message, span, hint))
        return self.initial(value, span)

    def during(self, value: Expr, span: Span) -> Expr:
        if not value.has(Placeholder):
            return value
        if not isinstance(value, Placeholder):
            return rebuilt(value, lambda part: self.during(part, span))
        if value not in self._symbols:
            span = self.system.places.get(value, span)
            if (plain := self.shifter.shifted(value, S.Zero, span)) != value:
                self._symbols[value] = self.during(plain, span)
            elif isinstance(value, Delayed):
                self._symbols[value] = self._past(value.args[0], value.args[1], span)
            elif isinstance(value, DistributedDelay):
                self._symbols[value] = self._spread(value, span)
            else:
                kind, summed = value.args[0].name, self.during(value.args[1], span)
                self.censuses.append(Census(self._name(f"{kind}_census"), kind, summed, span))
                self._symbols[value] = symbol(self.censuses[-1].name)
        return self._symbols[value]

    def initial(self, value: Expr, span: Span) -> Expr:
        """At the start, the past is the history."""
        if not self.system.places or not self.shifter.inlined(value).has(Delayed, DistributedDelay):
            return self.during(value, span)
        if value in self.shifter.lets:
            return self.initial(self.shifter.lets[value], span)
        if isinstance(value, Delayed | DistributedDelay):
            value = self.shifter.shifted(value, S.Zero, span)
        if isinstance(value, Delayed):
            return self.shifter.before_start(value.args[0], self.initial(value.args[1], span))
        value = rebuilt(value, lambda part: self.initial(part, span))
        return self._spread(value, span) if isinstance(value, DistributedDelay) else value

    def _name(self, stem: str) -> str:
        name, number = stem, 1
        while name in self._taken:
            number += 1
            name = f"{stem}_{number}"
        self._taken.add(name)
        return name

    def _wholes(self, value: Expr) -> list[int]:
        """Gives the values of a constant, if all are whole.

        It then cannot take others without a new lowering.
        """
        if not self.shifter.is_constant(value):
            return []
        used = self.shifter.worked_out(value)[1]
        if any(name.endswith(".in") for name in used):
            return []
        swept = {p.name: p.choices for p in self.system.params if p.choices and p.name in used}
        found = set()
        for numbers in itertools.product(*swept.values()):
            given = {
                name: sympy.nsimplify(number, rational=True)
                for name, number in zip(swept, numbers, strict=True)
            }
            if not (whole := self.shifter.worked_out(value, **given)[0]).is_Integer:
                return []
            found.add(int(whole))
        self.built_in |= used
        return sorted(found)

    def _whole(self, value: Expr) -> int | None:
        return found[0] if len(found := self._wholes(value)) == 1 and not self._is_swept(value) else None

    def _is_swept(self, value: Expr) -> bool:
        used = self.shifter.worked_out(value)[1]
        return any(param.choices and param.name in used for param in self.system.params)

    def _past(self, state: Expr, lag: Expr, span: Span) -> Expr:
        if not self.system.is_discrete:
            self.shifter.check_lag(lag, span)
            lag = self.during(lag, span)
            self.delays.append(Delay(self._name(f"{state.name}.past"), state.name, lag, span))
            return symbol(self.delays[-1].name)
        steps = self._wholes(lag)
        if not steps or steps[0] < 0 or steps[-1] > MAX_LAG:
            message = f"in a model that steps, a delay is a constant whole number from 0 to {MAX_LAG:,}"
            raise ModelError(Diagnostic("E223", message, span, "count steps back: `N(t - 2)`"))
        memory = self._memories.setdefault(state, [state])
        while len(memory) <= steps[-1]:
            start = self.shifter.before_start(state, S(len(memory)))
            memory.append(self._helper(f"{state.name}.ago{len(memory)}", start, span).symbol)
        if not self._is_swept(lag):
            return memory[steps[0]]
        picks = {k: Less(Magnitude(lag - k), S.Half) for k in steps}
        return Select(Add(*picks.values()), Add(*(Select(picks[k], memory[k], 0) for k in steps)), S.NaN)

    def _helper(self, stem: str, value: Expr, span: Span) -> State:
        while stem in self.system.quantities:
            stem += "_"
        self.helpers.append(
            State(name=self._name(stem), value=value, span=span, private=True, is_species=False)
        )
        return self.helpers[-1]

    def _remembering(self, steps: tuple[Step, ...]) -> tuple[Step, ...]:
        """Gives one step that notes the states as they were, runs the others, and moves the memories back."""
        if not self._memories:
            return steps
        span = self.helpers[0].span if self.helpers else self.system.states[0].span
        notes, moves = list[Assign](), list[Assign]()
        for state, memory in self._memories.items():
            notes.append(Assign(self._name(f"{state.name}.was"), state, span))
            was = symbol(notes[-1].name)
            moves += reversed(
                [Assign(old.name, new, span) for new, old in itertools.pairwise([was, *memory[1:]])]
            )
        block = (*notes, *(line for step in steps for line in step.block), *moves)
        return (Step(steps[0].name if len(steps) == 1 else None, block, steps[0].span if steps else span),)

    def _spread(self, spread: Expr, span: Span) -> Expr:
        integrand, lower, upper = spread.args
        if self.system.is_discrete:
            hint = "add up its past values: `sum(w[k] * N(t - k) for k in 1..3)`"
            raise ModelError(Diagnostic("E225", "a model that steps has no integrals", span, hint))
        if upper is S.Infinity and self.shifter.is_constant(lower):
            built_in = set(self.built_in)
            try:
                expander = linear_chain.Expander(self.shifter.is_constant, self._whole)
                terms = expander.terms(substituted(integrand, {AGO: AGO + lower}))
            except linear_chain.NoChain:
                self.built_in = built_in
            else:
                return Add(*(self.during(f, span) * self._term(term, span) for term, f in terms.items()))
        return self._integral(integrand, self.during(lower, span), self.during(upper, span), span)

    def _integral(self, integrand: Expr, lower: Expr, upper: Expr, span: Span) -> Expr:
        name, delays = self._name("integral"), list[Delay]()
        known: dict[Expr, Expr] = {}

        def lower_part(part: Expr) -> Expr:
            if not part.has(AGO):
                return self.during(part, span)
            if part not in known:
                known[part] = rebuilt(part, lower_part)
                if isinstance(part, Delayed):
                    state, lag = known[part].args
                    for end in filter(lambda end: not end.is_infinite, (lower, upper)):
                        self.shifter.check_lag(substituted(lag, {AGO: end}), span)
                    delays.append(Delay(self._name(f"{name}.{state.name}"), state.name, lag, span))
                    known[part] = symbol(delays[-1].name)
            return known[part]

        integrand = lower_part(integrand)
        self.integrals.append(Integral(name, AGO, integrand, tuple(delays), lower, upper, span))
        return symbol(name)

    def _term(self, term: linear_chain.Term, span: Span) -> Expr:
        """Link k of a chain is the driver's past, averaged over a gamma distribution of shape k + 1."""
        degree, decay, driver = term
        if decay.is_number and not decay.is_positive:
            hint = "give it a factor such as `exp(-s / theta)`, or a finite upper end"
            raise ModelError(Diagnostic("E225", "the kernel of this integral does not decay", span, hint))
        if driver == 1:
            return linear_chain.moment(degree, decay)
        if (decay, driver) not in self._chains:
            self._chains[decay, driver] = [self.during(driver, span)]
        chain = self._chains[decay, driver]
        while len(chain) <= degree + 1:
            start = self._link_start(len(chain) - 1, decay, driver, span)
            link = self._helper("chain", start, span)
            rate = decay * (chain[-1] - link.symbol)
            self.helpers[-1] = replace(link, rate=rate, rate_span=span, direct_span=span)
            chain.append(link.symbol)
        return product([sympy.factorial(degree), power(decay, S(-degree - 1)), chain[degree + 1]])

    def _link_start(self, degree: int, decay: Expr, driver: Expr, span: Span) -> Expr:
        past = self.initial(self.shifter.shifted(driver, AGO, span), span)
        if not past.has(AGO):
            return linear_chain.if_decaying(decay, past)
        scale = power(decay, S(degree + 1)) / sympy.factorial(degree)
        try:
            total = linear_chain.weighted_past(degree, decay, past)
        except linear_chain.NoChain:
            total = self._integral(AGO**degree * sympy.exp(-decay * AGO) * past, S.Zero, S.Infinity, span)
        if total is S.NaN:
            message = "the history grows into the past faster than the kernel of this integral decays"
            raise ModelError(Diagnostic("E225", message, span))
        return linear_chain.if_decaying(decay, scale * total)
