"""What each way of finding roots hands back."""

from dataclasses import dataclass, field

from sympy import Expr

from lampdsl.analysis.arithmetic.exact import Number


@dataclass(frozen=True)
class Root:
    """A value for each state. `certain` says that they are, or enclose, a true root."""

    point: tuple[Number, ...]
    certain: bool = True


@dataclass(frozen=True)
class Continuum:
    """Roots without number: where `zero` are 0 and `positive` above 0. `example` is one of them."""

    dimension: int
    zero: tuple[Expr, ...]
    positive: tuple[Expr, ...]
    example: tuple[float, ...]


@dataclass
class Found:
    """The roots on one face. With `complete` there are no others, in `box` if there is one."""

    roots: list[Root] = field(default_factory=list)
    continua: list[Continuum] = field(default_factory=list)
    complete: bool = True
    box: dict[int, tuple[float, float]] | None = None
