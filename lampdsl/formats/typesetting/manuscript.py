"""A model as LaTeX to paste into a manuscript, or as one formula for a notebook."""

from collections.abc import Iterator, Sequence

from lampdsl.formats.typesetting import boxes as b
from lampdsl.formats.typesetting.latex import maths, text
from lampdsl.formats.typesetting.lines import Entry, Line, Section
from lampdsl.formats.typesetting.sheet import sheet_of
from lampdsl.model.system import System

_LINE_WIDTH = 60  # letters: what the article class leaves beside an equation's number
_PAGE_WIDTH, _CELL_WIDTH, _PADDING = 67, 20, 2.8
_ROWS_ON_A_PAGE = 30
_ENDS_SUBJECT = (b.Sign("←"), b.EQUALS)


def latex_text(system: System) -> str:
    sheet = sheet_of(system)
    title = text(sheet.name)
    parts = [
        f"% {title}{f': {text(sheet.doc)}' if sheet.doc else ''}\n% Needs \\usepackage{{amsmath}}.",
        *map(_section, sheet.sections),
        *_tables(f"Parameters of {title}.", "Value", sheet.params),
        *_tables(f"States of {title}.", "Initial value", sheet.states),
        *_distributions(
            title, [entry for entry in (*sheet.params, *sheet.states) if entry.distribution.items]
        ),
    ]
    return "\n\n".join(parts) + "\n"


def one_formula(system: System) -> str:
    sheet = sheet_of(system, system).abridged()
    rows = [row for section in sheet.sections for line in section.lines for row in _rows(line, _LINE_WIDTH)]
    return "$$\n\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}\n$$"


def _section(section: Section) -> str:
    room = max(_LINE_WIDTH - max(b.width(line.left) for line in section.lines), _LINE_WIDTH / 2)
    lines = []
    for line in section.lines:
        *first, last = _rows(line, room)
        lines += [*(row + r" \notag" * (not section.is_rule) for row in first), last]
    name = "align*" if section.is_rule else "align"
    body = " \\\\\n".join(f"  {line}" for line in lines)
    body = f"\\begin{{{name}}}\n{body}\n\\end{{{name}}}"
    if len(lines) > 8:
        body = f"\\begingroup\\allowdisplaybreaks\n{body}\n\\endgroup"
    notes = [f"${maths(_subject(line))}$: {text(line.doc)}" for line in section.lines if line.doc]
    legend = f"\n({'; '.join(notes)})" if notes else ""
    return f"\\medskip\\noindent {text(section.title)}:\n{body}{legend}"


def _subject(line: Line) -> b.Box:
    """Gives what a description is of."""
    if line.left == b.NOTHING:
        is_trigger = line.right.items[-1] == b.Words(":")
        ends = (place for place, box in enumerate(line.right.items) if box in _ENDS_SUBJECT)
        return b.Row(line.right.items[: -1 if is_trigger else next(ends, 1)])
    is_flow = line.right.items[0] == b.Sign("→")
    return b.row(line.left, *line.right.items[: line.right.items.index(b.GAP)]) if is_flow else line.left


def _rows(line: Line, room: float) -> list[str]:
    first, *others = b.wrapped(line.right, room - 2 * line.depth)
    start = "&" + r"\quad " * line.depth
    # The braces keep `\\` from reading a bracket at the start of the next row as its argument.
    left = f"{{{maths(line.left)}}}" if maths(line.left).startswith(("[", "*")) else maths(line.left)
    return [f"{left} {start}{maths(first)}".strip(), *(rf"{start}\qquad {{}}{maths(row)}" for row in others)]


def _tables(caption: str, heading: str, entries: Sequence[Entry]) -> Iterator[str]:
    has_ranges = any(entry.range.items for entry in entries)
    has_docs = any(entry.doc for entry in entries)
    is_wide = any(b.width(entry.value) > _CELL_WIDTH for entry in entries)
    value = r"p{0.29\linewidth}" if is_wide else "l"
    cells = [(b.width(e.symbol), min(b.width(e.value), _CELL_WIDTH), b.width(e.range)) for e in entries]
    widths = [max(column) for column in zip(*cells, (6, len(heading), 0), strict=True)]
    share = max(1 - (sum(widths) + _PADDING * (3 + has_ranges)) / _PAGE_WIDTH, 0.2)
    fits = all(len(entry.doc) <= share * _PAGE_WIDTH for entry in entries)
    meaning = "l" if fits else rf"p{{{share:.2f}\linewidth}}"
    columns = "l" + value + "l" * has_ranges + meaning * has_docs
    headings = ["Symbol", heading, *["Range"] * has_ranges, *["Meaning"] * has_docs]
    if any(entry.is_chosen for entry in entries):
        caption += r" A dagger ($\dagger$) marks a value that was chosen, not taken from a source."
    for start in range(0, len(entries), _ROWS_ON_A_PAGE):
        rows = [
            [
                f"${maths(entry.symbol)}$",
                _cell(entry.value) + r"\,$^\dagger$" * entry.is_chosen,
                *[_cell(entry.range)] * has_ranges,
                *[text(entry.doc)] * has_docs,
            ]
            for entry in entries[start : start + _ROWS_ON_A_PAGE]
        ]
        yield _table(caption + " (Continued.)" * bool(start), columns, headings, rows)


def _distributions(title: str, entries: Sequence[Entry]) -> Iterator[str]:
    """They have a table of their own, as that of the params is as wide as a page already."""
    for start in range(0, len(entries), _ROWS_ON_A_PAGE):
        caption = f"Uncertain parameters and initial values of {title}." + " (Continued.)" * bool(start)
        rows = [
            [f"${maths(entry.symbol)}$", f"${maths(entry.distribution)}$"]
            for entry in entries[start : start + _ROWS_ON_A_PAGE]
        ]
        yield _table(caption, "ll", ["Symbol", "Distribution"], rows)


def _table(caption: str, columns: str, headings: list[str], rows: list[list[str]]) -> str:
    head, *body = (" & ".join(row).rstrip() + r" \\" for row in (headings, *rows))
    table = "\n".join(f"    {line}" for line in (r"\hline", head, r"\hline", *body, r"\hline"))
    return (
        "\\begin{table}[htbp]\n  \\centering\n"
        f"  \\caption{{{caption}}}\\smallskip\n"
        f"  \\begin{{tabular}}{{{columns}}}\n{table}\n  \\end{{tabular}}\n\\end{{table}}"
    )


def _cell(formula: b.Row) -> str:
    lines = (
        maths(line)
        for line in b.wrapped(formula, _CELL_WIDTH - 2 if b.width(formula) > _CELL_WIDTH else _CELL_WIDTH)
    )
    return " ".join(f"${line}$" for line in lines if line)
