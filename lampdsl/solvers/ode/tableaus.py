"""The coefficients of the native engine's methods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lampdsl import cache
from lampdsl.codegen.kernels.ode.taylor.abi import ORDER
from lampdsl.runtime.source_digest import source_digest


@dataclass(frozen=True)
class Tableau:
    """Stage 0 is the rate at the start of a step, and stage `stage_count` the rate at its end.

    `combinations` are weights on the stages. The one at index s gives the state for stage s; what follows
    those is each stepper's own. `degree` is the number of coefficients of the polynomial that spans a step.
    """

    stage_count: int
    nodes: Sequence[float]
    combinations: Sequence[ArrayLike]
    degree: int
    error_order: float = 0.0
    safety: float = 0.85
    extra_stage_count: int = 0
    gamma: float = 0.0
    time_weights: Sequence[float] = ()


FIXED_STEP = {
    "euler": Tableau(1, (0, 1), ((), (1,)), degree=1),
    "heun": Tableau(2, (0, 1, 1), ((), (1,), (1 / 2, 1 / 2)), degree=3),
    "rk4": Tableau(
        4,
        (0, 1 / 2, 1 / 2, 1, 1),
        ((), (1 / 2,), (0, 1 / 2), (0, 0, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
        degree=3,
    ),
}
TAYLOR = Tableau(0, (), (), degree=ORDER)
EXPLICIT = ("dop853", *FIXED_STEP)


def dop853() -> Tableau:
    """Gives Dormand and Prince's pair of order 8, with Hairer's dense output of order 7."""
    from scipy.integrate import DOP853 as method

    return Tableau(
        stage_count=method.n_stages,
        nodes=(*method.C, 1.0, *method.C_EXTRA),
        combinations=(*method.A, method.B, *method.A_EXTRA, method.E5, method.E3, *method.D),
        degree=7,
        error_order=8,
        safety=0.7,  # Its error estimate is erratic; a bolder controller only adds rejected steps.
        extra_stage_count=len(method.C_EXTRA),
    )


# Rodas5P (G. Steinebach, BIT Numerical Mathematics 63, 2023), in the form that needs no products with J.
_GAMMA = 0.21193756319429014
_NODES = (0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1)
_TIME_WEIGHTS = (
    _GAMMA,
    -0.42387512638858027,
    -0.3384627126235924,
    1.8046452872882734,
    2.325825639765069,
    0,
    0,
    0,
)
# fmt: off
_SIXTH = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
          0.030198172008377946)
_A = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _SIXTH, (*_SIXTH, 1), (*_SIXTH, 1, 1), (*_SIXTH, 1, 1, 1),
)
_C = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627),
)
_DENSE = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
# fmt: on
# Where the defect is probed. Off the middle, since an error that is odd about the middle vanishes there.
_PROBE = 0.35


def rodas5p() -> Tableau:
    first, second, third = np.array(_DENSE)
    dense = np.array([_A[-1], first, second + third, -third])
    theta = np.polynomial.Polynomial([0, 1])
    basis = (theta, theta * (1 - theta), theta**2 * (1 - theta), (theta * (1 - theta)) ** 2)
    probe_value = [term(_PROBE) for term in basis] @ dense
    probe_slope = [term.deriv()(_PROBE) for term in basis] @ dense
    return Tableau(
        stage_count=9,
        nodes=(0, *_NODES, 1, _PROBE),
        combinations=[(), *((0, *row) for row in (*_A, *_C, *dense[1:], probe_value, probe_slope))],
        degree=5,
        error_order=5,
        gamma=_GAMMA,
        time_weights=(0, *_TIME_WEIGHTS),
    )


def named(method: str) -> Tableau:
    """Gives a tableau from the cache, since importing SciPy's solvers takes longer than most sweeps."""
    if method in FIXED_STEP or method == "taylor":
        return FIXED_STEP.get(method, TAYLOR)
    key = cache.key_of(source_digest((__name__,), ("scipy",)), method)
    return cache.cached(key, {"dop853": dop853, "rodas5p": rodas5p}[method])
