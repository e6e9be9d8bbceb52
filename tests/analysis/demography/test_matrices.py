import math
import pickle
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

import lampdsl

MATRICES = Path(__file__).parents[4] / "shared" / "matrices"
needs_matrices = pytest.mark.skipif(not MATRICES.is_dir(), reason="the published matrices are not here")


@cache
def projection(size, kind="next N[i] ="):
    return lampdsl.loads(
        f"index s = 1..{size}\nparam A[s, s] = 0\nspecies N[s] = 1\n"
        f"{kind} sum(A[i, j] * N[j] for j in s) for i in s"
    )


def growth(matrix, **given):
    return projection(len(matrix)).growth(set={"A": np.array(matrix, float), **given})


def published(name):
    return np.genfromtxt(MATRICES / f"{name}.csv", delimiter=",")[1:, 1:]


def values(mapping):
    return list(mapping.values())


@needs_matrices
def test_the_loggerhead_turtle():
    found = growth(published("loggerhead"))
    assert found.multiplier == approx(0.9450310, abs=1e-7)
    shares = [0.2065, 0.6698, 0.1146, 0.0066, 0.0004, 0.0003, 0.0018]
    assert values(found.stable_stage) == approx(shares, abs=6e-5)
    worths = [1, 1.4007, 5.9955, 115.84, 568.78, 507.37, 587.67]
    assert values(found.reproductive_value) == approx(worths, rel=5e-5)
    assert found.elasticities.max() == approx(0.2295, abs=5e-5)
    assert found.damping_ratio == approx(1.21784, abs=5e-6)


@needs_matrices
def test_the_killer_whale_has_a_stage_past_breeding():
    found = growth(published("whale"))
    assert found.multiplier == approx(1.0254413, abs=1e-7)
    assert found.reproductive_value["N[4]"] == 0 and found.stable_stage["N[4]"] > 0.3
    assert "reducible" in found.notes[0]


@needs_matrices
def test_hudsonia_in_random_years(tmp_path):
    lines = ["index s = [seed, seedlings, tiny, small, medium, large]", "species N[s] = 10"]
    for year in range(85, 89):
        shutil.copy(MATRICES / f"hudsonia_A{year}.csv", tmp_path)
        lines.append(f'param A{year}[s, s] = table("hudsonia_A{year}.csv")')
    entry = " + ".join(f"(year == {year}) * A{year}[i, j]" for year in range(85, 89))
    lines.append(f"step {{ let year = randint(85, 88); N[i] = sum(({entry}) * N[j] for j in s) for i in s }}")
    (tmp_path / "m.lamp").write_text("\n".join(lines))
    found = lampdsl.load(tmp_path / "m.lamp").growth()
    assert found.error < 1e-3 and found.growth_rate == approx(-0.03664, abs=4 * found.error)


@settings(max_examples=40)
@given(arrays(float, (4, 4), elements=st.sampled_from([0, 0, 0, 0.25, 0.5, 1, 3])))
def test_any_pattern_gives_true_eigenvectors_or_none(matrix):
    found = growth(matrix)
    # Gelfand's formula, by squaring.
    power, logarithm = matrix, 0.0
    for k in range(50):
        if not (size := power.max()):
            assert found.multiplier == 0
            return
        logarithm += math.log(size) / 2**k
        power = (power / size) @ (power / size)
    assert found.growth_rate == approx(logarithm, abs=1e-9)
    if found.stable_stage:
        right = np.array(values(found.stable_stage))
        assert matrix @ right == approx(found.multiplier * right) and right.min() >= 0
    if found.reproductive_value:
        left = np.array(values(found.reproductive_value))
        assert left @ matrix == approx(found.multiplier * left) and left.min() >= 0
    if found.elasticities is None:
        assert any("equally fast" in note for note in found.notes)
    else:
        assert found.elasticities.sum() == approx(1)


def test_an_imprimitive_life_cycle():
    found = growth([[0, 0, 48], [0.5, 0, 0], [0, 1 / 3, 0]])
    assert found.multiplier == approx(2) and found.damping_ratio == 1
    assert values(found.stable_stage) == approx(np.array([24, 6, 1]) / 31)
    assert "period 3" in found.notes[0]


def test_a_first_stage_without_reproductive_value():
    found = growth([[0.5, 1], [0, 2]])
    assert values(found.reproductive_value) == [0, 1] and values(found.stable_stage) == approx([0.4, 0.6])
    assert "N[1] has no reproductive value" in found.notes[-1]


def test_tied_blocks():
    apart, chained = growth([[2, 0], [0, 2]]), growth([[2, 0], [1, 2]])
    assert apart.stable_stage is None and "initial values" in apart.notes[1]
    assert values(chained.stable_stage) == [0, 1] and values(chained.reproductive_value) == [1, 0]
    assert chained.elasticities is None and chained.damping_ratio == 1


def test_tied_blocks_keep_their_digits():
    block = np.array([[0.3, 2], [0.7, 0.1]])
    found = growth(
        np.block([[block, 0 * block], [np.ones((2, 2)), block]])[::-1, ::-1][[0, 2, 1, 3]][:, [0, 2, 1, 3]]
    )
    assert found.multiplier == approx(0.2 + math.sqrt(1.41), rel=1e-14)


