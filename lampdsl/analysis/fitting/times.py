"""The times at which each column of a table was measured."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from lampdsl.analysis.fitting.headings import Headings
from lampdsl.errors import Diagnostic
from lampdsl.tables import names
from lampdsl.tables.grid import quoted
from lampdsl.tables.timing import Timing


class Times:
    """`asked` names one time, or several with commas. Without it, `taken` and `lets` guide the choice.

    `columns` are all that make up those times, and `others` the unused ones that may hold a time too.
    """

    def __init__(
        self,
        headings: Headings,
        asked: str | None,
        is_discrete: bool,
        taken: Collection[int],
        lets: Collection[int],
    ) -> None:
        self.headings, self.is_asked, self.doubts = headings, asked is not None, list[Diagnostic]()
        if asked is None:
            timing, self.doubts = headings.time(taken, lets)
            found = [timing]
        else:
            found = list(map(headings.timings.named, self._listed(asked)))
        if is_discrete and "+" not in (asked or ""):  # A step is a whole day at least.
            found = [Timing(each.column) for each in found]
        self.all = sorted(found, key=lambda each: each.column)
        self.columns = {column for each in found for column in each.columns}
        twins = (c for c in headings.cells for each in found if headings.is_other_time(c, each.column))
        self.twins = set(twins) - self.columns
        dates_of = headings.timings.dates_of
        self.others = {*self.twins, *(date for each in found for date in dates_of(each.column))}
        self.others |= {column for column in headings.cells if self.columns & {*dates_of(column)}}

    def of(self, column: int) -> Timing:
        """Gives the nearest time on its left, or else the first."""
        return next((each for each in reversed(self.all) if each.column < column), self.all[0])

    def warnings(self, measured: Sequence[int]) -> Iterator[Diagnostic]:
        headings = self.headings
        yield from self.doubts
        for timing in self.all:
            if timing.doubt:
                hint = f"with --time, {timing.doubt.hint}"
                yield replace(
                    timing.doubt, code="W640", message=f"{timing.doubt.message}, but is not used", hint=hint
                )
            # 1830 is no number, even if it is asked for.
            is_told = not self.is_asked or headings.timings.is_digits(timing.column)
            for date in headings.timings.dates_of(timing.column)[:is_told]:
                own, day = headings.reference(timing.column), headings.reference(date)
                message = f"{quoted(own)} is taken for the whole time, but it starts over with each {day}"
                hint = f"if it is the time of day, give `--time '{day} + {own}'`"
                hint += "; else name it with --time" * (not self.is_asked)
                yield Diagnostic("W640", message, hint=hint)
        for column in measured:
            used = self.of(column).column
            for nearer in (c for c in self.twins if c < column and not c < used < column):
                value, first, second = (names.title(headings.table.layout, c) for c in (column, used, nearer))
                both = ",".join(
                    map(headings.reference, sorted({nearer, *(each.column for each in self.all)}))
                )
                message = f"{value} is read at the times in {first}, but those beside it, in {second}, differ"
                yield Diagnostic(
                    "W640", message, hint=f"`--time={both}` reads each column at the times on its left"
                )
                return

    def _listed(self, asked: str) -> list[str]:
        """A heading may itself hold a comma."""
        layout, parts = self.headings.table.layout, [part.strip() for part in asked.split(",")]
        is_list = all(names.has_column(layout, part.partition("+")[0].strip()) for part in parts)
        return parts if is_list and not names.has_column(layout, asked) else [asked]
