"""What a table's columns seem to be, by their headings and their cells; and which of them is time."""

import re
from collections.abc import Collection, Iterable
from itertools import pairwise

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.errors.validation import refuse
from lampdsl.tables import Table, numbers
from lampdsl.tables.grid import choices, folded, quoted
from lampdsl.tables.headers import is_value


def _heading(words: str) -> re.Pattern[str]:
    """Gives one of the words, perhaps with a unit or a remark after it."""
    return re.compile(rf"({words.replace(' ', '|')})s?\b.*")


_TIME = re.compile(r"time\b.*|times|t( ?[(\[].*)?")
_PLAIN_TIME = re.compile(r"t(imes?)?( ?[(\[].*)?")
_UNITS_OF_TIME = _heading("date datetime year yr month week day hour minute second generation step timestep")
_YEAR_OR_MONTH = _heading("year yr month")
_ROW_NUMBERS = re.compile(r"unnamed: \d+|\.*\d+|id|row|no|nr|#")
VALUES = _heading("value count n number abundance density individual population biomass")
REPLICATES = _heading("rep replicate replication repeat run trial sample")
_SAMPLE = 1000


class Headings:
    """Columns go by number. `filters` are those that chose the rows."""

    def __init__(self, table: Table, filters: Iterable[str]) -> None:
        self.table, self.file, self.names = table, table.layout.grid.source.name, table.layout.headers[0]
        self.cells = {c: [row.cell(c) for row in table.rows] for c, name in enumerate(self.names) if name}
        self.filters = set(map(table.column, filters))

    def listing(self) -> str:
        return f"the columns are {choices(self.table.names)}"

    def find(self, name: str) -> int | None:
        try:
            return self.table.column(name)
        except ModelError as error:
            if error.diagnostics[0].code != "E131":
                raise
            return None

    def named(self, pattern: re.Pattern[str]) -> list[int]:
        return [column for column in self.cells if pattern.fullmatch(folded(self.names[column]))]

    def is_numeric(self, column: int) -> bool:
        """Judges by most of its cells: a mistyped one must be refused later, and not hide its column now."""
        cells = [cell for cell in self.cells[column][:_SAMPLE] if not numbers.is_missing(cell)]
        return 2 * sum(map(is_value, cells)) > len(cells)

    def varies(self, column: int) -> bool:
        return len(set(self.cells[column])) > 1

    def measured(self, used: Collection[int]) -> list[int]:
        """Gives the other columns of numbers that vary, less those that only count rows or replicates."""
        counters = (column for column in self.named(_ROW_NUMBERS) if not self.names[column].isdigit())
        others = {*used, *self.filters, *counters, *self.named(REPLICATES)}
        return [c for c in self.cells if c not in others and self.varies(c) and self.is_numeric(c)]

    def time(self, taken: Collection[int], lets: Collection[int]) -> tuple[int, list[Diagnostic]]:
        """`lets` are the columns named as lets. A let may well be called `year`; it is then the time."""
        named = [c for c in self.named(_TIME) if c not in taken and not (c in lets and self.names[c] == "T")]
        units = [
            column for column in self.named(_UNITS_OF_TIME) if column not in taken and self.varies(column)
        ]
        # Beside any other word for time, a capital T is a temperature or the like.
        named = [c for c in named if not (re.match(r"T\b", self.names[c].strip()) and (units or named[1:]))]
        named.sort(key=lambda column: folded(self.names[column]) not in ("t", "time"))
        if named and (self.is_numeric(named[0]) or not units):  # Else it is the time of day.
            chosen = self.names[named[0]]
            if not units or _PLAIN_TIME.fullmatch(folded(chosen)):
                return named[0], []
            message = f"{quoted(chosen)} is taken for the time, and not {quoted(self.names[units[0]])}"
            return named[0], [Diagnostic("W640", message, hint="name it with --time")]
        for other in units[1:]:
            if splits(self.table, other, units[0]) or self._starts_over(units[0], other):
                both = " and ".join(quoted(self.names[column]) for column in (units[0], other))
                hint = "choose one with --time, or join them in one column of numbers or dates"
                refuse(f"{both} may both hold the time", hint, "E642")
        if units:
            return units[0], []
        if not (fitting := self.measured({*taken, *lets})):
            refuse(f"{self.file} has no column of times", f"name it with --time; {self.listing()}", "E642")
        message = f"no column is named as time, so {quoted(self.names[fitting[0]])} is taken for it"
        return fitting[0], [Diagnostic("W640", message, hint="name it with --time")] * (len(fitting) > 1)

    def _starts_over(self, column: int, other: int) -> bool:
        """Tells whether it counts within the other's years or months, and so puts those out of order."""
        is_year = folded(self.names[column]).startswith("y")
        if is_year or other not in self.named(_YEAR_OR_MONTH):
            return False
        if not all(len(cell) <= 3 for cell in self.cells[column]):  # It is no day of a month or a year.
            return False
        pairs = zip(self.cells[column], self.cells[other], strict=True)
        counts = sorted((int(a), int(b)) for a, b in pairs if a.isdecimal() and b.isdecimal())
        return any(early > late for (_, early), (_, late) in pairwise(counts))


def splits(table: Table, column: int, time: int) -> bool:
    """Tells whether rows of one time differ in this column."""
    pairs = {(row.cell(time), row.cell(column).casefold()) for row in table.rows}
    return len(pairs) > len({at for at, _ in pairs})
