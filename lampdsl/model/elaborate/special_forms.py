"""The calls that are no plain functions: tables, past values and integrals."""

from collections.abc import Sequence
from dataclasses import replace

import sympy
from sympy import Expr, S

from lampdsl.errors import did_you_mean
from lampdsl.model.elaborate import censuses, table_forms
from lampdsl.model.elaborate.definitions import check_name
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.gross_sums import net_of
from lampdsl.model.elaborate.references import member, origin, resolve
from lampdsl.model.elaborate.scopes import Local, Member, Scope
from lampdsl.model.functions import Ceil, Draw, Floor, Log1p, Maximum, Minimum, Modulo, Round, Select
from lampdsl.model.placeholders import AGO, Delayed, DistributedDelay, RateOf
from lampdsl.model.system import TIME, symbol
from lampdsl.syntax import tree


def call(evaluator: Evaluator, name: str, node: tree.Call, scope: Scope) -> Expr:
    if name == "integral":
        return _integral(evaluator, node, scope)
    if name == "table":
        from lampdsl.model.elaborate import arrays, inputs, table_calls

        if table_forms.is_array(node, scope, scope.defining()):
            return arrays.element(evaluator, node, scope)
        given = arguments(name, inputs.ARGUMENTS, 2, node, scope, table_calls.USAGE)
        return inputs.lookup(evaluator, given, node, scope)
    return censuses.census(evaluator, name, node, scope)


def arguments(
    name: str, names: Sequence[str], needed: int, node: tree.Call, scope: Scope, usage: str | None = None
) -> dict[str, tree.Node]:
    """Matches them by position or by name. The first `needed` must be given."""
    usage = f"write `{usage or name + '(' + ', '.join(names) + ')'}`"
    given: dict[str, tree.Node] = {}
    for position, argument in enumerate(node.arguments):
        if isinstance(argument, tree.Named) and argument.value:
            key, value = argument.name, argument.value
            if key not in names:
                hint = did_you_mean(key, names) or usage
                raise scope.fault("E206", f"{name} has no argument {key}", argument.span, hint)
        elif position < len(names):
            key, value = names[position], argument
        else:
            raise scope.fault("E206", f"{name} has no place for this argument", argument.span, usage)
        if key in given:
            raise scope.fault("E206", f"{key} is given twice", argument.span, usage)
        given[key] = value
    if missing := [key for key in names[:needed] if key not in given]:
        raise scope.fault("E206", f"{name} needs a value for {', '.join(missing)}", node.span, usage)
    return given


def rate_of(evaluator: Evaluator, node: tree.Prime, scope: Scope) -> Expr:
    name, meaning = node.target.span.text, resolve(evaluator, node.target, scope)
    if not isinstance(meaning, str):
        message = f"{name} is no state or let of the model, so it has no rate"
        raise scope.fault("E250", message, node.span, "name the value with a `let`, outside any block")
    found = member(evaluator.table, meaning, node.target, scope)
    # A later file may have made a param of a state whose rate its base reads.
    if found.statement.kind == "noise" or (found.statement.kind == "param" and not found.replaces):
        message = f"{found.name} is a {found.statement.kind}, so it has no rate"
        raise scope.fault("E250", message, node.span, None, (("declared here", found.statement.span),))
    if node.time:
        hint = f"write `{name}'` for the present rate; for a product, put `*` before the bracket"
        raise scope.fault("E252", "the rates of the past are not kept", node.span, hint)
    return evaluator.placeholders.placed(RateOf(symbol(found.name)), node.span)


def is_time(node: tree.Node, scope: Scope) -> bool:
    node, _, _ = origin(node, scope)
    return isinstance(node, tree.Reference) and node.is_plain and node.root == "t"


