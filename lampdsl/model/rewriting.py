"""Visits and rewrites the expressions of blocks, events and individuals."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from sympy import Expr

from lampdsl.errors import Span
from lampdsl.model.arithmetic import apply, power, product
from lampdsl.model.canonical import add
from lampdsl.model.functions import SMOOTH
from lampdsl.model.statements import (
    Action,
    Agents,
    Assign,
    At,
    Block,
    Branch,
    Event,
    Every,
    Spawn,
    Step,
    When,
)
from lampdsl.model.system import System

Rewrite = Callable[[Expr, Span], Expr]


def actions(system: System) -> Iterator[Action]:
    """Gives every line of every block, at any depth."""
    parts: list[Agents | Step | Event] = [*system.agents, *system.steps, *system.events]
    pending = [line for part in parts for line in part.block]
    while pending:
        yield (line := pending.pop())
        if isinstance(line, Branch):
            pending += (*line.then, *line.otherwise)


def timed_expressions(system: System) -> list[Expr]:
    found: list[Expr] = []

    def note(value: Expr, span: Span) -> Expr:
        found.append(value)
        return value

    with_timed(system, note, note, note)
    return found


def with_timed(system: System, during: Rewrite, initial: Rewrite, times: Rewrite) -> System:
    """`initial` rewrites the numbers of founders, `times` those of `at` and `every`, `during` the rest."""
    return replace(
        system,
        agents=tuple(
            replace(
                kind,
                count=initial(kind.count, kind.span),
                traits=_assigns(kind.traits, during),
                block=rewritten_block(kind.block, during),
            )
            for kind in system.agents
        ),
        steps=tuple(replace(step, block=rewritten_block(step.block, during)) for step in system.steps),
        events=tuple(
            replace(event, trigger=_trigger(event, during, times), block=rewritten_block(event.block, during))
            for event in system.events
        ),
    )


def _trigger(event: Event, during: Rewrite, times: Rewrite) -> At | Every | When:
    trigger, span = event.trigger, event.span
    if isinstance(trigger, When):
        return When(during(trigger.condition, span))
    if isinstance(trigger, At):
        return At(tuple(times(time, span) for time in trigger.times))
    return Every(times(trigger.period, span), None if trigger.first is None else times(trigger.first, span))


def _assigns(lines: tuple[Assign, ...], rewrite: Rewrite) -> tuple[Assign, ...]:
    return tuple(replace(line, value=rewrite(line.value, line.span)) for line in lines)


def rewritten_block(block: Block, rewrite: Rewrite) -> Block:
    return tuple(_action(line, rewrite) for line in block)


def _action(line: Action, rewrite: Rewrite) -> Action:
    if isinstance(line, Assign):
        return replace(line, value=rewrite(line.value, line.span))
    if isinstance(line, Branch):
        condition = rewrite(line.condition, line.span)
        return Branch(
            condition,
            rewritten_block(line.then, rewrite),
            rewritten_block(line.otherwise, rewrite),
            line.span,
        )
    if isinstance(line, Spawn):
        return Spawn(rewrite(line.count, line.span), _assigns(line.traits, rewrite), line.span)
    return line


def rebuilt(expr: Expr, rewrite: Callable[[Expr], Expr]) -> Expr:
    """Gives the expression with each argument rewritten. What does not change is kept as it was built."""
    arguments = tuple([rewrite(argument) for argument in expr.args])
    if arguments == expr.args:
        return expr
    if expr.is_Add:
        return add(arguments)
    if expr.is_Mul:
        return product(arguments)
    if expr.is_Pow:
        return power(*arguments)
    return apply(expr.func, arguments) if expr.func in SMOOTH else expr.func(*arguments)
