"""The terms that random models are built from, as text that both lampdsl and mpmath can evaluate."""

import re
from collections.abc import Callable
from random import Random
from typing import Any

import mpmath

# Each rises from 0 with a slope of about 1, and is written as papers write it.
RESPONSES = (
    "{x}",
    "{x} / (1 + {x})",
    "(1 - exp(-{x}))",
    "(1 - 1 / (1 + {x}))",
    "(1 - (1 + {x} / 0.7)^(-0.7))",
    "(1 - 0.4^({x}))",
    "log(1 + {x})",
    "tanh({x})",
    "2 * (sqrt(1 + {x}) - 1)",
    "(exp(-{x} / 9) - exp(-{x}))",
    "(2 / (1 + exp(-2 * {x})) - 1)",
    "(1 - exp(-{x} / 2) / (1 + {x} / 2))",
    "(log(2 + 2 * {x}) - log(2))",
)
# Each is about 1 wide, around 0.
WINDOWS = (
    "exp(-{x}^2)",
    "sigmoid(8 * ({x} + 1)) * sigmoid(8 * (1 - {x}))",
    "(tanh(5 * ({x} + 1)) - tanh(5 * ({x} - 1))) / 2",
    "1 / (1 + {x}^16)",
    "1 / (1 + {x}^8)",
    "1 / cosh({x})^2",
    "max(1 - {x}^2, 0)",
    "exp(-abs({x}))",
    "(1 if abs({x}) < 1 else 0)",
    "1e5 * exp(-12 - {x}^2)",
    "1 / (1 + exp(-6 * ({x} + 1))) / (1 + exp(6 * ({x} - 1)))",
)

_FUNCTIONS = {
    **{
        name: getattr(mpmath, name)
        for name in ("exp", "log", "sqrt", "tanh", "cosh", "sin", "cos", "pi", "sigmoid")
    },
    "mpf": mpmath.mpf,
}


def scale(random: Random, lowest: float, highest: float) -> float:
    """Gives a number of three digits, whose power of ten is uniform."""
    return float(f"{10 ** random.uniform(lowest, highest):.3g}")


def exactly(text: str) -> Callable[..., Any]:
    """Gives the expression as a function of its names, at mpmath's precision of the moment."""
    python = re.sub(r"(?<![\w.])\d[\d.]*(e[-+]?\d+)?", r'mpf("\g<0>")', text).replace("^", "**")
    code = compile(python, "<term>", "eval")
    return lambda **values: eval(code, _FUNCTIONS | values)
