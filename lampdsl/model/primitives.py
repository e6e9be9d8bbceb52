"""The table of the mathematical functions. Every evaluator and printer reads it.

It imports neither SymPy nor SciPy, so that a run from the cache does without them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

_EVERYWHERE, _FROM_0, _WITHIN_1 = (-math.inf, math.inf), (0.0, math.inf), (-1.0, 1.0)


@dataclass(frozen=True)
class Primitive:
    """One function, by its `name` in the language.

    `sympy` names its class: SymPy's own if that is in lower case, else one of `model.functions`. `op` is its
    name in the operation graph, and in NumPy or, with `is_special`, in SciPy.

    The other facts are about its last argument. It is NaN outside the `domain`. From `shape_from` on, it has
    the `shape`; a valley is lowest at `trough`. `limits` are those at minus and plus infinity.
    """

    name: str
    sympy: str
    op: str
    sbml: str | None = None
    arguments: str = "x"
    is_special: bool = False
    is_in_libm: bool = True  # Under its `name`. Native code takes the others from SciPy.
    is_public: bool = True  # The others arise only as derivatives.
    domain: tuple[float, float] = _EVERYWHERE
    has_poles: bool = False
    is_stepwise: bool = False
    shape: Literal["rising", "falling", "valley"] | None = None
    shape_from: float = -math.inf
    trough: float = 0.0
    # Its value before `shape_from`, in terms of values after that. It takes a builder of operations, and x.
    reflection: Callable[..., Any] | None = None
    sign: Literal["positive", "as argument"] | None = None
    limits: tuple[float, float] | None = None
    # Far from 0 it shows nothing of what it does near 0, or its steepest part is there. No step may skip
    # that.
    saturates: bool = False
    is_s_shaped: bool = False
    shapes_kernels: bool = False  # A quadrature heeds it as it looks for the peak of a delay's kernel.
    # It takes a builder of operations, the arguments and the value. SymPy knows those of its own functions.
    derivative: Callable[..., Any] | None = None
    # Only a few functions ever turn up among its derivatives, so the Taylor method has a recurrence for it.
    has_series: bool = False
    # The function on Arb's balls, where `arb` has no method of its name.
    on_balls: Callable[..., Any] | None = None

    @property
    def is_continuous_everywhere(self) -> bool:
        return (
            self.domain == _EVERYWHERE and self.arguments == "x" and not (self.has_poles or self.is_stepwise)
        )

    def on_floats(self) -> Callable[..., Any]:
        if self.is_special:
            import scipy.special

            return getattr(scipy.special, self.op)
        return (lambda x: 1 / np.tan(x)) if self.op == "cot" else getattr(np, self.op)


def _own(name: str, op: str | None = None, **facts: Any) -> Primitive:
    """Makes one that SymPy has, and that SBML knows by NumPy's name."""
    return Primitive(name, name, op or name, facts.pop("sbml", op or name), **facts)


def _series(derivative: Callable[..., Any]) -> dict[str, Any]:
    return {"derivative": derivative, "has_series": True}


def _reflected_lgamma(g: Callable[..., Any], x: Any) -> Any:
    sine = g("abs", g("sin", g("*", math.pi, x)))
    return g("-", g("-", math.log(math.pi), g("log", sine)), g("gammaln", g("-", 1, x)))


def _reflected_digamma(g: Callable[..., Any], x: Any) -> Any:
    angle = g("*", math.pi, x)
    return g("-", g("digamma", g("-", 1, x)), g("/", g("*", math.pi, g("cos", angle)), g("sin", angle)))


def _hurwitz_on_balls(order: Any, x: Any) -> Any:
    from flint import acb  # Arb's real function refuses an x below zero.

    return acb(order).zeta(acb(x)).real


_rising = partial(Primitive, shape="rising")
_logarithm = partial(_rising, domain=_FROM_0)
_staircase = partial(_rising, is_stepwise=True)
_gamma_like = partial(Primitive, is_special=True, is_in_libm=False, has_poles=True, shape_from=0.0)
_ODD: dict[str, Any] = {"shape": "rising", "sign": "as argument"}
_SIGMOIDAL: dict[str, Any] = {"saturates": True, "is_s_shaped": True}

