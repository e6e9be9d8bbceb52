"""The value that an expression had some time ago, and before the start."""

from functools import cached_property

from sympy import Expr, S

from lampdsl.errors import Diagnostic, ModelError, Span
from lampdsl.model.functions import Lookup
from lampdsl.model.limits import MAX_SIZE
from lampdsl.model.placeholders import AGO, AgentSum, Delayed, DistributedDelay
from lampdsl.model.rewriting import rebuilt
from lampdsl.model.system import TIME, State, System, in_dependency_order


class Shifter:
    """Its results delay states alone: a let's past is its definition, shifted."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.states: dict[Expr, State] = {state.symbol: state for state in system.states}
        self.lets = {let.symbol: let.value for let in system.lets}
        self._shifted: dict[tuple[Expr, Expr], Expr] = {}
        self._inlined: dict[Expr, Expr] = {}

    @cached_property
    def constants(self) -> set[Expr]:
        found = {param.symbol for param in self.system.params}
        for let in in_dependency_order(self.system.lets):
            if let.value.free_symbols <= found and not let.value.has(Lookup):
                found.add(let.symbol)
        return found

    def is_constant(self, value: Expr) -> bool:
        return bool(value.free_symbols <= self.constants)

    def worked_out(self, value: Expr, /, **given: Expr) -> tuple[Expr, set[str]]:
        """Gives the number that a constant is, and the names that it comes from."""
        used: set[str] = set()
        quantities = self.system.quantities
        while symbols := value.free_symbols:
            used.update(item.name for item in symbols)
            value = substituted(value, {s: given.get(s.name, quantities[s.name].value) for s in symbols})
        return value, used

    def check_lag(self, lag: Expr, span: Span) -> None:
        if self.is_constant(lag) and (value := self.worked_out(lag)[0]).is_extended_negative:
            message = f"this reaches into the future: its delay is {float(value):g}"
            raise ModelError(Diagnostic("E223", message, span, "a delay must be at least 0"))

    def inlined(self, value: Expr) -> Expr:
        """Puts each let's definition in its place."""
        if value not in self._inlined:
            is_let = value in self.lets
            self._inlined[value] = self.inlined(self.lets[value]) if is_let else rebuilt(value, self.inlined)
        return self._inlined[value]

    def shifted(self, value: Expr, lag: Expr, span: Span) -> Expr:
        if (value, lag) not in self._shifted:
            if len(self._shifted) > MAX_SIZE:
                raise ModelError(Diagnostic("E209", "written out, these delays have too many parts", span))
            self._shifted[value, lag] = self._shift(value, lag, span)
        return self._shifted[value, lag]

    def _shift(self, value: Expr, lag: Expr, span: Span) -> Expr:
        if isinstance(value, Delayed):
            quantity, further = value.args
            return self.shifted(quantity, lag + self.shifted(further, lag, span), span)
        if value.is_Symbol and (lag is S.Zero or value in self.constants):
            return value
        if value == TIME:
            return TIME - lag
        if value in self.states:
            return Delayed(value, lag)
        if value in self.lets:
            return self.shifted(self.lets[value], lag, span)
        if isinstance(value, AgentSum) and lag is not S.Zero:
            hint = "keep it in a state, with `step { N = count(Fish) }`, and write `N(t - 1)`"
            raise ModelError(Diagnostic("E223", "the past of a census is not kept", span, hint))
        if isinstance(value, DistributedDelay) and lag.has(AGO):
            raise ModelError(Diagnostic("E225", "one integral cannot stand inside another", span))
        return rebuilt(value, lambda part: self.shifted(part, lag, span))

    def history(self, state: State) -> Expr | None:
        """Gives the history in time and params."""
        if state.history is None:
            return None
        value = self.inlined(self.shifted(state.history, S.Zero, state.span))
        place = state.history_span or state.span
        if others := sorted(s.name for s in value.free_symbols - self.constants - {TIME}):
            message = f"the history of {state.name} may use only time, params and inputs, not {others[0]}"
            hint = "to share an initial value with it, declare that as a param"
            raise ModelError(Diagnostic("E224", message, place, hint))
        if state.is_species and value.is_number and value.is_negative:
            message = f"the history of the species {state.name} cannot be below zero"
            raise ModelError(
                Diagnostic("E212", message, place, "declare it with `state` if it may be negative")
            )
        return value

    def before_start(self, state: Expr, lag: Expr) -> Expr:
        """Gives the value for an initial value, where a state stands for its own."""
        history = self.history(self.states[state])
        return state if history is None else substituted(history, {TIME: TIME - lag})


def substituted(value: Expr, values: dict[Expr, Expr]) -> Expr:
    known = dict(values)

    def rewrite(part: Expr) -> Expr:
        if part not in known:
            known[part] = rebuilt(part, rewrite)
        return known[part]

    return rewrite(value)
