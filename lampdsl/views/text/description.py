"""Results for reading: in a terminal, in a notebook, and in LaTeX."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Basic, S

from lampdsl.analysis.findings import Equilibria, Equilibrium, Formula, Invasions
from lampdsl.errors.wording import counted
from lampdsl.views.text.equilibrium_data import as_text, defining_texts

_MAX_ROWS = 64
MAX_STATES = 12
_MAX_EIGENVALUES = 3
_SPECTRA = {"eigenvalues": "eigenvalues", "multipliers": "multipliers", "roots": "rightmost roots"}


@dataclass(frozen=True)
class Description:
    """The first `numeric` columns of `rows` are numbers, and the first row is the header."""

    headline: str
    rows: list[list[str]]
    numeric: int
    remarks: list[str]
    formulas: Sequence[Formula] = ()

    def text(self, max_rows: int | None = _MAX_ROWS) -> str:
        rows = self._shown(max_rows)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            "  ".join(
                (str.rjust if k < self.numeric else str.ljust)(cell, widths[k]) for k, cell in enumerate(row)
            )
            for row in rows
        ]
        parts = [
            self.headline,
            "\n".join(line.rstrip() for line in lines),
            "\n".join(self._remarks(max_rows)),
        ]
        if self.formulas:
            parts += [_FORMULAS, *("\n".join(_formula_lines(formula)) for formula in self.formulas)]
        return "\n\n".join(part for part in parts if part)

    def summary(self) -> list[str]:
        """What the table alone does not say."""
        return [self.headline, *(remark for remark in self.remarks if not remark.startswith(("(", "?")))]

    def html(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for row, tag in zip(self._shown(_MAX_ROWS), ["th", *["td"] * _MAX_ROWS], strict=False)
        )
        lines = [*self._remarks(_MAX_ROWS), *([_FORMULAS] if self.formulas else [])]
        lines += [f"$${formula.latex()}$$" for formula in self.formulas]
        paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        headline = html.escape(self.headline)
        return f"<div><p><strong>{headline}</strong></p><table>{rows}</table>{paragraphs}</div>"

    def _shown(self, most: int | None) -> list[list[str]]:
        return self.rows[: most and most + 1] if len(self.rows) > 1 else []

    def _remarks(self, most: int | None) -> list[str]:
        cut = most is not None and len(self.rows) - 1 > most
        return [f"({most} of {len(self.rows) - 1:,} rows are shown.)"] * cut + self.remarks


_FORMULAS = "In closed form, for params that keep their present signs and make no denominator 0:"


def describe(result: Any) -> Description:
    return _invasions(result) if isinstance(result, Invasions) else _equilibria(result)


def _equilibria(result: Equilibria) -> Description:
    # In a long list, the few that are stable are what a reader looks for.
    listed = (
        sorted(result, key=lambda e: e.stability != "stable") if len(result) > _MAX_ROWS else list(result)
    )
    states = result.states[:MAX_STATES]
    rows = [[*states, "stability", "type", "return time", "period", _SPECTRA[result.judged_by]]]
    for one, cells in zip(listed, _state_cells(listed, states), strict=True):
        times = [f"{time:.4g}" if time is not None else "" for time in (one.return_time, one.period)]
        rows.append([*cells, one.stability + "?" * (not one.proved), one.type, *times, _eigenvalues(one)])
    used = [k for k in range(len(rows[0])) if any(row[k] for row in rows[1:])]
    remarks = [f"Conserved, from the initial values: {_joined(result.conserved, '; ')}."] * bool(
        result.conserved
    )
    for family in result.families:
        shape = {1: "curve", 2: "surface"}.get(family.dimension, f"{family.dimension}-dimensional set")
        remarks.append(f"A {shape} of equilibria: {_joined(family.conditions, ', ') or 'every state'}.")
    if not all(one.proved for one in result):
        remarks.append(
            "? marks a verdict that rests on rounded numbers, on quadrature, or on samples around a corner."
        )
    nouns = (
        ("fixed point", "fixed points")
        if result.judged_by == "multipliers"
        else ("equilibrium", "equilibria")
    )
    headline = counted(len(result), *nouns)
    headline += f" and {counted(len(result.families), 'family', 'families')}" * bool(result.families)
    rows = [[row[k] for k in used] for row in rows]
    remarks += [*cut_note(result.states), *result.notes]
    return Description(f"{headline}; {completeness(result)}.", rows, len(states), remarks, result.formulas)


def _invasions(result: Invasions) -> Description:
    states = result.residents.states[:MAX_STATES]
    rows = [[*states, "invader", "growth rate", "outcome", "formula"]]
    previous = None
    for one, cells in zip(result, _state_cells([i.resident for i in result], states), strict=True):
        formula = "" if one.formula is None else as_text(one.formula)
        cells = [""] * len(cells) if one.resident == previous else cells
        rows.append([*cells, ", ".join(one.invaders), f"{one.growth_rate: .6g}", one.outcome, formula])
        previous = one.resident
    count = counted(len({one.resident for one in result}), "resident equilibrium", "resident equilibria")
    headline = f"Growth rates when rare, at {count}" if result else "No equilibrium lacks a species"
    remarks = [*cut_note(result.residents.states), *result.notes]
    return Description(f"{headline}; {completeness(result.residents)}.", rows, len(states), remarks)


def completeness(result: Equilibria) -> str:
    if not result.complete:
        return "there may be others"
    if not result.box:
        return "there are no others (proved by exact algebra)"
    ranges = ", ".join(f"{name} in {low:g}..{high:g}" for name, (low, high) in result.box.items())
    return f"there are no others with {ranges} (proved by interval arithmetic)"


def cut_note(states: Sequence[str]) -> list[str]:
    return [f"({MAX_STATES} of {len(states):,} states are shown.)"] * (len(states) > MAX_STATES)


def _state_cells(equilibria: Sequence[Equilibrium], states: Sequence[str]) -> list[list[str]]:
    """Six digits, or as many as it takes to tell the equilibria apart."""
    different = len({tuple(one[name] for name in states) for one in equilibria})
    for digits in (6, 9, 12, 15, 17):
        cells = [[f"{one[name]:.{digits}g}" for name in states] for one in equilibria]
        if len(set(map(tuple, cells))) == different:
            break
    return cells


def _eigenvalues(equilibrium: Equilibrium) -> str:
    shown = [
        f"{z.real:.4g}" + (f" ± {z.imag:.4g}i" if z.imag else "")
        for z in equilibrium.eigenvalues
        if z.imag >= 0
    ]
    return ", ".join(shown[:_MAX_EIGENVALUES] + ["..."] * (len(shown) > _MAX_EIGENVALUES))


def _joined(conditions: Iterable[Basic], joint: str = " and ") -> str:
    return joint.join(map(as_text, conditions))


def _definitions(formula: Formula) -> list[tuple[str, Any]]:
    """A root comes before the states that use it."""
    pairs = [(name, value) for name, value in formula._short.items() if getattr(value, "name", None) != name]
    return sorted(
        pairs, key=lambda pair: any(symbol.name in formula._short for symbol in pair[1].free_symbols)
    )


def _verdicts(formula: Formula) -> list[tuple[str, tuple[Basic, ...]]]:
    """Words, each with the conditions that follow them."""
    lines: list[tuple[str, tuple[Basic, ...]]] = [("feasible if ", formula.feasible)] * bool(formula.feasible)
    for word, conditions in (("stable", formula.stable), ("marginal", formula.marginal)):
        if conditions == (S.false,):
            lines.append((f"never {word}", ()))
        elif conditions:
            lines.append((f"{word} if ", conditions))
        elif conditions is not None:
            lines.append((f"{word} whenever it is feasible" if formula.feasible else f"always {word}", ()))
    return lines


def _formula_lines(formula: Formula) -> list[str]:
    pairs = _definitions(formula)
    lines = defining_texts(formula)
    lines += [f"{name} = {as_text(value)}" for name, value in pairs if value != 0]
    if zero := [name for name, value in pairs if value == 0]:
        lines.append(" = ".join([*zero, "0"]))
    if not formula.defining and (free := [name for name in formula._short if name not in dict(pairs)]):
        lines.append(f"any {', '.join(free)}")
    for position, (name, value) in enumerate(formula.where.items()):
        lines.append(f"  {'     ' if position else 'where'} {name} = {as_text(value)}")
    for words, conditions in _verdicts(formula):
        joint = " and " if len(_joined(conditions)) < 80 else "\n" + "and ".rjust(len(words) + 2)
        lines.append(f"  {words}{_joined(conditions, joint)}")
    return lines


def formula_latex(formula: Formula) -> str:
    lines = [rf"0 &= {sympy.latex(equation.lhs)}" for equation in formula.defining]
    for name, value in (*_definitions(formula), *formula.where.items()):
        lines.append(rf"{sympy.latex(sympy.Symbol(name))} &= {sympy.latex(value)}")
    for words, conditions in _verdicts(formula):
        lines.append(rf"&\text{{{words}}}" + r",\quad ".join(map(sympy.latex, conditions)))
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"
