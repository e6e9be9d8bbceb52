"""Arithmetic that is good enough to choose a step size, and no more."""

from lampdsl.codegen.llvm.vector.code import BITS_OF_2_TO_THE_52, Value


def rough_power(x: Value, exponent: Value) -> Value:
    """It is within 9%, for x ≥ 0 and an exponent within ±1/2. A double's bits are nearly its logarithm."""
    level = ((x.bits() >> 12) | BITS_OF_2_TO_THE_52).as_real()
    level_of_one = 2.0**52 + 1023 * 2.0**40
    return (level.apply("fmuladd", exponent, (1 - exponent) * level_of_one).bits() << 12).as_real()
