"""The scales on which a model is compared with data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lampdsl.errors.validation import refuse
from lampdsl.runtime.arrays import Floats


@dataclass(frozen=True)
class Scale:
    forward: Callable[[Floats], Floats]
    derivative: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]


SCALES = {
    "linear": Scale(np.positive, np.ones_like, np.positive),
    "log": Scale(np.log, np.reciprocal, np.exp),
    # With a sign, so that a run which dips below zero is a poor fit and no failure.
    "sqrt": Scale(
        lambda y: np.sign(y) * np.sqrt(abs(y)),
        lambda y: np.where(y == 0, 0.0, 0.5 / np.sqrt(abs(y))),
        lambda root: root * abs(root),
    ),
}


def checked_scale(name: object) -> str:
    if (scale := str(name).lower()) not in SCALES:
        refuse(f"unknown scale {name!r}", f"choose from {', '.join(SCALES)}", "E640")
    return scale
