"""What `verify` returns."""

import html
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from lampdsl.errors import Diagnostic
from lampdsl.formats.tabular import Table
from lampdsl.pickling import Stored

if TYPE_CHECKING:
    import pandas

_DIGITS, _DIGITS_OF_A_FAILURE = 7, 10


@dataclass(frozen=True)
class Found(Stored):
    """One side of a comparison. `error` estimates the numerical error, generously as a rule.

    `uncertainty` is the Monte Carlo error: the standard error of `expected` and `spread`, and else the
    standard deviation between runs. `where` names the round of the claim's loop.
    """

    text: str
    value: float
    error: float
    uncertainty: float
    where: str = ""

    def _written(self, digits: int = _DIGITS) -> str:
        """Writes the value to the digits that are known, and with ± if it is stochastic or those are few."""
        doubt = self.uncertainty + self.error
        if not (math.isfinite(self.value) and 1e-5 * abs(self.value) < doubt < math.inf):
            return f"{self.value:.{digits}g}"
        known = math.floor(math.log10(max(abs(self.value), doubt))) - math.floor(math.log10(doubt)) + 2
        if not self.uncertainty and doubt < 1e-3 * abs(self.value):
            return f"{float(f'{self.value:.{known - 1}g}'):.10g}"
        return f"{float(f'{self.value:.{known}g}'):.10g} ± {float(f'{doubt:.2g}'):.10g}"


@dataclass(frozen=True, kw_only=True)
class Verdict(Stored):
    """`holds` is whether the condition is true, or None if that could not be decided.

    It is `flagged` if the Monte Carlo or the numerical error could reverse it. `notes` then says so; it also
    says why a claim could not be decided. `runs`, `seed` and `method` are None where they played no part.
    """

    file: str
    line: int
    kind: str
    text: str
    condition: str
    holds: bool | None = None
    flagged: bool = False
    values: tuple[Found, ...] = ()
    runs: int | None = None
    seed: int | None = None
    method: str | None = None
    notes: tuple[Diagnostic, ...] = ()

    @property
    def ok(self) -> bool:
        """A claim must be true, and what is disputed must be false."""
        return self.holds == (self.kind == "claim")

    @property
    def word(self) -> str:
        """Holds, refuted, fails, not refuted or undecided."""
        if self.holds is None:
            return "undecided"
        return ("fails", "holds")[self.ok] if self.kind == "claim" else ("not refuted", "refuted")[self.ok]

    @property
    def evidence(self) -> str:
        """Gives the values found, and what a reader should know of them."""
        digits = _DIGITS if self.ok else _DIGITS_OF_A_FAILURE
        parts = [
            f"for {where}, " * bool(where)
            + ", ".join(f"{one.text} = {one._written(digits)}" for one in found)
            for where, found in groupby(self.values, lambda found: found.where)
        ]
        if self.runs and parts:
            by = f" by {self.method}" if self.method else ""
            parts[-1] += f" ({self.runs:,} runs{by}, seed {self.seed})"
        parts += [note.message for note in self.notes[: self.flagged or self.holds is None]]
        return "; ".join(filter(None, parts)) or self.condition

    def to_dict(self) -> dict[str, Any]:
        names = (
            "file",
            "line",
            "text",
            "kind",
            "ok",
            "holds",
            "flagged",
            "condition",
            "runs",
            "seed",
            "method",
        )
        return {
            **{name: getattr(self, name) for name in names},
            "values": [dict(vars(found)) for found in self.values],
            "notes": [{"code": note.code, "message": note.message} for note in self.notes],
        }

    def __str__(self) -> str:
        word = (self.word if self.ok else self.word.upper()) + "?" * (self.flagged and self.holds is not None)
        return f"{word:<9} {self.text}: {self.evidence}"


@dataclass(frozen=True, repr=False)
class Verdicts(Stored, Sequence[Verdict]):
    """One for each claim, in the order written. As a condition it is `ok`."""

    verdicts: tuple[Verdict, ...]

    @overload
    def __getitem__(self, index: int) -> Verdict: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Verdict, ...]: ...
    def __getitem__(self, index: int | slice) -> Verdict | tuple[Verdict, ...]:
        return self.verdicts[index]

    def __len__(self) -> int:
        return len(self.verdicts)

    def __bool__(self) -> bool:
        return self.ok

    @property
    def ok(self) -> bool:
        return all(verdict.ok for verdict in self.verdicts)

    @property
    def summary(self) -> str:
        return ", ".join(self._counts()) or "no claims"

    def _counts(self) -> Iterator[str]:
        words = [verdict.word for verdict in self.verdicts]
        for word in ("holds", "refuted", "fails", "not refuted", "undecided"):
            if count := words.count(word):
                yield f"{count} {word.removesuffix('s') if count > 1 else word}"
        if flagged := sum(verdict.flagged and verdict.holds is not None for verdict in self.verdicts):
            yield f"{flagged} flagged"

    def to_dict(self) -> dict[str, Any]:
        """Gives what `--format json` prints."""
        return {"ok": self.ok, "claims": [verdict.to_dict() for verdict in self.verdicts]}

    def to_pandas(self) -> "pandas.DataFrame":
        """Gives a new frame with the columns and rows of the CSV output."""
        frame = self._table().to_pandas()
        return frame.assign(ok=frame["ok"] == "true", flagged=frame["flagged"] == "true")

    def _table(self) -> Table:
        columns = {
            "file": [v.file for v in self],
            "kind": [v.kind for v in self],
            "text": [v.text for v in self],
            "verdict": [v.word for v in self],
            "ok": [str(v.ok).lower() for v in self],
            "flagged": [str(v.flagged).lower() for v in self],
            "values": [v.evidence for v in self],
        }
        return Table({name: np.array(cells, str) for name, cells in columns.items()})

    def __repr__(self) -> str:
        return "\n".join([*map(str, self.verdicts), self.summary])

    def _repr_html_(self) -> str:
        rows = ((verdict.word, verdict.text, verdict.evidence) for verdict in self.verdicts)
        cells = ("".join(f'<td style="text-align: left">{html.escape(c)}</td>' for c in row) for row in rows)
        return (
            f"<table><caption>{self.summary}</caption>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
        )
