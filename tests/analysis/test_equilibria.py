import math
import pickle
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw, ndtri

import lampdsl
from lampdsl.errors import RunError, UsageError

S, U, X, M = "stable", "unstable", "saddle", "marginal"
ROOT2, ROOT3 = math.sqrt(2), math.sqrt(3)
seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)


def assert_points(found, expected):
    points = sorted((*one.state.values(), one.stability) for one in found)
    assert [p[-1] for p in points] == [p[-1] for p in sorted(expected)]
    for point, wanted in zip(points, sorted(expected), strict=True):
        assert point[:-1] == pytest.approx(wanted[:-1], rel=1e-14, abs=1e-100)


@pytest.mark.parametrize(
    ("scenario", "saddle", "state", "eigenvalues"),
    [
        (None, (200, -1), (683.964791323508, 25.5113497715063), (-0.00313573286, -7.83867638)),
        ("abundant", (800, -4), (968.719345810398, 644.029130503864), (-0.03125234, -4.96843565)),
    ],
)
def test_lamprey(specs, scenario, saddle, state, eigenvalues):
    found = lampdsl.load(specs / "resource/lamprey.lamp").equilibria(scenario=scenario)
    assert found.complete and found.box is None
    assert_points(found, [(0, saddle[0], X), (*state, S)])
    assert found[0].eigenvalues == pytest.approx((0.043, saddle[1]))
    assert found[1].eigenvalues == pytest.approx(eigenvalues, rel=2e-7)
    assert (found[1].type, found[1].period) == ("node", None)
    assert found[1].return_time == pytest.approx(-1 / eigenvalues[0], rel=2e-7)


def test_web(specs):
    found = lampdsl.load(specs / "food_web/web.lamp").equilibria()
    (stable,) = found.stable
    assert found.complete and len(found) == 24
    expected = [737.93103448, 262.06896552, 91.37931034, 116.09195402, 66.09195402]
    assert list(stable.state.values()) == pytest.approx(expected, rel=1e-9)
    assert stable.eigenvalues[0] == pytest.approx(-0.089682, abs=1e-6)


EXACT = {
    "close roots": ("state x = 0; x' = x^2 - (2 + 1e-13) * x + 1 + 1e-13", [(1, S), (1 + 1e-13, U)]),
    "double root": ("state x = 0; x' = x^2 - 2 * x + 1", [(1, M)]),
    "near miss": ("state x = 0; x' = x^2 - 2 * x + 1 + 1e-40", []),
    "root on a pole": ("state x = 0; x' = (x^2 - 1) / (x - 1) - 2", []),
    "through infinity": ("species x = 1; x' = 1 / (1 + (2 / x)^2) - x / 5", [(0, S), (1, U), (4, S)]),
    "double irrational root": ("state x = 0; x' = x^2 - 2 * sqrt(2) * x + 2", [(ROOT2, M)]),
    "pi": ("state x = 0; x' = x^2 - pi", [(-math.sqrt(math.pi), S), (math.sqrt(math.pi), U)]),
    "survival": ("species x = 1; x' = exp(-1) * x - x^2", [(0, U), (1 / math.e, S)]),
    "other constants": ("state x = 1; x' = probit(0.3) + log10(3) - x", [(ndtri(0.3) + math.log10(3), S)]),
    "root at zero": ("species x = 1; x' = sqrt(x) - x", [(0, U), (1, S)]),
    "power at zero": ("species x = 1; x' = x^1.5 - x", [(0, S), (1, U)]),
    "theta-logistic": ("species x = 1; x' = x * (1 - (x / 10)^1.37)", [(0, U), (10, S)]),
    "Gompertz": ("species x = 1; x' = x * log(10 / x)", [(10, S)]),
    "no root at infinity": ("state x = 1; x' = exp(-x)", []),
    "immigration": ("species x = 1; x' = 2 + x - x^2", [(2, S)]),
    "unstable on one side": ("state x = 1; x' = -abs(x)", [(0, U)]),
    "stable corner": ("species x = 2; x' = 1 - x if x <= 1 else 2 - 2 * x", [(1, S)]),
    "root outside its branch": ("species x = 2; x' = 1 - x if x < 1 else -1", []),
    "jump": ("state x = 1; x' = -sign(x)", [(0, S)]),
    "min": ("species x = 1; x' = min(x, 1) - x / 2", [(0, U), (2, S)]),
    "no equation": ("species x = 1; state K = 5; x' = x * (1 - x / K)", [(0, 5, U), (5, 5, S)]),
    "one real point of a curve": ("state x = 0, y = 0; x' = x^2 + y^2; y' = x * (x^2 + y^2)", [(0, 0, M)]),
    "infeasible line": ("species x = 1, y = 1; x' = x * (1 + x + y); y' = y * (1 + x + y)", [(0, 0, U)]),
    "two radicals": (
        "state x = 0, y = 0; x' = x^2 - 2; y' = y^2 - 3",
        [(-ROOT2, -ROOT3, S), (-ROOT2, ROOT3, X), (ROOT2, -ROOT3, X), (ROOT2, ROOT3, U)],
    ),
    "multiple roots in two states": (
        "species x = 1, y = 1; x' = x^2 - 2 + (y^2 - 2)^2; y' = (x^2 - 2)^2 + (y^2 - 2)^3",
        [(1, 1, X), (ROOT2, ROOT2, U)],
    ),
    "irrational centre": (
        "species x = 1, y = 1; x' = x * (2 - y^2); y' = y * (x^2 - 3)",
        [(0, 0, X), (ROOT3, ROOT2, M)],
    ),
    "barely damped": ("state x = 1, y = 1; x' = y; y' = -1e12 * x - 1e-30 * y", [(0, 0, S)]),
    "barely driven": ("state x = 1, y = 1; x' = y; y' = -1e12 * x + 1e-30 * y", [(0, 0, U)]),
    "total": ("species S = 1.5, I = 0.5; S' = I - 2 * S * I; I' = 2 * S * I - I", [(0.5, 1.5, S), (2, 0, U)]),
    "weighted total": ("species A = 3, B = 0; A' = 2 * B - 2 * A^2; B' = A^2 - B", [(1, 1, S)]),
    "ratio-dependent": (
        "species x = 1, y = 1; x' = x * (1 - x) - x * y / (x + y); y' = x * y / (x + y) - y / 2",
        [(0.5, 0.5, S), (1, 0, X)],
    ),
}
INTERVALS = {
    "Ricker": ("species N = 1; N' = 8 * N * exp(-N / 2) - N", [(0, U), (2 * math.log(8), S)]),
    "far away": ("species x = 1; x' = 20 - log(x)", [(math.exp(20), S)]),
    "on the edge": (
        "species x = 1; x' = 1 - exp(-x) - x / 2",
        [(0, U), (2 + lambertw(-2 / math.e**2).real, S)],
    ),
    "irrational power": ("species x = 1; x' = x * (1 - (x / 10)^pi)", [(0, U), (10, S)]),
    "stages": (
        "species J = 1, A = 1; J' = 5 * A * exp(-A / 10) - J; A' = J / 2 - A / 3",
        [(0, 0, X), (20 / 3 * math.log(7.5), 10 * math.log(7.5), S)],
    ),
    "with a total": (
        "species S = 1, I = 1; let f = (1 - exp(-I)) * S - I * S / 2; S' = -f; I' = f",
        [(0, 2, U), (-lambertw(-2 / math.e**2).real, 2 + lambertw(-2 / math.e**2).real, S), (2, 0, U)],
    ),
}


