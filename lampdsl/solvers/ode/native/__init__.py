"""The native engine: members side by side in SIMD lanes, each with its own step size."""
