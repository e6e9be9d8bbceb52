"""What each way of finding roots hands back."""

from dataclasses import dataclass, field

from sympy import Expr

from lampdsl.analysis.arithmetic.exact import Number, nearest_float, sign_of


@dataclass(frozen=True)
class Root:
    """A value for each state. `certain` says that they are, or enclose, a true root."""

    point: tuple[Number, ...]
    certain: bool = True

    def floats(self) -> list[float]:
        """A ball around 0 is 0."""
        return [nearest_float(value) if sign_of(value) else 0.0 for value in self.point]


@dataclass(frozen=True)
class Continuum:
    """Roots without number: where `zero` are 0, `nonzero` are not, and `positive` are above 0."""

    dimension: int
    example: tuple[float, ...]
    zero: tuple[Expr, ...]
    nonzero: tuple[Expr, ...]
    positive: tuple[Expr, ...]


@dataclass
class Found:
    """The roots on one face. `box` is where a proof by intervals holds."""

    roots: list[Root] = field(default_factory=list)
    continua: list[Continuum] = field(default_factory=list)
    box: dict[int, tuple[float, float]] | None = None
