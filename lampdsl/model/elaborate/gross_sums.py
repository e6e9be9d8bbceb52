"""Sums whose gains and losses stay apart. R0 needs them: SymPy makes `0.2 * I` of `0.3 * I - 0.1 * I`."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from sympy import Add, Expr, Mul, S

from lampdsl.model.system import symbol

# A factor that stands for 1, and keeps a loss from being like any gain.
APART = symbol("apart.in")


def add_apart(terms: Iterable[Expr]) -> Expr:
    """Gives the sum, with APART in each loss that would merge with a gain."""
    likes: dict[Expr, list[Expr]] = defaultdict(list)
    for coefficient, rest in _summands(terms, S.One):
        likes[rest].append(coefficient)
    kept = []
    for rest, coefficients in likes.items():
        gain, loss = Add(*(c for c in coefficients if c > 0)), Add(*(c for c in coefficients if c < 0))
        # In a loop, `N[j] - N[i]` is nothing where j is i.
        is_void = gain == -loss and any(name.name.endswith("]") for name in rest.free_symbols)
        kept += [gain * rest, loss * rest * (APART if gain and not is_void else 1)]
    return Add(*kept)


def _summands(terms: Iterable[Expr], scale: Expr) -> Iterator[tuple[Expr, Expr]]:
    for term in terms:
        coefficient, rest = term.as_coeff_Mul(rational=True)
        rest = Mul(*(factor for factor in Mul.make_args(rest) if factor.as_base_exp()[0] != APART))
        if rest.is_Add:
            yield from _summands(rest.args, scale * coefficient)
        else:
            yield scale * coefficient, rest


def net_of(value: Expr) -> Expr:
    return value.xreplace({APART: S.One})