def test_stages_that_are_never_reached():
    with pytest.warns(lampdsl.LampWarning, match=r"W652.*N\[2\].*-0\.693147"):
        assert growth([[0.5, 1], [0, 2]], **{"N[2]": 0}).multiplier == approx(2)


def test_rates():
    found = projection(2, "N[i]' =").growth(set={"A": np.array([[-3.0, 4], [1, -3]])})
    assert found.growth_rate == approx(-1) and found.damping_ratio == approx(math.exp(4))
    assert values(found.stable_stage) == approx([2 / 3, 1 / 3])
    assert values(found.reproductive_value) == approx([1, 2])
    assert found.elasticities == approx(np.array([[-1.5, 1], [1, -1.5]]))


def test_a_river_whose_matrix_is_far_from_normal():
    model = lampdsl.loads("""
    index x = 1..120
    param b = 10, down = 16, up = 1
    species N[x] = 1
    flow -> N[i] @ b * N[i] for i in x
    flow N[i] -> N[i + 1] @ down * N[i] for i in 1..119
    flow N[i] -> N[i - 1] @ up * N[i] for i in 2..120
    flow N[1] -> @ up * N[1]
    flow N[120] -> @ down * N[120]
    """)
    found, waves = model.growth(), np.arange(1, 121) * math.pi / 121
    losses = 17 - 8 * np.cos(waves)
    assert (found.growth_rate, found.R0) == approx((10 - losses[0], 10 / losses[0]), rel=1e-11)
    assert found.damping_ratio == approx(math.exp(losses[1] - losses[0]), rel=1e-10)
    shape = np.sin(waves) / np.sin(waves[0]) / 4.0 ** np.arange(120)
    assert np.array(values(found.reproductive_value)) / shape == approx(1, rel=1e-8)


def test_a_spiral_has_no_stable_stages():
    found = lampdsl.loads("state x = 1, y = 0; x' = -0.1 * x + y; y' = -x - 0.1 * y").growth()
    assert found.growth_rate == approx(-0.1) and found.stable_stage is None


@pytest.mark.parametrize("matrix", [[[0.1, 2, 5], [0.3, 0.2, 0], [0, 0.4, 0.8]], [[0, 8], [0.5, 0]]])
def test_sensitivity_gives_the_elasticities_of_a_matrix_param(matrix):
    matrix = np.array(matrix)
    roots, vectors = np.linalg.eig(matrix)
    first = roots.real.argmax()
    slopes = np.outer(np.linalg.inv(vectors)[first], vectors[:, first]).real
    found = projection(len(matrix)).sensitivity("exp(growth_rate(N))", set={"A": matrix})
    for (i, j), slope in np.ndenumerate(slopes):
        name = f"A[{i + 1},{j + 1}]"
        assert found.derivatives[name] == approx(slope, rel=1e-8)
        assert found.elasticities[name] == approx(slope * matrix[i, j] / roots[first].real, rel=1e-8)


def test_the_result_as_data():
    found = growth([[0, 3], [0.5, 0.5]])
    again = pickle.loads(pickle.dumps(found))
    assert again.to_dict() == found.to_dict() and repr(again) == repr(found)
    frame = found.to_pandas()
    assert list(frame["state"]) == ["N[1]", "N[2]"] and list(frame["stable_stage"]) == approx([2 / 3, 1 / 3])


def test_figures():
    from matplotlib.figure import Figure

    found = growth([[0, 3], [0.5, 0.5]])
    assert [bar.get_width() for bar in found.plot().axes[1].patches] == approx([1, 3])
    axes = Figure().add_subplot()
    found.plot("elasticities", ax=axes)
    assert axes.images[0].get_array()[0, 1] == approx(0.4)
    with pytest.raises(lampdsl.UsageError, match="has no elasticities"):
        growth([[2, 0], [0, 2]]).plot("elasticities")
    times, sizes = growth([[2]]).plot().axes[0].lines[0].get_data()
    assert sizes == approx(2**times)


@pytest.mark.parametrize("states", ["M", ["N[3]"], [1], 5])
def test_wrong_states(states):
    with pytest.raises(lampdsl.UsageError, match="E653"):
        projection(2).growth(states)


def test_a_closed_epidemic_as_a_whole_has_no_stable_stages():
    text = "species S = 999, I = 1, R = 0; flow S -> I @ 0.4 * S * I / (S + I + R); flow I -> R @ 0.1 * I"
    found = lampdsl.loads(text).growth()
    assert found.growth_rate == 0 and found.stable_stage is None and found.elasticities is None
    assert any("name its states" in note for note in found.notes)


def test_unrelated_species_are_pointed_out_unless_they_were_named():
    model = lampdsl.loads("species N = 1, P = 1; N' = N * (1 - N - P); P' = P * (N - 0.5)")
    assert any("name its states" in note for note in model.growth().notes)
    assert not any("name its states" in note for note in model.growth(["N", "P"]).notes)
