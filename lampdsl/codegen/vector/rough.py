"""Arithmetic that is good enough to choose a step size, and no more."""

from lampdsl.codegen.vector.code import HALF_WORD, REAL, WORD, Value


def rough_power(x: Value, exponent: Value) -> Value:
    """Within 7% for an exponent within ±1/2. It is read off the bits of the double."""
    one = 1023.0 * 2**20
    level = (x.bits() >> 32).convert("trunc", HALF_WORD).convert("sitofp", REAL) - one
    return ((level * exponent + one).convert("fptosi", HALF_WORD).convert("zext", WORD) << 32).as_real()
