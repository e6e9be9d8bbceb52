"""A variant that ends its run when a condition meets a NaN.

It has one more state for each place, which is then 1. In the turn of an individual, such a condition fails
the run anyway.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

import sympy
from sympy import Expr, S

from lampdsl.errors import Span
from lampdsl.model import functions as fn
from lampdsl.model.arithmetic import joined
from lampdsl.model.primitives import BY_CLASS
from lampdsl.model.statements import Action, Assign, Block, Branch, Event, Stop, When
from lampdsl.model.system import TIME, Let, State, System, in_dependency_order, symbol
from lampdsl.model.transforms.audits.audit import Audit


def watching_conditions(system: System, not_positive: Collection[str] = ()) -> Audit:
    """All other params are known to be positive."""
    watch = _Watch(system, set(not_positive))
    at_all_times: dict[Span, list[Expr]] = {}
    for span, value in _standing_values(system):
        if (undefined := watch.undefined(value)) != 0:
            at_all_times.setdefault(span, []).append(undefined)
    censuses = list(system.censuses)
    for census in system.censuses:
        if (undefined := watch.undefined(census.value)) != 0:
            censuses.append(replace(census, name=f"{census.name} is undefined", value=undefined))
            at_all_times.setdefault(census.span, []).append(fn.Less(0, symbol(censuses[-1].name)))
    at_start = [(q.span, watch.undefined(q.value)) for q in (*system.params, *system.states)]
    events = [replace(event, block=watch.block(event.block)) for event in system.events]
    events += [
        Event(None, When(_any(causes)), watch.ending(span), span) for span, causes in at_all_times.items()
    ]
    steps = tuple(replace(step, block=watch.block(step.block)) for step in system.steps)
    initial = {watch.flag(span): undefined for span, undefined in at_start if undefined != 0}
    flags = [
        State(name=name, value=initial.get(name, S.Zero), span=span, private=True, is_species=False)
        for span, name in watch.flags.items()
    ]
    variant = replace(
        system,
        states=(*system.states, *flags),
        lets=(*system.lets, *watch.lets),
        events=tuple(events),
        steps=steps,
        censuses=tuple(censuses),
    )
    return Audit(variant, tuple(watch.flags))


def _standing_values(system: System) -> Iterable[tuple[Span, Expr]]:
    yield from ((let.span, let.value) for let in system.lets if not (let.private or let.is_input))
    yield from ((flow.span, flow.rate) for flow in system.flows)
    for state in system.states:
        values = (*[state.rate] * bool(state.direct_span), *(factor for _, factor in state.diffusion))
        yield from ((state.direct_span or state.rate_span or state.span, value) for value in values)
    yield from ((delay.span, delay.lag) for delay in system.delays)
    for event in system.events:
        if isinstance(event.trigger, When):
            yield event.span, fn.Negation(event.trigger.condition)


def _any(conditions: Iterable[Expr]) -> Expr:
    found = [each for each in dict.fromkeys(conditions) if each is not S.Zero]
    return joined(fn.Either, found) if found else S.Zero


class _Watch:
    def __init__(self, system: System, not_positive: Collection[str]) -> None:
        self.flags: dict[Span, str] = {}
        self.lets: list[Let] = []
        self._series = system.series
        self._constants = {param.symbol for param in system.params}
        self._signs: dict[Expr, int | None] = {s.symbol: 0 for s in system.states if s.is_species}
        self._signs |= {symbol(d.name): self._signs.get(symbol(d.state)) for d in system.delays}
        self._signs |= {param.symbol: 1 for param in system.params if param.name not in not_positive}
        self._is_partial: dict[Expr, bool] = {}
        self._undefined: dict[Expr, Expr] = {}
        for param in in_dependency_order(system.params):
            self._is_partial[param.symbol] = self._may_be_nan(param.value)
        for let in in_dependency_order(system.lets):
            self._define(let.symbol, let.value)
            if (undefined := self.undefined(let.value)) != 0:
                self.lets.append(
                    Let(name=f"{let.name} is undefined", value=undefined, span=let.span, private=True)
                )
                self._undefined[let.symbol] = self.lets[-1].symbol

    def _define(self, name: Expr, value: Expr) -> None:
        self._signs[name], self._is_partial[name] = self._sign(value), self._may_be_nan(value)
        if value.free_symbols <= self._constants:
            self._constants.add(name)

    def flag(self, span: Span) -> str:
        return self.flags.setdefault(span, f"t.undefined {len(self.flags)}")

    def ending(self, span: Span) -> Block:
        return Assign(self.flag(span), S.One, span), Stop(span)

    def guard(self, values: Iterable[Expr], span: Span) -> Block:
        if (undefined := _any(map(self.undefined, values))) == 0:
            return ()
        return (Branch(undefined, self.ending(span), (), span),)

    def block(self, block: Block) -> Block:
        lines: list[Action] = []
        for line in block:
            values = []
            if isinstance(line, Assign):
                values = [line.value]
                name = symbol(line.name)
                self._is_partial[name] = self._is_partial.get(name, False) or self._may_be_nan(line.value)
            elif isinstance(line, Branch):
                values = [fn.Negation(line.condition)]
                then, otherwise = (self.block(each) for each in (line.then, line.otherwise))
                line = replace(line, then=then, otherwise=otherwise)
            lines += (*self.guard(values, line.span), line)
        return tuple(lines)

    def undefined(self, expr: Expr) -> Expr:
        """Gives the condition under which its value rests on a comparison with a NaN."""
        if expr.args and expr not in self._undefined:
            self._undefined[expr] = self._find(expr)
        return self._undefined.get(expr, S.Zero)

    def _find(self, expr: Expr) -> Expr:
        if not expr.is_Function:
            return _any([self.undefined(arg) for arg in expr.args if arg.args or arg.is_Symbol])
        if isinstance(expr, fn.Select):
            condition, *branches = expr.args
            return _any([self._as_truth(condition), fn.Select(condition, *map(self.undefined, branches))])
        if isinstance(expr, fn.Both | fn.Either):
            causes = [self._as_truth(arg) for arg in expr.args]
            if (undefined := _any(causes)) == 0:
                return S.Zero
            # An operand that is defined may decide the whole.
            passes = [arg if isinstance(expr, fn.Both) else fn.Negation(arg) for arg in expr.args]
            return fn.Both(undefined, *(_any(pair) for pair in zip(causes, passes, strict=True)))
        # `x == x` is the test for a NaN.
        is_test = isinstance(expr, fn.IsSmall) or (
            isinstance(expr, fn.Equal) and expr.args[0] == expr.args[1]
        )
        compares = isinstance(expr, fn.Condition) and not is_test
        return _any(map(self._as_truth if compares else self.undefined, expr.args))

    def _as_truth(self, operand: Expr) -> Expr:
        is_nan = fn.Negation(fn.LessEqual(operand, S.Infinity)) if self._may_be_nan(operand) else S.Zero
        return _any([self.undefined(operand), is_nan])

    def _may_be_nan(self, expr: Expr) -> bool:
        if expr not in self._is_partial:
            args = () if isinstance(expr, fn.Condition) else expr.args
            self._is_partial[expr] = self._is_partial_itself(expr) or any(map(self._may_be_nan, args))
        return self._is_partial[expr]

    def _is_partial_itself(self, expr: Expr) -> bool:
        if expr.is_Pow:
            sign, may_divide = self._sign(expr.base), self._sign(expr.exp) is None
            return (may_divide and sign != 1) or (sign is None and not expr.exp.is_Integer)
        if expr.is_Mul:  # 0 * log(0)
            return any(
                isinstance(f, sympy.log | fn.Log2 | fn.Log10) and self._sign(f.args[0]) != 1
                for f in expr.args
            )
        if isinstance(expr, fn.Lookup):
            return not self._series[int(expr.args[0])].holds_ends and bool(
                expr.args[1].free_symbols - self._constants - {TIME}
            )
        if isinstance(expr, fn.Modulo):
            return self._sign(expr.args[1]) != 1
        if expr.args and (primitive := BY_CLASS.get(type(expr).__name__)):
            lowest, highest = primitive.domain
            is_within = lowest <= 0 and self._sign(expr.args[-1]) is not None
            return highest < S.Infinity or (lowest > S.NegativeInfinity and not is_within)
        return expr is S.NaN

    def _sign(self, expr: Expr) -> int | None:
        """Gives 1 if it is positive, 0 if it is at least 0, and else None."""
        if expr in self._signs or expr.is_Symbol:
            return self._signs.get(expr)
        signs = [self._sign(arg) for arg in expr.args]
        known = [sign for sign in signs if sign is not None]
        found = None
        if expr.is_Rational:
            found = 1 if expr.p > 0 else None if expr.p else 0
        elif not expr.args:
            found = 1 if expr.is_extended_positive else 0 if expr.is_zero else None
        elif isinstance(expr, sympy.exp | sympy.cosh | fn.Sigmoid):
            found = 1
        elif isinstance(expr, fn.Magnitude | fn.Condition):
            found = 0
        elif isinstance(expr, fn.Maximum):
            found = max(known, default=None)
        elif expr.is_Pow:
            found = 0 if signs[0] is None and expr.exp.is_even else signs[0]
        elif len(known) == len(signs) and (expr.is_Add or expr.is_Mul or isinstance(expr, fn.Minimum)):
            found = max(known) if expr.is_Add else min(known)
        self._signs[expr] = found
        return found
