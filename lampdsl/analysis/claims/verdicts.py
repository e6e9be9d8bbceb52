"""What `verify` returns."""

import html
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from lampdsl.errors import Diagnostic
from lampdsl.errors.wording import counted, percent
from lampdsl.formats.tabular import Table
from lampdsl.pickling import Stored
from lampdsl.simulation.stops import wilson_interval

if TYPE_CHECKING:
    import pandas

_DIGITS, _DIGITS_OF_A_FAILURE = 7, 10
_MAX_WRITTEN = 6
_ENOUGH_TO_EXPLAIN = 10
_OF_DRAWS = (
    *("draws", "share", "share_interval", "undecided", "share_flagged", "why_undecided"),
    *("counterexample", "counterexample_draw"),
)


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


@dataclass(frozen=True)
class Deciding(Stored):
    """A drawn name that decides a claim, which is not ok `where` the name is low, high, extreme or middling.

    `strength` is a rank-biserial correlation: 1 if the name alone parts those draws from the rest.
    `p_value` allows for the number of names that were tested.
    """

    name: str
    where: str
    strength: float
    p_value: float


@dataclass(frozen=True, kw_only=True)
class Verdict(Stored):
    """`holds` is whether the condition is true, or None if that could not be decided.

    It is `flagged` if the Monte Carlo or the numerical error could reverse it. `notes` then says so; it also
    says why a claim could not be decided. `runs`, `seed` and `method` are None where they played no part.

    With draws, `share` is that of the `draws` in which it is ok, and `undecided` and `share_flagged` are
    shares too. If nothing is uncertain, `draws` is 0, and the shares are those of the one verdict.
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
    draws: int | None = None
    share: float | None = None
    undecided: float | None = None
    share_flagged: float | None = None
    why_undecided: str | None = None
    counterexample: dict[str, float] | None = field(default=None, hash=False)
    counterexample_draw: int | None = None
    deciding: tuple[Deciding, ...] = ()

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

    @property
    def share_interval(self) -> tuple[float, float] | None:
        """Gives the 95% confidence interval of `share`, for the error of having only so many draws."""
        if self.share is None or not self.draws:
            return None if self.share is None else (self.share, self.share)
        low, high = np.clip(wilson_interval(np.array(self.share), np.array(self.draws)), 0, 1)
        return min(float(low), self.share), max(float(high), self.share)

    def _of_draws(self) -> list[str]:
        """Gives what the draws show, a line at a time."""
        if self.share is None or not self.draws:
            return [] if self.share is None else ["nothing in the model is uncertain"]
        word = "holds" if self.kind == "claim" else "refuted"
        low, high = map(percent, self.share_interval or ())
        if self.share == 1:
            parts = [f"{word} in all {counted(self.draws, 'draw')} (over {low}, with 95% confidence)"]
        else:
            parts = [f"{word} in {percent(self.share)} of {counted(self.draws, 'draw')} ({low} to {high})"]
        parts[0] += f"; {self._cause()}" if 0 < self.share < 1 else ""
        if self.counterexample:
            parts += [f"nearest failure, draw {self.counterexample_draw}: {self._example()}"]
        if self.share_flagged:
            parts += [f"{percent(self.share_flagged)} too close to be sure"]
        if self.undecided:
            parts += [f"{percent(self.undecided)} undecided ({self.why_undecided})"]
        return parts

    def _example(self) -> str:
        """Of many values, it writes those that decide."""
        assert self.counterexample
        names = list(self.counterexample)
        if len(names) > _MAX_WRITTEN:
            names = [each.name for each in self.deciding] or names[:_MAX_WRITTEN]
        written = [f"{name} = {self.counterexample[name]:.6g}" for name in names]
        return ", ".join(written + ["…"] * (len(names) < len(self.counterexample)))

    def _cause(self) -> str:
        assert self.share is not None and self.draws
        if self.deciding:
            return "not where " + ", ".join(f"{each.name} is {each.where}" for each in self.deciding)
        others = 1 - self.share - (self.undecided or 0) * bool(self.counterexample)
        if round(min(self.share, others) * self.draws) < _ENOUGH_TO_EXPLAIN:
            return "too few draws differ to say why"
        return "no one name explains the rest"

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
            **({} if self.draws is None else {name: getattr(self, name) for name in _OF_DRAWS}),
            **({} if self.draws is None else {"deciding": [dict(vars(each)) for each in self.deciding]}),
        }

    def __str__(self) -> str:
        word = (self.word if self.ok else self.word.upper()) + "?" * (self.flagged and self.holds is not None)
        line = f"{word:<9} {self.text}: {self.evidence}"
        return f"\n{'':<9} ".join([line, *(self._of_draws() if self.draws else ())])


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
        text, drawn = ", ".join(self._counts()) or "no claims", [v for v in self.verdicts if v.draws]
        if not drawn:
            return text
        always = sum(verdict.share == 1 for verdict in drawn)
        seed = "" if drawn[0].seed is None else f" (seed {drawn[0].seed})"
        return f"{text}; of the {len(drawn)} that meet uncertain values, {always} ok in every draw{seed}"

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
        table = {name: np.array(cells, str) for name, cells in columns.items()}
        if self.verdicts and all(v.draws is not None for v in self):
            table["share"] = np.array([v.share for v in self])
            table["share_low"], table["share_high"] = np.array([v.share_interval for v in self]).T
            table["undecided"] = np.array([v.undecided for v in self])
            deciding = ("; ".join(f"{each.name} {each.where}" for each in v.deciding) for v in self)
            examples = ("; ".join(f"{n} = {x!r}" for n, x in (v.counterexample or {}).items()) for v in self)
            table |= {"deciding": np.array([*deciding], str), "counterexample": np.array([*examples], str)}
        return Table(table)

    def __repr__(self) -> str:
        return "\n".join([*map(str, self.verdicts), self.summary])

    def _repr_html_(self) -> str:
        rows = ((v.word, v.text, v.evidence, *filter(None, ["; ".join(v._of_draws())])) for v in self)
        cells = ("".join(f'<td style="text-align: left">{html.escape(c)}</td>' for c in row) for row in rows)
        return (
            f"<table><caption>{self.summary}</caption>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
        )
