"""The steppers, which Numba compiles once for all models. Only `layout` is needed to run them."""
