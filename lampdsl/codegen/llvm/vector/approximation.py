"""Polynomials, and sums and products that keep their rounding errors."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from math import comb

from lampdsl.codegen.llvm.vector.code import Operand, Value


def economised(series: Iterable[Fraction], count: int, low: float, high: float) -> list[float]:
    """Cuts a power series to `count` terms, and folds each dropped term in by a Chebyshev polynomial."""
    terms, start, width = list(series), Fraction(low), Fraction(high) - Fraction(low)
    while len(terms) > count:
        n = len(terms) - 1
        # T_n(2u − 1) in powers of u = (x − low) / width, and then of x.
        in_u = [Fraction((-1) ** (n - k) * n * 4**k * comb(n + k, 2 * k), n + k) for k in range(n + 1)]
        in_x = [
            sum(in_u[k] * comb(k, j) * (-start) ** (k - j) / width**k for k in range(j, n + 1))
            for j in range(n + 1)
        ]
        terms = [term - terms[n] * share / in_x[n] for term, share in zip(terms[:n], in_x, strict=False)]
    return [float(term) for term in terms]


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
