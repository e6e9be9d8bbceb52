"""The specs, solved by SciPy straight from their Systems, against closed forms and independent values."""

from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

from lampdsl.model.elaborate.build import build_system
from lampdsl.model.system import in_dependency_order
from lampdsl.model.transforms.variants import variant
from lampdsl.syntax.source_files import read_source

SPECS = Path(__file__).parents[2] / "specs"


def load(name, scenario=None):
    return variant(build_system(read_source(SPECS / f"{name}.lamp")), scenario)


def written_out(quantities):
    values = {}
    for quantity in in_dependency_order(quantities):
        values[quantity.symbol] = quantity.value.xreplace(values)
    return values


def solve(name, until, scenario=None):
    system = load(name, scenario)
    values, start = written_out(system.params + system.lets), written_out(system.quantities.values())
    states = [state.symbol for state in system.states]
    rates = [state.rate.xreplace(values) for state in system.states]
    rhs = sympy.lambdify([states], rates, [{"Minimum": min, "Maximum": max}, "math"], dummify=True)
    y0 = [float(start[state]) for state in states]
    return solve_ivp(lambda t, y: rhs(y), (0, until), y0, "LSODA", rtol=1e-11, atol=1e-12).y[:, -1]


HEAVY = [705.61100773, 294.38899227, 64.10928777, 120.13195737, 70.13195737]


@pytest.mark.parametrize(
    ("name", "scenario", "until", "expected"),
    [
        ("resource/lamprey", None, 100, [239.76831453, 58.92967989]),
        ("resource/lamprey", None, 2e4, [683.964791323508, 25.5113497715063]),
        ("resource/lamprey", "abundant", 100, [797.57124034, 667.13919042]),
        ("food_web/web", None, 10, [707.23340888, 281.03669979, 99.54386085, 92.17571936, 16.15177309]),
        ("food_web/web", None, 500, [737.93103448, 262.06896552, 91.37931034, 116.09195402, 66.09195402]),
        ("food_web/web", "male_heavy", 500, HEAVY),
        ("food_web/web", "female_heavy", 500, HEAVY),
        # N1 (1 - s1) / (1 - s1 s2) and N2 |1 - s2| / (1 - s1 s2), for both models.
        ("food_web/competition", None, 500, [100 * 0.5 / 0.7, 80 * 0.4 / 0.7]),
        ("food_web/competition", "exclusion", 500, [100, 0]),
        ("food_web/dependence", None, 500, [100 * 0.8 / 0.6, 50 / 0.6]),
        ("classics/rosenzweig_macarthur", None, 1000, [1, 1]),
    ],
)
def test_values(name, scenario, until, expected):
    assert solve(name, until, scenario) == pytest.approx(expected, rel=1e-8, abs=1e-9)


def test_predator_and_prey_keep_volterras_integral():
    def integral(x1, x2):
        return 0.02 * x1 - 0.5 * np.log(x1) + 0.1 * x2 - np.log(x2)

    assert integral(*solve("food_web/predator_prey", 40)) == pytest.approx(integral(25, 2), abs=1e-8)


def web(y, male_share, trout=0):
    P, H, L, C, S = y
    KL = 400 * male_share * (1 - male_share)
    return [
        1 - P / 1000 - 0.001 * H,
        1 - H / 400 - 0.004 * L - 0.003 * C + 0.0005 * P,
        0.4 * (1 - L / KL + 0.001 * H - 0.003 * C) + 0.0002 * trout,
        1 - C / 100 + 0.001 * H - 0.4 * L / KL + 0.004 * S,
        -1 - S / 50 + 0.02 * C,
    ]


def test_the_extended_webs_settle_where_their_equations_say():
    adaptive = fsolve(lambda y: web(y, 0.78 - 0.22 * y[1] / 400), HEAVY, xtol=1e-12)
    assert solve("food_web/adaptive", 500) == pytest.approx(adaptive, rel=1e-8)
    trout = fsolve(
        lambda y: [*web(y[:5], 0.5, y[5]), 0.3 - 0.0015 * y[5] - 0.002 * y[2]], [*HEAVY, 70], xtol=1e-10
    )
    assert solve("food_web/with_trout", 500) == pytest.approx(trout, rel=1e-8)


def test_the_printed_web_takes_the_symbiont_down_from_zero():
    system = load("food_web/as_printed")
    values = written_out(system.quantities.values()) | {system.states[4].symbol: 0}
    assert float(system.states[4].rate.xreplace(values)) == pytest.approx(0.2 * (-1 + 2 * 30 / 100))


def test_quality_scores():
    system = load("food_web/quality")
    values = written_out(system.quantities.values())
    assert [float(values[let.symbol]) for let in system.lets] == pytest.approx([2.708, 0.994, 0.188])


def test_the_epidemic_has_its_final_size():
    escaped = brentq(lambda s: s - 999 * np.exp(-3 * (1000 - s) / 1000), 1, 300)
    assert solve("classics/sir", 2000)[0] == pytest.approx(escaped, rel=1e-8)


def test_the_food_chain_settles_where_the_top_predator_breaks_even():
    y = 0.01 / (0.1 - 2 * 0.01)
    x = brentq(lambda x: (1 - x) * (1 + 2 * x) - 5 * y, 0.5, 1)
    z = (5 * x / (1 + 2 * x) - 0.4) * y / 0.01
    assert solve("classics/hastings_powell", 2e4, "calm") == pytest.approx([x, y, z], rel=1e-7)


def test_the_life_cycle_against_its_equations():
    def rhs(t, y):
        larvae, males, females = y.reshape(3, 3)
        habitat = np.array([6000, 4000, 5000])
        share = 0.78 - 0.22 * habitat / (habitat + larvae)
        return np.r_[
            28 * females - (0.5 * (1 + larvae / habitat) + 0.2 + np.array([0, 0, 4])) * larvae,
            0.2 * share * larvae - 0.7 * males + 0.05 * (males.sum() - 3 * males),
            0.2 * (1 - share) * larvae - 0.7 * females + 0.05 * (females.sum() - 3 * females),
        ]

    expected = solve_ivp(rhs, (0, 15), [0, 0, 100, *[0] * 6], "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    assert solve("classics/life_cycle", 15, "treat_huron") == pytest.approx(expected, rel=1e-7)
