"""Random whole numbers: exact for arguments of any size, and NaN for invalid ones.

Small means go by inversion. The others go by transformed rejection (Hörmann 1993: "The transformed rejection
method for generating Poisson random variables", and "The generation of binomial random variates"), with the
probabilities in Loader's (2000) form, which keeps its digits for huge counts.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lampdsl.codegen.llvm.vector.approximation import exact_product, polynomial
from lampdsl.codegen.llvm.vector.code import Value, Variable, heavy, where
from lampdsl.codegen.llvm.vector.continuous_draws import beta, standard_gamma, where_valid
from lampdsl.codegen.llvm.vector.maths import exp, log1p, plain_log
from lampdsl.codegen.llvm.vector.random_streams import Use, uniforms

_LARGEST_INVERTED_MEAN = 30.0
_NEGLIGIBLE = 1e-19
# What arithmetic can add to a whole number, relatively, or to a probability of 0 or 1.
_SLACK = 1e-12
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_FIRST_BY_STIRLING = 10


def probability(p: Value) -> Value:
    """Gives NaN unless it is between 0 and 1, but for rounding."""
    return where((p >= -_SLACK) & (p <= 1 + _SLACK), where(p < 0, 0.0, where(p > 1, 1.0, p)), math.nan)


def _whole(x: Value) -> Value:
    """Gives NaN unless it is a whole number, but for rounding."""
    nearest = x.apply("rint")
    return where(abs(x - nearest) <= _SLACK * (abs(x) + 1), nearest, math.nan)


@heavy
def log_poisson(k: Value, mean: Value, excess: Value) -> Value:
    """Gives the logarithm of the Poisson probability of k = mean + excess, by way of that of k + 1."""
    count, excess = k + 1, excess + 1
    inverse = 1 / count
    stirling = inverse * polynomial(inverse * inverse, _STIRLING)
    for n in range(1, _FIRST_BY_STIRLING):
        error = math.log(math.factorial(n) / math.sqrt(2 * math.pi * n) * (math.e / n) ** n)
        stirling = where(count.equals(n), error, stirling)
    v = 0.5 * excess / (0.5 * count + 0.5 * mean)
    near = v * (excess + count * (v * v * polynomial(v * v, [2 / n for n in range(3, 13, 2)])))
    deviance = where(abs(v) < 0.03, near, count * plain_log(count / mean) - excess)
    return plain_log((count / (2 * math.pi)).apply("sqrt") / mean) - stirling - deviance


def _by_inversion(
    place: Sequence[Value], wanted: Value, first: Callable[[], Value], ratio: Callable[[Value], Value]
) -> Value:
    """`first` gives the probability of 0, and `ratio(k)` that of k over k − 1. NaN where not wanted."""
    code = wanted.code
    count = Variable(code, where(wanted, 0.0, math.nan))
    with code.if_any(wanted):
        u, p = uniforms.pair(*place, Use.COUNT)[0], first()
        left, mass, k, going = (Variable(code, each) for each in (u - p, p, 0.0, wanted & (u > p)))
        with code.while_any(going) as goes:
            k.set(k.get() + 1)
            mass.set(mass.get() * ratio(k.get()))
            goes = goes & (mass.get() > _NEGLIGIBLE)
            count.set(where(goes, k.get(), count.get()))
            left.set(left.get() - mass.get())
            going.set(goes & (left.get() > 0))
    return count.get()


@dataclass(frozen=True)
class _Hat:
    """Proposes floor((2a / (½ − |u|) + b) u + mean + shift). The names are Hörmann's."""

    a: Value
    b: Value
    alpha: Value
    v_r: Value
    mean: Value
    shift: float


def _by_rejection(
    place: Sequence[Value], wanted: Value, hat: _Hat, most: Value, log_mass: Callable[[Value, Value], Value]
) -> Value:
    """`log_mass` takes a count, and its excess over the mean."""
    code = wanted.code
    whole = hat.mean.apply("floor")
    fraction = hat.mean - whole
    count, use, pending = (Variable(code, each) for each in (math.nan, Use.COUNT, wanted))
    with code.while_any(pending) as waits:
        u, v = uniforms.pair(*place, use.get())
        u = u - 0.5
        edge = 0.5 - abs(u)
        offset = ((2 * hat.a / edge + hat.b) * u + (fraction + hat.shift)).apply("floor")
        k = whole + offset
        is_possible = (k >= 0) & (k <= most)
        accepted = Variable(code, (edge >= 0.07) & (v <= hat.v_r))
        with code.if_any(waits & is_possible & ~accepted.get()):
            height = plain_log(v * hat.alpha / (hat.a / (edge * edge) + hat.b))
            accepted.set(accepted.get() | (height <= log_mass(k, offset - fraction)))
        count.set(where(waits, k, count.get()))
        pending.set(waits & ~(is_possible & accepted.get()))
        use.set(use.get() + 1)
    return count.get()