def delayed(evaluator: Evaluator, found: Member, node: tree.Call, scope: Scope) -> Expr | None:
    """Gives None unless the argument is a time: `t - ...`, or another expression in `t`, such as `t / 2`.

    An input, known at all times, takes a number or a name too.
    """
    time, home, _ = origin(node.arguments[0], scope)
    is_input = found.statement.kind == "input"
    hint = f"a past value is written `{found.name}(t - tau)`; for a product, put `*` before the bracket"
    if isinstance(time, tree.Sum) and is_time(time.operands[0], home):
        if time.operators[0] != "-" and not is_input:
            raise scope.fault("E223", f"the future of {found.name} is not known", node.span, hint)
        zero = tree.Number(time.span, "0")
        lag = -evaluator.number(replace(time, operands=(zero, *time.operands[1:])), home)
    elif is_input and (
        isinstance(time, tree.Number | tree.Reference) or "t" in evaluator.names_in(time, home)
    ):
        lag = TIME - evaluator.number(time, home)
    elif "t" in evaluator.names_in(time, home) and not is_time(time, home):
        then = evaluator.number(time, home)
        if not _follows_time(then):
            return None
        if _is_ahead(lag := TIME - then):
            raise scope.fault("E223", f"the future of {found.name} is not known", node.span, hint)
    else:
        return None
    lag = net_of(lag) if evaluator.is_gross else lag
    if lag.is_number and (not lag.is_finite or (lag.is_negative and not is_input)):
        raise scope.fault("E223", f"a delay must be finite and at least 0, not {float(lag):g}", time.span)
    _refuse_draws(lag, "a delay", node, scope)
    quantity = symbol(found.name)
    return quantity if lag is S.Zero else evaluator.placeholders.placed(Delayed(quantity, lag), node.span)


def _follows_time(value: Expr) -> bool:
    """Tells a time from a factor: `N(1 + sin(t))` and `N(1 - t / T)` are products that lack their `*`."""
    if isinstance(value, Floor | Ceil | Round | Modulo | Minimum | Maximum | Select):
        return any(map(_follows_time, value.args[isinstance(value, Select) :]))
    if value.is_Add:
        return any(map(_follows_time, value.args))
    if value.is_Mul:
        return not value.as_coeff_Mul()[0].is_negative and any(map(_follows_time, value.args))
    if value.is_Pow:
        return not value.exp.is_negative and _follows_time(value.base)
    return _follows_time(value.args[0]) if isinstance(value, sympy.log | Log1p) else bool(value == TIME)


def _is_ahead(lag: Expr) -> bool:
    """Tells whether the lag is negative at every time after 0. A run finds any other that turns negative."""
    return bool(lag.xreplace({TIME: sympy.Dummy(positive=True)}).is_negative) and not lag.is_number


def _integral(evaluator: Evaluator, node: tree.Call, scope: Scope) -> Expr:
    usage = "integral(f(s) * N(t - s), s, 0, inf)"
    given = arguments("integral", ("value", "variable", "lower", "upper"), 4, node, scope, usage)
    variable = given["variable"]
    if not isinstance(variable, tree.Reference) or not variable.is_plain:
        raise scope.fault("E206", "this must name the integral's variable", variable.span, f"write `{usage}`")
    check_name(variable.root, variable.span, scope)
    inner = scope.binding(variable.root, Local({variable.root: AGO}, variable.span))
    integrand = evaluator.number(given["value"], inner)
    lower, upper = (evaluator.number(given[end], scope) for end in ("lower", "upper"))
    if any(part.has(DistributedDelay) for part in (integrand, lower, upper)):
        raise scope.fault("E225", "one integral cannot stand inside another", node.span)
    if lower.is_infinite or (lower.is_number and upper.is_number and not lower <= upper):
        hint = f"its variable is how long ago: `{usage}`"
        span = given["lower"].span
        raise scope.fault("E225", "an integral runs from a finite lower end up to its upper end", span, hint)
    spread = DistributedDelay(integrand, lower, upper)
    _refuse_draws(spread, "an integral", node, scope)
    return evaluator.placeholders.placed(spread, node.span)


def _refuse_draws(value: Expr, what: str, node: tree.Call, scope: Scope) -> None:
    if value.has(Draw):
        hint = "assign the draw to a state, and use that"
        raise scope.fault("E220", f"a random draw cannot stand in {what}", node.span, hint)
