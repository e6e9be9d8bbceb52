"""`table(...)`: a measured series, from a file or from two lists."""

from itertools import pairwise
from typing import TYPE_CHECKING

from sympy import Expr, Integer

from lampdsl.errors import LampError, did_you_mean
from lampdsl.model.functions import Lookup
from lampdsl.model.references import origin
from lampdsl.model.scopes import Scope
from lampdsl.model.system import TIME, Series
from lampdsl.syntax import tree

if TYPE_CHECKING:
    from lampdsl.model.expressions import Evaluator

ARGUMENTS = ("file", "time", "value", "between", "outside", "sheet", "decimal", "dates")
USAGE = 'table("file.csv", "year", "temp")'
_CHOICES = {
    "between": ("lines", "steps"),
    "outside": ("error", "hold"),
    "decimal": (".", ","),
    "dates": ("years", "days"),
}
Points = tuple[tuple[float, ...], tuple[float, ...]]


def lookup(evaluator: "Evaluator", given: dict[str, tree.Node], node: tree.Call, scope: Scope) -> Expr:
    marks = evaluator.marks
    if marks.loader is None:
        hint = "write it in an `input` or a scenario of the model"
        raise scope.fault("E206", "a table cannot be read here", node.span, hint)
    is_listed = isinstance(origin(given["file"], scope)[0], tree.Items)
    if is_listed == ("value" in given):
        hint = f"write `{USAGE}`, or list the times and the values: `table([0, 10], [4, 6])`"
        raise scope.fault("E206", "table takes a file and two of its columns", node.span, hint)
    lists = ("file", "time") if is_listed else ()
    texts = {key: _text(key, value, scope) for key, value in given.items() if key not in lists}
    points = _listed(evaluator, given, scope) if is_listed else _read(evaluator, texts, given, scope)
    options = texts.get("between") == "steps", texts.get("outside") == "hold"
    series = Series(marks.subject or texts.get("value", "table"), *points, *options, node.span)
    if series not in marks.series:
        marks.series.append(series)
    return Lookup(Integer(marks.series.index(series)), TIME)


def _text(key: str, node: tree.Node, scope: Scope) -> str:
    node, scope, used = origin(node, scope)
    choices = _CHOICES.get(key)
    either = choices and "write " + " or ".join(f'`{key} = "{choice}"`' for choice in choices)
    if not isinstance(node, tree.Text):
        raise scope.fault("E206", f"`{key}` takes text in quotes", node.span, either or f"write `{USAGE}`", used)
    if choices and node.text not in choices:
        hint = did_you_mean(node.text, choices) or either
        raise scope.fault("E206", f'`{key}` cannot be "{node.text}"', node.span, hint, used)
    return node.text


def _listed(evaluator: "Evaluator", given: dict[str, tree.Node], scope: Scope) -> Points:
    columns = []
    for key in ("file", "time"):
        node, home, _ = origin(given[key], scope)
        values = [evaluator.number(item, home) for item in node.items] if isinstance(node, tree.Items) else []
        if not values or not all(value.is_number and value.is_finite for value in values):
            raise home.fault("E206", "this must be a list of plain numbers", node.span)
        columns.append(tuple(map(float, values)))
    times, measured = columns
    if len(times) != len(measured):
        message = f"the table has {len(times)} times, but {len(measured)} values"
        raise scope.fault("E312", message, given["time"].span)
    if any(later <= earlier for earlier, later in pairwise(times)):
        raise scope.fault("E133", "the times of a table must rise", given["file"].span)
    return times, measured


def _read(evaluator: "Evaluator", texts: dict[str, str], given: dict[str, tree.Node], scope: Scope) -> Points:
    from lampdsl.syntax.tables import parse_table

    loader, place = evaluator.marks.loader, origin(given["file"], scope)[0].span
    assert loader
    try:
        source = loader.data(place.source, texts["file"])
        table = parse_table(source, sheet=texts.get("sheet"), decimal=texts.get("decimal"))
        for key in ("time", "value"):
            place = given[key].span
            table.column(texts[key])
        return table.series(texts["time"], texts["value"], texts.get("dates"))
    except LampError as error:
        fault = error.diagnostics[0]
        if fault.span:
            place, also = fault.span, (("read here", place),)
        raise scope.fault(fault.code, fault.message, place, fault.hint, also if fault.span else ()) from None
