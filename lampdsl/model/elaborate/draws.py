"""Calls of distributions: their arguments, and the sites of random draws."""

from sympy import Expr, Integer, S

from lampdsl.model.distributions import BY_NAME, Distribution
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.scopes import Scope
from lampdsl.model.elaborate.special_forms import arguments
from lampdsl.model.functions import DRAW_CLASSES
from lampdsl.model.limits import MAX_SITES
from lampdsl.syntax import tree


def draw(evaluator: Evaluator, name: str, node: tree.Call, scope: Scope) -> Expr:
    form, given = _matched(name, node, scope, "site")
    values = _values(evaluator, form, given, scope)
    if S.NaN in values:
        return S.NaN
    site = _site(evaluator, given.get("site"), scope)
    return evaluator.placeholders.placed(DRAW_CLASSES[form.op](Integer(site), *values), node.span)


def distribution(
    evaluator: Evaluator, name: str, node: tree.Call, scope: Scope
) -> tuple[Distribution, tuple[Expr, ...]]:
    """Reads a call of one of `BY_NAME` that draws nothing, as after `~`. Constant arguments are checked."""
    form, given = _matched(name, node, scope)
    return form, _values(evaluator, form, given, scope)


def _matched(
    name: str, node: tree.Call, scope: Scope, *optional: str
) -> tuple[Distribution, dict[str, tree.Node]]:
    forms = BY_NAME[name]
    named = {item.name for item in node.arguments if isinstance(item, tree.Named)}
    form = next((each for each in forms if named & each.arguments.keys()), forms[0])
    usage = "` or `".join(each.usage for each in forms)
    if name == "gamma" and len(node.arguments) == 1 and not named:
        usage = f"exp(lgamma(x))` for the gamma function; a draw is `{usage}"
    by_position = 0 if form.is_by_moments else len(form.arguments)
    if extra := [item for item in node.arguments[by_position:] if not isinstance(item, tree.Named)]:
        raise scope.fault("E206", f"{name} has no place for this argument", extra[0].span, f"write `{usage}`")
    return form, arguments(name, (*form.arguments, *optional), len(form.arguments), node, scope, usage)


def _values(
    evaluator: Evaluator, form: Distribution, given: dict[str, tree.Node], scope: Scope
) -> tuple[Expr, ...]:
    values = {key: evaluator.number(given[key], scope) for key in form.arguments}
    if not evaluator.is_guarded and S.NaN not in values.values():
        known = {key: float(value) for key, value in values.items() if value.is_number}
        if broken := form.broken_rule(known):
            key, rule = broken
            message = f"the {key} of {form.name} must be {rule}, not {known[key]:g}"
            raise scope.fault("E221", message, given[key].span)
    return tuple(values.values())


def _site(evaluator: Evaluator, given: tree.Node | None, scope: Scope) -> int:
    placeholders = evaluator.placeholders
    site = evaluator.whole(given, scope) if given else placeholders.sites
    if given and (not 0 <= site < MAX_SITES or site in placeholders.counted_sites):
        message = f"a site is a number from 0 to {MAX_SITES - 1:,} that no draw without `site` has"
        raise scope.fault("E221", message, given.span, "give a site to every draw, or to none")
    if not given:
        placeholders.counted_sites.add(site)
    placeholders.sites = max(placeholders.sites, site + 1)
    return site