PRIMITIVES = (
    _own(
        "exp",
        shapes_kernels=True,
        shape="rising",
        sign="positive",
        limits=(0, math.inf),
        saturates=True,
        **_series(lambda g, x, v: v),
    ),
    Primitive(
        "expm1",
        "Expm1",
        "expm1",
        limits=(-1, math.inf),
        saturates=True,
        **_ODD,
        **_series(lambda g, x, v: g("exp", x)),
    ),
    _logarithm("log", "log", "log", "ln", shapes_kernels=True, **_series(lambda g, x, v: g("/", 1, x))),
    _logarithm(
        "log2",
        "Log2",
        "log2",
        on_balls=lambda x: x.log() / type(x)(2).log(),
        **_series(lambda g, x, v: g("/", 1 / math.log(2), x)),
    ),
    _logarithm(
        "log10",
        "Log10",
        "log10",
        on_balls=lambda x: x.log() / type(x)(10).log(),
        **_series(lambda g, x, v: g("/", 1 / math.log(10), x)),
    ),
    _rising(
        "log1p", "Log1p", "log1p", domain=(-1.0, math.inf), **_series(lambda g, x, v: g("/", 1, g("+", 1, x)))
    ),
    # SymPy holds a root as a power.
    _rising("sqrt", "", "sqrt", domain=_FROM_0, **_series(lambda g, x, v: g("/", 0.5, v))),
    _own("sin", **_series(lambda g, x, v: g("cos", x))),
    _own("cos", **_series(lambda g, x, v: g("negative", g("sin", x)))),
    _own("tan", has_poles=True, **_series(lambda g, x, v: g("+", 1, g("*", v, v)))),
    _own("cot", has_poles=True),
    _own("asin", "arcsin", domain=_WITHIN_1, **_ODD),
    _own("acos", "arccos", domain=_WITHIN_1, shape="falling"),
    _own(
        "atan",
        "arctan",
        is_s_shaped=True,
        **_ODD,
        **_series(lambda g, x, v: g("/", 1, g("+", 1, g("*", x, x)))),
    ),
    Primitive("atan2", "Atan2", "arctan2", arguments="y, x"),
    _own("sinh", shapes_kernels=True, **_ODD, **_series(lambda g, x, v: g("cosh", x))),
    _own(
        "cosh",
        shapes_kernels=True,
        shape="valley",
        sign="positive",
        saturates=True,
        **_series(lambda g, x, v: g("sinh", x)),
    ),
    _own(
        "tanh",
        shapes_kernels=True,
        limits=(-1, 1),
        **_ODD,
        **_SIGMOIDAL,
        **_series(lambda g, x, v: g("-", 1, g("*", v, v))),
    ),
    _own("asinh", "arcsinh", **_ODD),
    _own("acosh", "arccosh", domain=(1.0, math.inf), shape="rising"),
    _own("atanh", "arctanh", domain=_WITHIN_1, shape="rising"),
    _own(
        "erf",
        sbml=None,
        is_special=True,
        limits=(-1, 1),
        **_ODD,
        **_SIGMOIDAL,
        **_series(lambda g, x, v: g("*", 2 / math.sqrt(math.pi), g("exp", g("negative", g("*", x, x))))),
    ),
    _own("erfc", sbml=None, is_special=True, shape="falling", sign="positive", **_SIGMOIDAL),
    _rising(
        "sigmoid",
        "Sigmoid",
        "expit",
        is_special=True,
        sign="positive",
        limits=(0, 1),
        on_balls=lambda x: 1 / (1 + (-x).exp()),
        **_SIGMOIDAL,
        **_series(lambda g, x, v: g("*", v, g("-", 1, v))),
    ),
    _rising(
        "probit",
        "Probit",
        "ndtri",
        is_special=True,
        is_in_libm=False,
        domain=(0.0, 1.0),
        on_balls=lambda x: -type(x)(2).sqrt() * (2 * x).erfcinv(),
    ),
    _gamma_like(
        "lgamma",
        "LogGamma",
        "gammaln",
        shape="valley",
        trough=1.4616321449683622,
        reflection=_reflected_lgamma,
        shapes_kernels=True,
        on_balls=lambda x: x.lgamma() if x > 0 else abs(x.gamma()).log(),
        derivative=lambda g, x, v: g("digamma", x),
    ),
    _gamma_like(
        "digamma",
        "Digamma",
        "digamma",
        is_public=False,
        shape="rising",
        reflection=_reflected_digamma,
        derivative=lambda g, x, v: g("zeta", 2, x),
    ),
    _gamma_like(
        "zeta",
        "HurwitzZeta",
        "zeta",
        arguments="order, x",
        is_public=False,
        shape="falling",
        on_balls=_hurwitz_on_balls,
        derivative=lambda g, s, x, v: g("*", g("negative", s), g("zeta", g("+", s, 1), x)),
    ),
    Primitive("abs", "Magnitude", "abs", "abs", shapes_kernels=True),
    Primitive("min", "Minimum", "minimum", "min", arguments="a, b"),
    Primitive("max", "Maximum", "maximum", "max", arguments="a, b"),
    Primitive("mod", "Modulo", "mod", arguments="x, divisor"),
    _staircase("floor", "Floor", "floor", "floor"),
    _staircase("ceil", "Ceil", "ceil", "ceiling"),
    _staircase("round", "Round", "rint"),
    _staircase("sign", "Sign", "sign", sign="as argument"),
)

BY_OP = {each.op: each for each in PRIMITIVES}
# By the name of an expression's class. SymPy brings in some of its own as it folds constants.
BY_CLASS = {each.sympy: each for each in PRIMITIVES if each.sympy}
BY_CLASS |= {name: BY_CLASS[name.capitalize()] for name in ("sign", "floor", "atan2")}
BY_CLASS |= {"Abs": BY_OP["abs"], "ceiling": BY_OP["ceil"]}
