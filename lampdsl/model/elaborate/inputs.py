"""`table(...)`: a measured series, from a file or from two lists."""

from dataclasses import replace
from itertools import pairwise

from sympy import Expr, Integer, Rational

from lampdsl.errors import Diagnostic
from lampdsl.model.arithmetic import joined
from lampdsl.model.elaborate import lists
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.event_tables import timed_rows
from lampdsl.model.elaborate.faults import Fault
from lampdsl.model.elaborate.references import origin
from lampdsl.model.elaborate.scopes import Scope
from lampdsl.model.elaborate.table_calls import CHOICES, USAGE, TableCall, text_of
from lampdsl.model.functions import Both, LessEqual, Lookup, Select
from lampdsl.model.system import TIME, Series
from lampdsl.syntax import tree

_OF_FILES = ("value", "where", "sheet", "decimal", "order", "missing", "dates")
ARGUMENTS = ("file", "time", *_OF_FILES, "between", "outside")
Points = tuple[tuple[float, ...], tuple[float, ...]]


def lookup(evaluator: Evaluator, given: dict[str, tree.Node], node: tree.Call, scope: Scope) -> Expr:
    placeholders = evaluator.placeholders
    if placeholders.loader is None:
        hint = "write it in an `input` or a scenario of the model"
        raise scope.fault("E206", "a table cannot be read here", node.span, hint)
    is_listed = isinstance(origin(given["file"], scope)[0], tree.Items | tree.Call)
    if any(key in given for key in _OF_FILES) if is_listed else "value" not in given:
        hint = f"write `{USAGE}`, or list the times and the values: `table([0, 10], [4, 6])`"
        raise scope.fault("E206", "table takes a file and two of its columns, or two lists", node.span, hint)
    beyond = None
    if "outside" in given and not isinstance(origin(given["outside"], scope)[0], tree.Text):
        beyond = _beyond(evaluator, given.pop("outside"), scope)
    listed = ("file", "time") if is_listed else ()
    texts = {key: text_of(key, value, scope) for key, value in given.items() if key not in listed}
    if is_listed:
        points = _listed(evaluator, given, scope)
    else:
        columns, place = (texts["time"], texts["value"]), origin(given["file"], scope)[0].span
        points = _from_file(TableCall(evaluator, node, scope, given, texts, columns, place))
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
    if node.span.text in CHOICES["outside"] and node.span.text not in evaluator.table.names:
        raise scope.fault(
            "E206", "this choice needs quotes", node.span, f'write `outside = "{node.span.text}"`'
        )
    return evaluator.number(node, scope)


def _listed(evaluator: Evaluator, given: dict[str, tree.Node], scope: Scope) -> Points:
    columns = []
    for key in ("file", "time"):
        node, home, _ = origin(given[key], scope)
        written = lists.written_list(evaluator, node, home, "times" if key == "file" else "numbers")
        values = [evaluator.number(item, home) for item in written.items] if written else []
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


def _read(call: TableCall) -> Points:
    given, texts = call.given, call.texts
    with call.reading():
        table = call.table()
        for key, find in (("time", table.timings().named), ("value", table.column)):
            call.place = given[key].span
            find(texts[key])
        doubts: list[Diagnostic] = []
        points = table.series(texts["time"], texts["value"], doubts.append)
    if not doubts:
        timed_rows(call.evaluator).series.append((call, table))
    call.evaluator.placeholders.warnings += (
        replace(each, span=each.span or given["time"].span) for each in doubts
    )
    return points


def _from_file(call: TableCall) -> Points:
    """In a family, its author may have meant the rows to be matched by label."""
    subject = call.scope.defining()
    hint = (
        "rows are matched by label only in a param: "
        f"declare `param x[...] = {call.node.span.text}`, and use that here"
    )
    try:
        points = _read(call)
    except Fault as fault:
        if subject and fault.diagnostic and fault.diagnostic.message.endswith("is not a time"):
            raise Fault(replace(fault.diagnostic, hint=hint)) from None
        raise
    if subject and subject.kind in ("species", "state"):
        call.warn("W131", "this table is a series in time, so every member starts at the same value", hint)
    return points
