"""Polynomials, and sums and products that keep their rounding errors."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import lcm

from lampdsl.codegen.llvm.vector.code import Operand, Value


def economised(series: Iterable[Fraction], count: int, low: float, high: float) -> list[float]:
    """Cuts a power series to `count` terms, and folds each dropped term in by a Chebyshev polynomial."""
    # This runs at import, so it works in whole numbers, which are many times quicker than fractions.
    terms, denominator = _over_one_denominator([*series])
    (start, end), scale = _over_one_denominator([Fraction(low), Fraction(high)])
    # Multiples of T_n((2x − low − high) / (high − low)), in powers of x.
    chebyshev = [[1], [-start - end, 2 * scale]]
    while len(chebyshev) < len(terms):
        powers = zip([0, *chebyshev[-1]], [*chebyshev[-1], 0], [*chebyshev[-2], 0, 0], strict=True)
        chebyshev.append(
            [4 * scale * a - 2 * (start + end) * b - (end - start) ** 2 * c for a, b, c in powers]
        )
    while len(terms) > count:
        *shares, leading = chebyshev[len(terms) - 1]
        terms = [term * leading - terms[-1] * share for term, share in zip(terms, shares, strict=False)]
        denominator *= leading
    return [term / denominator for term in terms]


def _over_one_denominator(fractions: Sequence[Fraction]) -> tuple[list[int], int]:
    denominator = lcm(*(each.denominator for each in fractions))
    return [int(each * denominator) for each in fractions], denominator


def multiply_add(a: Value, b: Operand, c: Operand) -> Value:
    """It is fused where the processor can."""
    return a.apply("fmuladd", b, c)


def fused(a: Value, b: Operand, c: Operand) -> Value:
    """Computes a · b + c with one rounding, on any processor."""
    return a.apply("fma", b, c)


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Horner's rule in x², on pairs of terms, halves the wait for the result. Lowest power first."""
    pairs = [coefficients[i : i + 2] for i in range(0, len(coefficients), 2)]
    *lower, total = (
        multiply_add(x, p[1], p[0]) if len(p) == 2 else x.code.value_of(p[0], x.kind) for p in pairs
    )
    square = x * x
    for term in reversed(lower):
        total = multiply_add(total, square, term)
    return total


def exact_product(a: Value, b: Operand) -> tuple[Value, Value]:
    product = a * b
    return product, fused(a, b, -product)


def exact_sum(larger: Operand, smaller: Value) -> tuple[Value, Value]:
    total = smaller + larger
    return total, (larger - total) + smaller