@pytest.mark.parametrize(("method", "name"), [*product(["exact"], EXACT), *product(["intervals"], INTERVALS)])
def test_known_roots(solve, method, name):
    text, expected = (EXACT | INTERVALS)[name]
    found = solve(text)
    assert (found.complete, found.method, found.families) == (True, method, ())
    assert (found.box is None) == (method == "exact")
    assert_points(found, expected)


def test_a_box_is_stated(solve):
    found = solve("state x = 1; x' = sin(x)", box={"x": (-1, 7)})
    assert found.complete and found.box == {"x": (-1, 7)} and "x in -1..7" in repr(found)
    assert_points(found, [(0, U), (math.pi, S), (2 * math.pi, U)])


def test_a_search_says_so(solve):
    found = solve("state x = 1; x' = exp(x) - 1 - x")
    assert not found.complete and "search" in found.notes[0]
    assert_points(found, [(0, M)])


def test_a_search_sees_a_curve(solve):
    found = solve("species x = 1, y = 1; let g = exp(-x) - y; x' = x * g; y' = y * g * (1 + x)")
    (family,) = found.families
    assert not found.complete and family.dimension == 1
    assert family.example["y"] == pytest.approx(math.exp(-family.example["x"]))


@pytest.mark.parametrize(
    ("text", "dimension", "isolated", "holds"),
    [
        ("species x = 1, y = 1; x' = x * (1 - x - y); y' = y * (1 - x - y)", 1, 3, lambda x, y: x + y - 1),
        (
            "state x = 1, y = 1; let g = 1 - x^2 - y^2; x' = x * g; y' = y * g",
            1,
            1,
            lambda x, y: x**2 + y**2 - 1,
        ),
        ("species S = 2, I = 1, R = 0; S' = -S * I; I' = S * I - I; R' = I", 1, 2, lambda s, i, r: s + r - 3),
        ("state x = 0; x' = max(0, 1 - x)", 1, 1, lambda x: max(0, 1 - x)),
        ("state x = 1, y = 1, z = 1; x' = x * z; y' = y * z; z' = -z", 2, 0, lambda x, y, z: z),
    ],
)
def test_families(solve, text, dimension, isolated, holds):
    found = solve(text)
    (family,) = found.families
    assert found.complete and (family.dimension, len(found)) == (dimension, isolated)
    assert holds(*family.example.values()) == pytest.approx(0, abs=1e-14)


