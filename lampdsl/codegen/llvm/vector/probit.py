"""The normal quantile function, by the central part of Wichura's (1988) algorithm AS 241."""

from lampdsl.codegen.llvm.vector.approximation import polynomial
from lampdsl.codegen.llvm.vector.code import Value, light

_CENTRE = 0.425
_ABOVE = (
    3.3871328727963666080e0,
    1.3314166789178437745e2,
    1.9715909503065514427e3,
    1.3731693765509461125e4,
    4.5921953931549871457e4,
    6.7265770927008700853e4,
    3.3430575583588128105e4,
    2.5090809287301226727e3,
)
_BELOW = (
    1.0,
    4.2313330701600911252e1,
    6.8718700749205790830e2,
    5.3941960214247511077e3,
    2.1213794301586595867e4,
    3.9307895800092710610e4,
    2.8729085735721942674e4,
    5.2264952788528545610e3,
)


@light
def probit(p: Value) -> Value:
    """The tails go to SciPy."""
    q = p - 0.5
    r = 0.180625 - q * q
    value = q * polynomial(r, _ABOVE) / polynomial(r, _BELOW)
    return p.code.from_library("ndtri", p, unless=abs(q) <= _CENTRE, value=value)
