"""The constant arrays and the lists of names of a generated module, each written as briefly as it can be."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from fractions import Fraction

from lampdsl.codegen.loops.arrays import as_range
from lampdsl.codegen.numpy.printer import WIDTH, string_literal
from lampdsl.model.family import FamilyLayout

_SHORTEST_RUN, _MOST_RUNS = 4, 6
_LARGEST_DENOMINATOR = 10**6


class Tables:
    """`lines` defines each array that was asked for."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self.lines: list[str] = []

    def numbers(self, values: Sequence[float]) -> str:
        """Gives the name of an array of these."""
        return self._defined("_C", _evenly_spaced(values) or _in_runs(values) or _listed(values, "float"))

    def indices(self, values: Sequence[int]) -> str:
        """Gives an expression for an array of these."""
        if evenly := as_range(values):
            return f"np.arange({_bounds(evenly)})"
        return self._defined("_I", _on_a_grid(values) or _off_diagonal(values) or _listed(values, "int"))

    def subscript(self, values: Sequence[int], size: int) -> str:
        """Gives what picks these from an array of that size."""
        if len(values) == 1:
            return str(values[0])
        if len(values) == 2 and abs(values[1] - values[0]) > 2:
            return str(list(values))
        if not (evenly := as_range(values)) or evenly.step < 0:
            return self.indices(values)
        stop = "" if evenly.stop == size else evenly.stop - size * (size - evenly.stop <= 2 < evenly.stop)
        return f"{evenly.start or ''}:{stop}" + f":{evenly.step}" * (evenly.step > 1)

    def selection(self, values: Sequence[int], size: int) -> str:
        """Gives the subscript as an expression."""
        subscript = self.subscript(values, size)
        return f"np.s_[{subscript}]" if ":" in subscript else subscript

    def _defined(self, prefix: str, code: str) -> str:
        if code not in self._names:
            self._names[code] = f"{prefix}{len(self._names) + 1}"
            self.lines.append(f"{self._names[code]} = {code}")
        return self._names[code]


def _bounds(evenly: range) -> str:
    if evenly.step != 1:
        return f"{evenly.start}, {evenly.stop}, {evenly.step}"
    return f"{evenly.start}, {evenly.stop}" if evenly.start else str(evenly.stop)


def _evenly_spaced(values: Sequence[float]) -> str | None:
    if len(values) < _SHORTEST_RUN or not all(abs(value) < 2**31 for value in values):
        return None
    first, second = (Fraction(value).limit_denominator(_LARGEST_DENOMINATOR) for value in values[:2])
    scale = first.denominator * (second * first.denominator).denominator
    start, step = int(first * scale), int((second - first) * scale)
    evenly = range(start, start + step * len(values), step or 1)
    if (
        not step
        or abs(evenly.stop) > 2**31
        or any(k / scale != x for k, x in zip(evenly, values, strict=True))
    ):
        return None
    return (
        f"np.arange({_bounds(evenly)}) / {scale}"
        if scale > 1
        else f"np.arange({_bounds(evenly)}, dtype=float)"
    )


def _in_runs(values: Sequence[float]) -> str | None:
    runs = [(value, len(list(same))) for value, same in itertools.groupby(values)]
    if len(runs) > _MOST_RUNS or 2 * len(runs) > len(values) or not all(map(math.isfinite, values)):
        return None
    return "np.repeat({}, {})".format(*map(list, zip(*runs, strict=True)))


def _on_a_grid(values: Sequence[int]) -> str | None:
    """Recognises rows of evenly spaced numbers, whose starts are evenly spaced too."""
    if len(values) < _SHORTEST_RUN:
        return None
    step = values[1] - values[0]
    length = next((k for k, value in enumerate(values) if value != values[0] + k * step), len(values))
    rows, jump = len(values) // length, values[length % len(values)] - values[0]
    if list(values) != [values[0] + i * jump + k * step for i in range(rows) for k in range(length)]:
        return None
    return f"{values[0]} + np.add.outer({jump} * np.arange({rows}), {step} * np.arange({length})).ravel()"


def _off_diagonal(values: Sequence[int]) -> str | None:
    """Recognises the columns of a square matrix's entries beside its diagonal, and their flat positions."""
    n = math.isqrt(len(values)) + 1
    if n < _SHORTEST_RUN or len(values) != n * (n - 1):
        return None
    first, beside = values[0] - 1, f"1 - np.eye({n})"
    for row_length, code in ((0, f"np.nonzero({beside})[1]"), (n, f"np.flatnonzero({beside})")):
        if list(values) == [first + row_length * i + j for i in range(n) for j in range(n) if i != j]:
            return f"{first} + {code}" if first else code
    return None


def _listed(values: Sequence[float], kind: str) -> str:
    # Python reads one long string much faster than as many literals.
    text = " ".join(map(repr, values))
    if len(text) < WIDTH - 40:
        return f'np.array("{text}".split(), {kind})'
    lines = textwrap.wrap(text, WIDTH - 4, break_on_hyphens=False) if len(text) < 1e5 else _rows(text.split())
    return "\n    ".join(['np.array("""', *lines]) + f'\n""".split(), {kind})'


def _rows(words: Sequence[str]) -> list[str]:
    count = max((WIDTH - 4) // (1 + max(map(len, words))), 1)
    return [" ".join(words[first : first + count]) for first in range(0, len(words), count)]


def names_in_short(names: Sequence[str], families: Sequence[FamilyLayout]) -> list[str]:
    """Gives the items of a tuple of these names, with one item for each whole family."""
    starts = {family.members[0]: family for family in families if _is_regular(family)}
    items, at = [], 0
    while at < len(names):
        family = starts.get(names[at])
        if family and tuple(names[at : at + len(family.members)]) == family.members:
            items.append(
                f"*_members({', '.join([string_literal(family.name), *map(_labels, family.labels)])})"
            )
            at += len(family.members)
        else:
            items.append(string_literal(names[at]))
            at += 1
    return items


def _is_regular(family: FamilyLayout) -> bool:
    written = (f"{family.name}[{','.join(map(str, each))}]" for each in itertools.product(*family.labels))
    return len(family.members) >= _SHORTEST_RUN and tuple(written) == family.members


def _labels(labels: Sequence[str | int]) -> str:
    numbers = [label for label in labels if isinstance(label, int)]
    if len(numbers) == len(labels) and (evenly := as_range(numbers)):
        return f"range({_bounds(evenly)})"
    return f"[{', '.join(string_literal(str(label)) for label in labels)}]"