def test_a_centre_has_its_period(solve):
    centre = solve("species U = 1, V = 1; U' = U * (2 - V); V' = V * (U - 3)")[1]
    assert (centre.stability, centre.type, centre.return_time, centre.proved) == (M, "centre", None, True)
    assert centre.period == pytest.approx(2 * math.pi / math.sqrt(6))


roots = st.lists(st.fractions(-3, 3, max_denominator=20), min_size=1, max_size=3, unique=True)


def multiplied_out(zeros, variable):
    coefficients = np.array([Fraction(1)])
    for zero in zeros:
        coefficients = np.convolve(coefficients, [1, -zero])
    return " + ".join(f"({c}) * ({variable})^{k}" for k, c in enumerate(coefficients[::-1]))


@seeded
@given(roots, roots, st.integers(2, 4), st.sampled_from(["state", "species"]))
def test_planted_roots_are_all_found(solve, us, vs, shear, kind):
    # Mixing both the states and the equations hides the factors.
    p, q = multiplied_out(us, f"x + {shear} * y"), multiplied_out(vs, "x + y")
    found = solve(f"{kind} x = 1, y = 1; let p = {p}; let q = {q}; x' = p + q; y' = (p - q) / (1 + x^2)")
    points = [(v - (u - v) / (shear - 1), (u - v) / (shear - 1)) for u in us for v in vs]
    assert found.complete and not found.families
    expected = [tuple(map(float, point)) for point in points if kind == "state" or min(point) >= 0]
    assert sorted(tuple(one.state.values()) for one in found) == sorted(expected)


@seeded
@given(st.lists(st.integers(1, 30), min_size=5, max_size=5))
def test_residuals_and_eigenvalues_of_saturating_competitors(solve, numbers):
    a, b, c, d, e = (n / 10 for n in numbers)
    found = solve(
        f"species x = 1, y = 1; x' = {e} / 50 + x * (1 - x - {a} * y^2 / ({c} + y^2))\n"
        f"y' = y * ({d} - y^2 - {b} * x^2 / (1 + x^2))"
    )

    def rates(x, y):
        return np.array(
            [e / 50 + x * (1 - x - a * y**2 / (c + y**2)), y * (d - y**2 - b * x**2 / (1 + x**2))]
        )

    assert found.complete and found
    for one in found:
        at = np.array(list(one.state.values()))
        slopes = np.transpose([rates(*(at + step)).imag / 1e-20 for step in 1e-20j * np.eye(2)])
        assert abs(rates(*at)).max() < 1e-14
        assert np.sort(one.eigenvalues) == pytest.approx(np.sort(np.linalg.eigvals(slopes)), abs=1e-7)


def test_too_many_species(solve):
    found = solve(
        "index k = 1..15; species N[k] = 0.5; time 0 to 300\n"
        "N[i]' = N[i] * ((1 if i > 1 else 0.01) - N[i] - 0.01 * sum(N[j] for j in k if j != i)) for i in k"
    )
    assert not found.complete and "too many" in found.notes[0]
    assert_points(found, [(0, *[1 / 1.13] * 14, S)])


def test_the_time_limit_falls_back_on_a_search(solve):
    found = solve("index k = 1..12; species N[k] = 1; N[i]' = N[i] * (i - N[i]) for i in k", time_limit=0.8)
    assert not found.complete and found.notes


def test_forcing_is_refused_unless_it_is_off(solve):
    text = "param a = 1; species N = 1; N' = N * (2 + a * sin(t) - N)"
    with pytest.raises(RunError, match="E601"):
        solve(text)
    assert_points(solve(text, set={"a": 0}), [(0, U), (2, S)])


@pytest.mark.parametrize(
    "options", [{"box": {"M": (0, 1)}}, {"box": {"N": (1, 0)}}, {"box": {"N": 3}}, {"time_limit": math.nan}]
)
def test_wrong_options(solve, options):
    with pytest.raises(UsageError, match="E610"):
        solve("species N = 1; N' = -N", **options)


def test_results_are_frozen_and_pickle(solve):
    found = solve("param K = 2; species N = 1; N' = N * (K - N)", symbolic=True)
    assert pickle.loads(pickle.dumps(found)) == found
    assert "<td>stable</td>" in found._repr_html_()
    with pytest.raises(TypeError):
        found[0].state["N"] = 1


def test_a_search_looks_all_over_the_box():
    found = lampdsl.loads("state x = 1e-3; x' = tan(x) - 1").equilibria(box={"x": (1000, 1010)})
    inside = [each["x"] / math.pi for each in found if 1000 < each["x"] < 1010]
    assert not found.complete and inside == pytest.approx([319.25, 320.25, 321.25])


def test_a_state_that_only_adds_up_is_named():
    fishery = "species N = 1; N' = N * (1 - N) - N / 5"
    assert not lampdsl.loads(fishery).equilibria().notes
    found = lampdsl.loads(fishery + "; state caught = 0; caught' = N / 5").equilibria()
    assert not found.equilibria and "No rate depends on caught" in found.notes[-1]
