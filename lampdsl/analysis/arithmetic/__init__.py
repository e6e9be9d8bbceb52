"""The value of an expression in several kinds of number: floats, intervals, exact numbers and signs."""
