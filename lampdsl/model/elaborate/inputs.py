"""`table(...)`: a measured series, from a file or from two lists."""

import re
from dataclasses import replace
from itertools import pairwise

from sympy import Expr, Integer, Rational

from lampdsl.errors import Diagnostic, LampError, did_you_mean
from lampdsl.model.arithmetic import joined
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.references import origin
from lampdsl.model.elaborate.scopes import Scope
from lampdsl.model.functions import Both, LessEqual, Lookup, Select
from lampdsl.model.system import TIME, Series
from lampdsl.syntax import tree
from lampdsl.tables import Conventions, parse_table
from lampdsl.tables.dates import names_an_origin

_OF_FILES = ("value", "where", "sheet", "decimal", "order", "missing", "dates")
ARGUMENTS = ("file", "time", *_OF_FILES, "between", "outside")
USAGE = 'table("file.csv", "year", "temp")'
_CHOICES = {
    "between": ("lines", "steps"),
    "outside": ("error", "hold"),
    "decimal": (".", ","),
    "order": ("dmy", "mdy"),
    "dates": ("years", "days", "days since 2020-01-31"),
}
_NEXT_CONDITION = re.compile(r"(?:,| and )(?=[^,=]*=)")
Points = tuple[tuple[float, ...], tuple[float, ...]]


def lookup(evaluator: Evaluator, given: dict[str, tree.Node], node: tree.Call, scope: Scope) -> Expr:
    placeholders = evaluator.placeholders
    if placeholders.loader is None:
        hint = "write it in an `input` or a scenario of the model"
        raise scope.fault("E206", "a table cannot be read here", node.span, hint)
    is_listed = isinstance(origin(given["file"], scope)[0], tree.Items)
    if any(key in given for key in _OF_FILES) if is_listed else "value" not in given:
        hint = f"write `{USAGE}`, or list the times and the values: `table([0, 10], [4, 6])`"
        raise scope.fault("E206", "table takes a file and two of its columns, or two lists", node.span, hint)
    beyond = None
    if "outside" in given and not isinstance(origin(given["outside"], scope)[0], tree.Text):
        beyond = _beyond(evaluator, given.pop("outside"), scope)
    lists = ("file", "time") if is_listed else ()
    texts = {key: _text(key, value, scope) for key, value in given.items() if key not in lists}
    points = _listed(evaluator, given, scope) if is_listed else _read(evaluator, texts, given, scope)
    options = texts.get("between") == "steps", texts.get("outside") == "hold" or beyond is not None
    series = Series(placeholders.subject or texts.get("value", "table"), *points, *options, node.span)
    if series not in placeholders.series:
        placeholders.series.append(series)
    value = Lookup(Integer(placeholders.series.index(series)), TIME)
    if beyond is None:
        return value
    first, last = (Rational(repr(series.times[end])) for end in (0, -1))
    return Select(joined(Both, [LessEqual(first, TIME), LessEqual(TIME, last)]), value, beyond)


def _beyond(evaluator: Evaluator, node: tree.Node, scope: Scope) -> Expr:
    if node.span.text in _CHOICES["outside"] and node.span.text not in evaluator.table.names:
        raise scope.fault(
            "E206", "this choice needs quotes", node.span, f'write `outside = "{node.span.text}"`'
        )
    return evaluator.number(node, scope)


def _text(key: str, node: tree.Node, scope: Scope) -> str:
    node, scope, used = origin(node, scope)
    if key in ("time", "value") and isinstance(node, tree.Number) and node.digits.isdecimal():
        return f"#{node.digits}"
    choices = _CHOICES.get(key)
    usage = f"write `{USAGE}`" if key in ARGUMENTS[:3] else f'write `{key} = "{node.span.text}"`'
    if choices:
        usage = "write " + " or ".join(f'`{key} = "{choice}"`' for choice in choices)
        usage += ", or give a value: `outside = 0`" * (key == "outside")
    if not isinstance(node, tree.Text):
        raise scope.fault("E206", f"`{key}` takes text in quotes", node.span, usage, used)
    if choices and node.text not in choices and not (key == "dates" and names_an_origin(node.text)):
        hint = did_you_mean(node.text, choices[:2]) or usage
        raise scope.fault("E206", f'`{key}` cannot be "{node.text}"', node.span, hint, used)
    if key == "where" and "=" not in node.text:
        hint = 'write `where = "lake = Huron, sex = female"`'
        raise scope.fault("E206", "`where` gives columns and their values", node.span, hint, used)
    return node.text


def _listed(evaluator: Evaluator, given: dict[str, tree.Node], scope: Scope) -> Points:
    columns = []
    for key in ("file", "time"):
        node, home, _ = origin(given[key], scope)
        values = [evaluator.number(item, home) for item in node.items] if isinstance(node, tree.Items) else []
        if len(values) < 2 or not all(value.is_number and value.is_finite for value in values):
            raise home.fault("E206", "this must be a list of two or more plain numbers", node.span)
        columns.append(tuple(map(float, values)))
    times, measured = columns
    if len(times) != len(measured):
        message = f"the table has {len(times)} times, but {len(measured)} values"
        raise scope.fault("E312", message, given["time"].span)
    if any(later <= earlier for earlier, later in pairwise(times)):
        raise scope.fault("E133", "the times of a table must rise", given["file"].span)
    return times, measured


def _read(evaluator: Evaluator, texts: dict[str, str], given: dict[str, tree.Node], scope: Scope) -> Points:
    loader, place = evaluator.placeholders.loader, origin(given["file"], scope)[0].span
    assert loader
    parts = _NEXT_CONDITION.split(texts["where"]) if "where" in texts else []
    conditions = [
        [word.strip(" '\"") for word in re.split("==?", f"{part}=", maxsplit=2)[:2]] for part in parts
    ]
    words = [
        *map(str.strip, texts["time"].split("+")),
        texts["value"],
        *(word for condition in conditions for word in condition),
    ]
    conventions = Conventions(*map(texts.get, ("decimal", "order", "missing", "dates")))
    try:
        table = parse_table(loader.data(place.source, texts["file"]), conventions, texts.get("sheet"), words)
        for name, value in conditions:
            place = given["where"].span
            table = table.where(name, value)
        for key, find in (("time", table.timings().named), ("value", table.column)):
            place = given[key].span
            find(texts[key])
        doubts: list[Diagnostic] = []
        points = table.series(texts["time"], texts["value"], doubts.append)
        evaluator.placeholders.warnings += (
            replace(each, span=each.span or given["time"].span) for each in doubts
        )
        return points
    except LampError as error:
        fault = error.diagnostics[0]
        also = (*fault.related, ("read here", place)) if fault.span else ()
        raise scope.fault(fault.code, fault.message, fault.span or place, fault.hint, also) from None
