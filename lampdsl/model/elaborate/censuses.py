"""`count`, `sum` and `mean` over individuals, and `count` and `mean` over the members of a family."""

from typing import Any

from sympy import Add, Expr, S

from lampdsl.model.arithmetic import joined, truth
from lampdsl.model.elaborate import contexts
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.families import conditional_rounds
from lampdsl.model.elaborate.references import find, origin, parts
from lampdsl.model.elaborate.scopes import Argument, Closure, Local, Scope
from lampdsl.model.functions import Both, Select
from lampdsl.model.placeholders import AgentSum
from lampdsl.model.system import symbol
from lampdsl.syntax import tree

_USAGE = {
    "count": "count(Fish)` or `count(Fish where age >= 5)",
    "sum": "sum(Fish.mass)` or `sum(Fish.mass where age >= 5)",
    "mean": "mean(Fish.age)`, `mean(Fish.age where female)` or `mean(N[i] for i in lake)",
}


def with_traits(kind: tree.Agents, traits: list[tree.Declaration], scope: Scope) -> Scope:
    for trait in traits:
        name = trait.target.root
        scope = scope.binding(name, Local({name: symbol(f"{kind.name}.{name}")}, trait.span))
    return scope


def kind_in(evaluator: Evaluator, node: tree.Call, scope: Scope) -> tree.Agents | None:
    """Gives the first kind that a call's one argument names, as `Fish` or `Fish.age`."""
    if len(node.arguments) != 1 or isinstance(node.arguments[0], tree.Generator):
        return None
    pending: list[tuple[Any, Scope]] = [(node.arguments, scope)]
    while pending:
        item, home = pending.pop()
        if isinstance(item, tree.Reference):
            found = find(evaluator.table, item.root, home, item.span)
            if isinstance(found, Closure) and isinstance(found.statement, tree.Agents):
                return found.statement
            pending += [(found.node, found.scope)] if isinstance(found, Argument) else []
        elif (
            isinstance(item, tree.Call)
            and item.callee.parts[-1].name in _USAGE
            and kind_in(evaluator, item, home)
        ):
            continue  # A census inside this one has a kind of its own.
        elif isinstance(item, tuple | tree.Node):
            pending += [(part, home) for part in reversed(item if isinstance(item, tuple) else parts(item))]
    return None


def census(evaluator: Evaluator, word: str, node: tree.Call, scope: Scope) -> Expr:
    usage = f"write `{_USAGE[word]}`"
    if (kind := kind_in(evaluator, node, scope)) is None:
        if word == "mean" and (
            node.arguments[1:] or any(isinstance(a, tree.Generator) for a in node.arguments)
        ):
            return _family_mean(evaluator, node, scope)
        evaluator.skip(node.arguments, scope)
        raise scope.fault("E206", f"this {word} names no kind of individual", node.span, usage)
    (argument,) = node.arguments
    inner = with_traits(kind, kind.traits, scope)
    context = contexts.Context(f"a {word}", "draw it as a trait", kind=kind.name)

    def read(part: tree.Node) -> Expr:
        value = evaluator.within(context, part, inner)
        for name in sorted(
            name for s in value.free_symbols if (name := s.name) in evaluator.placeholders.locals
        ):
            message = f"a {word} is taken before the block runs, so it cannot use the block's {name}"
            raise scope.fault("E231", message, part.span, "make it a `let` of the model")
        return value

    chosen: Expr = S.One
    if isinstance(argument, tree.Selection):
        condition, argument = read(argument.condition), argument.value
        chosen = joined(Both, [condition]) if (holds := truth(condition)) is None else S(int(holds))
    named = origin(argument, scope)[0]
    is_kind = isinstance(named, tree.Reference) and named.is_plain
    if is_kind != (word == "count") or isinstance(argument, tree.Named):
        what = "a kind of individual" if word == "count" else "a trait, or a value made of traits"
        raise scope.fault("E206", f"{word} takes {what}", argument.span, usage)

    def agent_sum(value: Expr) -> Expr:
        return (
            evaluator.placeholders.placed(AgentSum(symbol(kind.name), value), node.span)
            if value != 0
            else value
        )

    if word == "count":
        return agent_sum(chosen)
    total = agent_sum(Select(chosen, read(argument), S.Zero))
    return total if word == "sum" else _share(total, agent_sum(chosen))


def _family_mean(evaluator: Evaluator, node: tree.Call, scope: Scope) -> Expr:
    values, counts = [], []
    for argument in node.arguments:
        if isinstance(argument, tree.Named):
            raise scope.fault("E206", "mean takes no arguments by name", argument.span)
        element, loops = (
            (argument.element, argument.loops) if isinstance(argument, tree.Generator) else (argument, ())
        )
        for inner, conditions in conditional_rounds(evaluator, loops, scope):
            counts.append(joined(Both, conditions) if conditions else S.One)
            values.append(Select(counts[-1], evaluator.number(element, inner, bool(conditions)), S.Zero))
    return _share(Add(*values), Add(*counts))


def _share(total: Expr, count: Expr) -> Expr:
    """A mean over nobody is 0."""
    return Select(count, total / count, S.Zero) if count != 0 else S.Zero
