"""`table(...)` as a list, or as the values of a family. `inputs` reads it as a series in time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from sympy import Expr

from lampdsl.model.arithmetic import literal
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.event_tables import timed_rows
from lampdsl.model.elaborate.faults import Fault
from lampdsl.model.elaborate.references import origin
from lampdsl.model.elaborate.scopes import Argument, Scope, Turn, Value
from lampdsl.model.elaborate.table_calls import TableCall
from lampdsl.model.elaborate.table_forms import Purpose
from lampdsl.model.limits import MAX_QUANTITIES
from lampdsl.syntax import tree
from lampdsl.tables import numbers, vectors
from lampdsl.tables.labels import Index, label_of
from lampdsl.tables.matrix import Gaps, Values, read_matrix, read_vector

T = TypeVar("T")
_OPTIONS = ("where", "sheet", "decimal", "order", "missing", "dates", "empty", "extra")


def column(evaluator: Evaluator, node: tree.Call, scope: Scope, purpose: Purpose) -> tree.Items:
    return _once(evaluator, node, scope, purpose, lambda call: _list(call, purpose))


def element(evaluator: Evaluator, node: tree.Call, scope: Scope) -> Expr:
    """Gives the value that a table holds for the member that is being defined."""
    if not (subject := scope.defining()):
        hint = (
            'a series in time is `table("file.csv", "year", "temp")`; '
            'one column gives the values of a family: `param r[s] = table("file.csv", "rate")`'
        )
        raise scope.fault("E206", "this table is a list, but stands where one value should", node.span, hint)
    if loop := _inner_loop(scope):
        message = f"this table gives the value of the member being declared, whatever {loop} is"
        hint = f"read it into a param of its own, and write that with a subscript, as in `x[{loop}]`"
        raise scope.fault("E206", message, node.span, hint)
    indices = [_index(evaluator, turn) for turn in subject.turns]
    values, empty = _once(
        evaluator, node, scope, tuple(map(id, indices)), lambda call: _values(call, indices)
    )
    return literal(_digits(values.get(tuple(turn.position for turn in subject.turns), empty)))


def _inner_loop(scope: Scope) -> str | None:
    """Gives the variable of a sum or the like that stands between a table and its declaration."""
    if scope.subject or not scope.parent:
        return None
    names = (name for name, binding in scope.names.items() if isinstance(binding, Turn))
    return next(names, None) or _inner_loop(scope.parent)


def _index(evaluator: Evaluator, turn: Turn) -> Index:
    """Gives one object for equal members, which a loop makes anew in each round of the loops around it."""
    known: dict[object, Any] = evaluator.table.arrays
    if (key := (turn.domain, id(turn.members))) not in known:
        index = Index(turn.domain, tuple(map(_label, turn.members)))
        # The members are kept, so that no later list takes their id.
        known[key] = known.setdefault(index, index), turn.members
    return known[key][0]


def _once(
    evaluator: Evaluator, node: tree.Call, scope: Scope, use: object, read: Callable[[TableCall], T]
) -> T:
    """Reads a table once for all the members of a family, and reports its fault once."""
    known: dict[object, Any] = evaluator.table.arrays
    written = (item.value if isinstance(item, tree.Named) else item for item in node.arguments)
    key = (node, use, *(origin(item, scope)[0] for item in written if item))
    if key not in known:
        try:
            known[key] = read(TableCall.of_array(evaluator, node, scope, _OPTIONS))
        except Fault as fault:
            known[key] = fault
    if isinstance(known[key], Fault):
        raise Fault(known[key].diagnostic)
    return known[key]


def _list(call: TableCall, purpose: Purpose) -> tree.Items:
    span, gaps = call.node.span, _gaps(call)
    with call.reading():
        if not call.columns and purpose == "index":
            hint = 'write `table("file.csv", "name")`, or `table("file.csv", 1)` for the first column'
            raise call.scope.fault("E206", "an index needs the column that holds its members", span, hint)
        items: Sequence[str | float]
        if not call.columns:
            items = read_vector(call.grid(), call.conventions, gaps)
        elif purpose in ("events", "times"):
            items = vectors.read_times(table := call.table(), call.columns[0])
            if purpose == "events":
                timed_rows(call.evaluator).events.append((call, table))
        else:
            table, (name,) = call.table(has_labels=True), call.columns
            cells = [cell for cell in table.texts(name) if not numbers.is_missing(cell)]
            is_numbers = purpose == "loop" and 2 * sum(bool(numbers.readings(c)) for c in cells) > len(cells)
            if purpose == "numbers" or is_numbers:
                items = vectors.read_numbers(table, name, gaps)
            else:
                items = vectors.read_labels(table, name, are_distinct=purpose == "index")
    if len(items) > MAX_QUANTITIES:
        raise call.scope.fatal("E314", f"this list has more than {MAX_QUANTITIES:,} items", span)

    def written(item: str | float) -> tree.Node:
        if isinstance(item, str) and not item.lstrip("-").isdecimal():
            return tree.Reference(span, (tree.Part(span, item),))
        return tree.Number(span, item if isinstance(item, str) else _digits(item))

    return tree.Items(span, tuple(map(written, items)))


def _values(call: TableCall, indices: Sequence[Index]) -> tuple[Values, float]:
    """Gives the values by position, and the value of a position that is not among them."""
    gaps, columns = _gaps(call), call.columns
    call.labels = [label for index in indices for label in index.members]
    with call.reading():
        if not columns and len(indices) == 2:
            warn = partial(call.warn, "W133", hint="label both its rows and its columns")
            values = read_matrix(call.grid(), call.conventions, indices, gaps, warn)
        elif len(columns) == len(indices) + 1:
            table = call.table(has_labels=True)
            values = vectors.read_by_label(table, columns[:-1], columns[-1], indices, gaps)
        elif len(columns) <= 1 and len(indices) == 1:
            values = _in_order(call, indices[0], gaps)
        else:
            raise _wrong_form(call, indices)
    return values, gaps.empty or 0.0


def _in_order(call: TableCall, index: Index, gaps: Gaps) -> Values:
    if not call.columns:
        found = read_vector(call.grid(), call.conventions, gaps)
    else:
        table = call.table(has_labels=True)
        found = vectors.read_numbers(table, call.columns[0], gaps)
        labels = vectors.column_in_another_order(table, index)
        if labels and table.column(labels) != table.column(call.columns[0]):
            message = f"the values are taken row by row, but {labels} is not in the order of {index.name}"
            hint = f'match them by label in a param: `table("{call.file}", "{labels}", "{call.columns[0]}")`'
            call.warn("W132", message, hint)
    if len(found) != len(index.members):
        message = f"this table has {len(found)} values, but {index.name} has {len(index.members)} members"
        hint = "a param can match rows by label: name the column of labels, then that of values"
        raise call.scope.fault("E312", message, call.node.span, hint)
    return {(position,): value for position, value in enumerate(found)}


def _wrong_form(call: TableCall, indices: Sequence[Index]) -> Fault:
    keys = ", ".join(f'"{index.name}"' for index in indices)
    hint = "in a param, name a column of labels for each index, then the values: "
    hint += f'`table("{call.file}", {keys}, "value")`'
    if len(indices) == 2:
        hint = f'write `table("{call.file}")` for a matrix; or, {hint}'
    message = (
        f"this table does not fit a family with {len(indices)} {'index' if len(indices) == 1 else 'indices'}"
    )
    return call.scope.fault("E136", message, call.node.span, hint)


def _gaps(call: TableCall) -> Gaps:
    empty = None
    if node := call.given.get("empty"):
        written = origin(node, call.scope)[0]
        if not isinstance(written.operand if isinstance(written, tree.Unary) else written, tree.Number):
            raise call.scope.fault("E206", "`empty` takes a plain number", node.span, "write `empty = 0`")
        empty = float(call.evaluator.number(node, call.scope))
    return Gaps(empty, call.texts.get("extra") == "skip")


def _label(member: Value | Argument) -> str:
    if not isinstance(member, Argument):
        return str(member)
    return label_of(member.node.digits) if isinstance(member.node, tree.Number) else member.node.span.text


def _digits(value: float) -> str:
    return repr(value).removesuffix(".0") if value else "0"
