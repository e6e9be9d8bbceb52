"""Where a command's table and figure go: the options --out, --format and --plot."""

import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import lampdsl
from lampdsl.cli import console
from lampdsl.cli.options import PATH, together
from lampdsl.errors import LampError
from lampdsl.formats.files import cannot_write, check_writable, files_of, write_file
from lampdsl.formats.saving import (
    STORED_FORMATS,
    STREAMED_FORMATS,
    TABLE_FORMATS,
    figure_format,
    part_chunks,
    save_parts,
    save_table,
    table_chunks,
    table_format,
)
from lampdsl.views.text.progress import Reporter, progress_reporter

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lampdsl.formats.record import Origin
    from lampdsl.formats.tabular import Table
    from lampdsl.simulation.run_data import RunData
    from lampdsl.views.text.description import Description


def _table_options(extensions: str) -> Callable[[Any], Any]:
    return together(
        click.option("-o", "--out", type=PATH, metavar="FILE", help=f"Write a {extensions} file."),
        click.option(
            "--format",
            type=click.Choice(list(TABLE_FORMATS), case_sensitive=False),
            help="Default: a short table on a terminal, CSV in a pipe.",
        ),
    )


table_options = _table_options(".csv, .tsv, .json or .txt")
recorded_table_options = _table_options(".csv, .tsv, .json, .txt or .parquet")
run_table_options = _table_options(".csv, .tsv, .json, .txt, .parquet or .nc")
plot_option = click.option("--plot", type=PATH, metavar="FILE", help="Draw a .png, .pdf or .svg figure.")


@dataclass(frozen=True)
class Output:
    """`format` is None for the short table of a terminal."""

    out: Path | None
    format: str | None
    plot: Path | None

    @classmethod
    def checked(
        cls,
        *inputs: Path,
        out: Path | None = None,
        format: str | None = None,
        plot: Path | None = None,
        among: Iterable[str] = TABLE_FORMATS,
    ) -> "Output":
        """Call this before the work, so that none is lost to a wrong path."""
        if out == Path("-"):
            out = None
        if out:
            check_writable(out, spare=_with_their_files(inputs))
            format = table_format(out, format, among)
        elif not console.is_terminal(sys.stdout):
            format = format or "csv"
        if plot:
            check_writable(plot, spare=_with_their_files(inputs))
            figure_format(plot)
            if out and out.resolve() == plot.resolve():
                raise cannot_write(plot, "both --out and --plot name it")
        return cls(out, format, plot)

    @classmethod
    def for_text(cls, out: Path | None, *inputs: Path) -> "Output":
        """Checks the output for a command that writes one kind of text."""
        if out is None or out == Path("-"):
            return cls(None, None, None)
        check_writable(out, spare=_with_their_files(inputs))
        return cls(out, None, None)

    @property
    def is_streamed(self) -> bool:
        """Tells whether rows can be written as they are solved.

        On a terminal they would meet the progress bar.
        """
        is_seen = not self.out and console.is_terminal(sys.stdout)
        return self.format in STREAMED_FORMATS and not self.plot and not is_seen

    def stream(self, parts: Iterable["RunData"], names: Sequence[str]) -> None:
        assert self.format is not None
        if self.out:
            save_parts(self.out, parts, self.format, names)
            _announce(self.out)
        else:
            console.send(part_chunks(parts, self.format, names))

    def run_data(self, run_data: "RunData", names: Sequence[str]) -> None:
        from lampdsl.formats.tabular import run_table

        if self.format in STORED_FORMATS:
            self.stream([run_data], names)
        else:
            self.table(run_table(run_data, names))

    def recorded_table(self, table: "Table", origin: "Origin") -> None:
        if self.out and self.format in STORED_FORMATS:
            save_table(self.out, table, self.format, origin)
            _announce(self.out)
        else:
            self.table(table)

    def table(self, table: "Table", document: object = None) -> None:
        """`document` is the command's own JSON, where that is not just the table's columns."""
        if self.format is None:
            from lampdsl.formats.aligned_text import short_text

            advice = "--out FILE or --format table gives all"
            console.say(short_text(table, shutil.get_terminal_size().columns, advice))
        elif self.format == "json" and document is not None:
            from lampdsl.formats.json import json_document

            self.write([json_document(document)])
        elif self.out:
            with progress_reporter(None, f"Writing {self.out}") as report:
                cells = len(table) * len(table.columns)
                write_file(self.out, _reported(table_chunks(table, self.format), cells, report))
            _announce(self.out)
        else:
            console.send(table_chunks(table, self.format))

    def findings(self, description: "Description", table: "Table", document: object) -> None:
        """Writes an analysis: sentences around a table for a reader, and else the table or the document."""
        if self.format is None:
            console.say(description.text())
        elif self.format == "table":
            self.write([description.text(max_rows=None).encode() + b"\n"])
        else:
            self.table(table, document)
            if self.format != "json":
                # A table has no place for these, and a reader must not take a search for a proof.
                for line in description.summary():
                    console.note(line)

    def write(self, chunks: Iterable[bytes]) -> None:
        """Writes text in UTF-8, to the file or to standard output."""
        if self.out:
            write_file(self.out, chunks)
            _announce(self.out)
        else:
            console.send(chunks)

    def figure(self, figure: "Figure") -> None:
        from lampdsl.views.figures.style import save_figure

        if self.plot:
            save_figure(figure, self.plot)
            _announce(self.plot)


def _with_their_files(inputs: Sequence[Path]) -> Iterator[Path]:
    """Gives the inputs, and all that the models among them extend, use or read.

    Each is loaded only on demand.
    """
    yield from inputs
    for file in inputs:
        # A pipe can be read only once, and the command itself reports a faulty model.
        if file.suffix.lower() not in (".xml", ".sbml", ".csv", ".tsv", ".xlsx") and file.is_file():
            with suppress(LampError):
                yield from files_of(lampdsl.load(file)._program.recipe.sources)


def _reported(chunks: Iterable[bytes], cells: int, report: Reporter) -> Iterator[bytes]:
    from lampdsl.formats.tabular import CELLS_IN_A_BLOCK

    # Every format writes about a block of cells as one chunk, besides some short ones for its layout.
    blocks = 0
    for chunk in chunks:
        yield chunk
        blocks += len(chunk) >= CELLS_IN_A_BLOCK
        report(min(1, blocks * CELLS_IN_A_BLOCK / max(1, cells)))


def _announce(path: Path) -> None:
    if console.is_terminal(sys.stderr):
        console.note(f"wrote {path}")
