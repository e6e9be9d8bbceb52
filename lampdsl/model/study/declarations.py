"""Checked claims and figures."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from sympy import Expr

from lampdsl.errors import Span


@dataclass(frozen=True)
class Measure:
    """An expression in the vocabulary of claims. `text` names it, and `where` the round of a claim's loop."""

    text: str
    value: Expr
    span: Span
    where: str = ""


@dataclass(frozen=True)
class Claim:
    """`kind` is claim or disputed. `shown` has the sides of its comparisons, but for plain numbers."""

    kind: str
    text: str
    condition: Measure
    shown: tuple[Measure, ...]


@dataclass(frozen=True)
class Axis:
    """A name that is varied from `low` to `high`; or time, whose name is `t`."""

    name: str
    low: Expr
    high: Expr


@dataclass(frozen=True)
class IndexAxis:
    """An index that a figure is drawn against. If it `is_first`, it runs from left to right."""

    name: str
    labels: tuple[str | int, ...]
    is_first: bool


@dataclass(frozen=True, kw_only=True)
class Figure:
    """Each of `panels` holds the measures that share it.

    A `course` has time as its one axis, a `curve` has one varied name, and a `surface` two of either kind.
    The axes of a `portrait` are those of its states that have a range. `abscissas` gives, by the number of
    a panel, what it is drawn against in place of the axis.
    The figure is repeated for each of `scenarios`, and for each value of the name in `each`.
    With an `index`, each panel has a measure for each of its members, and there is one other axis at most.
    """

    text: str
    kind: Literal["course", "curve", "surface", "bars", "portrait", "sensitivity"]
    panels: tuple[tuple[Measure, ...], ...]
    span: Span
    axes: tuple[Axis, ...] = ()
    abscissas: Mapping[int, Measure] = field(default_factory=dict)
    index: IndexAxis | None = None
    scenarios: tuple[str | None, ...] = (None,)
    each: tuple[str, tuple[Expr, ...]] | None = None