@heavy
def poisson(seed: Value, run: Value, who: Value, tick: Value, site: Value, mean: Value) -> Value:
    place = (seed, run, who, tick, site)
    is_small = mean < _LARGEST_INVERTED_MEAN
    small = _by_inversion(place, is_small & (mean >= 0), lambda: exp(-mean), lambda k: mean / k)
    b = 0.931 + 2.53 * mean.apply("sqrt")
    hat = _Hat(0.02483 * b - 0.059, b, 1.1239 + 1.1328 / (b - 3.4), 0.9277 - 3.6224 / (b - 2), mean, 0.445)
    is_large = ~is_small & (mean < math.inf)
    large = _by_rejection(
        place, is_large, hat, mean.code.value_of(math.inf), lambda k, excess: log_poisson(k, mean, excess)
    )
    return where(is_small, small, large)


@heavy
def binomial(
    seed: Value, run: Value, who: Value, tick: Value, site: Value, n: Value, success: Value
) -> Value:
    place, n, success = (seed, run, who, tick, site), _whole(n), probability(success)
    is_mirrored = success > 0.5
    p = where(is_mirrored, 1 - success, success)
    mean = where(n >= 0, n * p, math.nan)
    is_small, is_large, odds = mean < _LARGEST_INVERTED_MEAN, mean >= _LARGEST_INVERTED_MEAN, p / (1 - p)
    count = Variable(
        n.code, _by_inversion(place, is_small, lambda: exp(n * log1p(-p)), lambda k: odds * (n - (k - 1)) / k)
    )
    with n.code.if_any(is_large):

        def log_mass(k: Value, excess: Value) -> Value:
            """Gives the log probability, but for a constant."""
            return log_poisson(k, mean, excess) + log_poisson(n - k, n - mean, -excess)

        spread = (mean * (1 - p)).apply("sqrt")
        b = 1.15 + 2.53 * spread
        hat = _Hat(0.0248 * b - 0.0873 + 0.01 * p, b, (2.83 + 5.1 / b) * spread, 0.92 - 4.2 / b, mean, 0.5)
        mode = (mean + p).apply("floor")
        at_mode = log_mass(mode, mode - mean)
        large = _by_rejection(place, is_large, hat, n, lambda k, excess: log_mass(k, excess) - at_mode)
        count.set(where(is_large, large, count.get()))
    return where(is_mirrored, n - count.get(), count.get())


@heavy
def negative_binomial(
    seed: Value, run: Value, who: Value, tick: Value, site: Value, mean: Value, size: Value
) -> Value:
    """Draws a Poisson number whose mean is drawn from a gamma distribution."""
    place = (seed, run, who, tick, site)
    factor = where(mean.equals(0), 0.0, standard_gamma(place, size) / size)
    return poisson(*place, where_valid("negative_binomial", mean * factor, mean, size))


@heavy
def beta_binomial(
    seed: Value, run: Value, who: Value, tick: Value, site: Value, n: Value, p: Value, size: Value
) -> Value:
    """Draws a binomial number whose probability is drawn from a beta distribution."""
    place, p = (seed, run, who, tick, site), probability(p)
    success = beta(*place, p * size, (1 - p) * size)
    return binomial(*place, n, where_valid("beta_binomial", success, _whole(n), p, size))


@heavy
def randint(seed: Value, run: Value, who: Value, tick: Value, site: Value, low: Value, high: Value) -> Value:
    """Scales a fraction of 104 bits, so that even the widest range has no favourites."""
    low, high = _whole(low), _whole(high)
    span = high - low + 1
    coarse, fine = uniforms.pair(seed, run, who, tick, site, Use.COUNT)
    scaled, error = exact_product(coarse - 2.0**-53, span)
    whole = scaled.apply("floor")
    value = low + (whole + (scaled - whole + error + fine * 2.0**-52 * span).apply("floor"))
    return where(low <= high, where(value > high, high, value), math.nan)
