"""Lanes for Numba: what every stepper is written with. Only `kinds` is needed to run one."""
