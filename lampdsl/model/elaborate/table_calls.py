"""The arguments of `table(...)`, and the file that they name."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

from lampdsl.errors import LampError, Source, Span, did_you_mean
from lampdsl.model.elaborate.evaluator import Evaluator
from lampdsl.model.elaborate.references import origin
from lampdsl.model.elaborate.scopes import Scope
from lampdsl.model.elaborate.table_forms import LEADING, file_and_columns
from lampdsl.syntax import tree
from lampdsl.tables import Conventions, Table, parse_grid, parse_labelled, parse_table
from lampdsl.tables.dates import names_an_origin
from lampdsl.tables.grid import Grid

USAGE = 'table("file.csv", "year", "temp")'
CHOICES = {
    "between": ("lines", "steps"),
    "outside": ("error", "hold"),
    "extra": ("error", "skip"),
    "decimal": (".", ","),
    "order": ("dmy", "mdy"),
    "dates": ("years", "days", "days since 2020-01-31"),
}
_NEXT_CONDITION = re.compile(r"(?:,| and )(?=[^,=]*=)")


@dataclass
class TableCall:
    """`given` has the arguments by name, and `texts` those that are text. `columns` are those that it names.

    `place` is the argument that is being worked on, at which a fault with no cell of its own is shown.
    """

    evaluator: Evaluator
    node: tree.Call
    scope: Scope
    given: dict[str, tree.Node]
    texts: dict[str, str]
    columns: Sequence[str]
    place: Span
    labels: Sequence[str] = ()

    @classmethod
    def of_array(cls, evaluator: Evaluator, node: tree.Call, scope: Scope, options: Sequence[str]) -> Self:
        """Takes a file, any number of columns, and the `options` by name."""
        file, *named_columns = file_and_columns(node)
        given, columns = {"file": file}, [text_of("value", item, scope) for item in named_columns]
        for item in node.arguments:
            if isinstance(item, tree.Named) and item.value and item.name not in LEADING:
                if item.name not in options:
                    hint = did_you_mean(item.name, options) or f"it takes {', '.join(options)}"
                    message = f"a table that gives a list or a family has no argument {item.name}"
                    raise scope.fault("E206", message, item.span, hint)
                if given.setdefault(item.name, item.value) is not item.value:
                    raise scope.fault("E206", f"{item.name} is given twice", item.span)
        if "where" in given and not columns:
            hint = "name the columns after the file"
            raise scope.fault("E206", "`where` cannot choose the rows of a matrix", given["where"].span, hint)
        texts = {key: text_of(key, value, scope) for key, value in given.items() if key != "empty"}
        return cls(evaluator, node, scope, given, texts, columns, node.span)

    @property
    def file(self) -> str:
        return self.texts["file"]

    @property
    def conventions(self) -> Conventions:
        return Conventions(*map(self.texts.get, ("decimal", "order", "missing", "dates")))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Makes a fault in the file one of the model."""
        try:
            yield
        except LampError as error:
            fault, place = error.diagnostics[0], self.place
            also = (*fault.related, ("read here", place)) if fault.span else ()
            raise self.scope.fault(fault.code, fault.message, fault.span or place, fault.hint, also) from None

    def warn(self, code: str, message: str, hint: str) -> None:
        self.evaluator.placeholders.warnings.append(self.scope.diagnose(code, message, self.node.span, hint))

    def grid(self) -> Grid:
        return parse_grid(self._source(), self.texts.get("sheet"), self.labels)

    def table(self, has_labels: bool = False) -> Table:
        """Gives the rows that `where` chooses."""
        parts = _NEXT_CONDITION.split(self.texts["where"]) if "where" in self.texts else []
        conditions = [
            [word.strip(" '\"") for word in re.split("==?", f"{part}=", maxsplit=2)[:2]] for part in parts
        ]
        words = [
            *(word.strip() for column in self.columns for word in column.split("+")),
            *(word for condition in conditions for word in condition),
            *self.labels,
        ]
        parse = parse_labelled if has_labels else parse_table
        table = parse(self._source(), self.conventions, self.texts.get("sheet"), words)
        place = self.place
        for name, value in conditions:
            self.place = self.given["where"].span
            table = table.where(name, value)
        self.place = place
        return table

    def _source(self) -> Source:
        """Only the model's own files may name a table, as only those are watched for changes."""
        loader, beside = self.evaluator.table.loader, origin(self.given["file"], self.scope)[0].span.source
        if loader is None or loader.sources.get(beside.name) != beside:
            hint = "write it in the model's file"
            raise self.scope.fault("E206", "a table cannot be read here", self.node.span, hint)
        return loader.data(beside, self.file)


def text_of(key: str, node: tree.Node, scope: Scope) -> str:
    node, scope, used = origin(node, scope)
    if key in ("time", "value") and isinstance(node, tree.Number) and node.digits.isdecimal():
        return f"#{node.digits}"
    choices = CHOICES.get(key)
    usage = f"write `{USAGE}`" if key in LEADING else f'write `{key} = "{node.span.text}"`'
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
