"""Heat maps of families, the depth of logarithmic axes, and drawing into given axes."""

import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import lampdsl

DECAY = """index i = 1..24; param k = 1; species N[i] = 1 "fish"; N[i]' = -k * i / 24 * N[i]; time 0 to 1
scenario fast { k = 2 }
"""
PREY = "param r = 1, K = 5; species N = 1, P = 2; N' = r * N * (1 - N / K); P' = -P; time 0 to 2"
RATES = np.arange(1, 25) / 24


def cells(axes):
    return axes.collections[0].get_array()


def test_a_long_family_is_a_heat_map_for_each_scenario():
    run = lampdsl.loads(DECAY + "let total = sum(N[j] for j in i)").simulate(
        scenario=["base", "fast"], points=5
    )
    base, fast, total, *_ = run.plot().axes
    assert np.allclose(cells(base), np.exp(-np.outer(RATES, run.t)))
    assert np.allclose(cells(fast), np.exp(-2 * np.outer(RATES, run.t)))
    assert (base.get_ylabel(), fast.get_title(), total.get_ylabel()) == ("i", "fast", "total")
    assert base.collections[0].norm is fast.collections[0].norm


def test_a_sweep_maps_a_long_family_over_what_it_varies():
    axes = lampdsl.loads(DECAY).sweep({"k": [2, 0, 1]}, last_only=True).plot().axes[0]
    assert np.allclose(cells(axes), np.exp(-np.outer(RATES, [0, 1, 2]))) and axes.get_xlabel() == "k"


def test_figures_are_declared_against_an_index():
    model = lampdsl.loads(
        DECAY
        + """figure "map": N against i, t
        figure "turned": log(N[i]) against t, i
        figure "profile": final(N[i]) against i under base, fast
        figure "swept": final(N[i]) against i, k in 0..2"""
    )
    figures = {text: figure.axes[0] for text, figure in model.figures().items()}
    assert np.allclose(cells(figures["map"])[-1], np.exp(-RATES))
    assert (figures["map"].get_xlabel(), figures["map"].get_ylabel()) == ("i", "time (t)")
    assert np.allclose(cells(figures["turned"])[:, -1], -RATES)
    assert np.allclose(figures["profile"].lines[1].get_ydata(), np.exp(-2 * RATES))
    assert np.allclose(cells(figures["swept"])[-1], np.exp(-2 * RATES))


@pytest.mark.parametrize(
    "rest", ["k against i, t", "N against i, i", "N against i, t, k in 0..1", "N against i, N[1]"]
)
def test_what_has_no_heat_map_is_refused(rest):
    with pytest.raises(lampdsl.ModelError, match="E745"):
        lampdsl.loads(f'{DECAY}figure "f": {rest}')


def test_a_logarithmic_scale_leaves_out_a_far_tail_but_no_growth():
    text = (
        "index i = 1..24; species x = 1; x' = 0; let N[i] = exp(-(i - t)^2), big = 10^(5 * t); time 0 to 20"
    )
    run = lampdsl.loads(text).simulate()
    assert run["N[24]"].min() < 1e-200
    assert 1e-31 < run.plot("N[1]", "N[24]", log=True).axes[0].get_ylim()[0] < 1e-8
    assert not isinstance(run.plot("N").axes[0].collections[0].norm, LogNorm)
    assert run.plot("N", log=True).axes[0].collections[0].norm.vmin > 1e-14
    low, high = run.plot("big").axes[0].get_ylim()
    assert low < 1 < 1e100 < high


@pytest.mark.parametrize(
    "draw",
    [
        lambda model, ax: model.simulate().plot(ax=ax),
        lambda model, ax: model.sweep({"r": [1, 2]}).plot("N", ax=ax),
        lambda model, ax: model.sweep({"r": [1, 2], "K": [3, 4]}).plot("N", ax=ax),
        lambda model, ax: model.portrait(ax=ax),
        lambda model, ax: model.sensitivity("final(N)").plot(ax=ax),
        lambda model, ax: model.bifurcate({"K": (1, 5)}).plot("N", ax=ax),
        lambda model, ax: lampdsl.loads(DECAY).simulate().plot(ax=ax),
    ],
)
def test_one_panel_is_drawn_into_given_axes(draw):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert draw(lampdsl.loads(PREY), right) is figure
    assert right.has_data() and not left.has_data() and not figure.legends and not figure.get_suptitle()


def test_several_panels_are_refused_before_anything_is_drawn():
    axes = Figure().subplots()
    sweep = lampdsl.loads(PREY).sweep({"r": [1, 2]})
    with pytest.raises(lampdsl.UsageError, match="several panels"):
        sweep.plot(ax=axes)
    assert not axes.has_data() and len(sweep.plot().axes) == 2


def test_results_become_frames():
    model = lampdsl.loads(PREY + '; claim "grows": final(N) > 1')
    assert sorted(model.equilibria().to_pandas()["N"]) == [0, 5]
    assert model.invade().to_pandas().query("invader == 'N'")["growth_rate"].tolist() == [1]
    assert model.verify().to_pandas()["ok"].tolist() == [True]
    diagram = model.bifurcate({"r": (-1, 1)})
    assert len(diagram.to_pandas()) == len(diagram.points)
    assert set(diagram.to_pandas(branches=True)["N"].round(6)) >= {0, 5}
    frame = model.sensitivity("final(P)").to_pandas().set_index("name")
    assert frame.loc["r", "elasticity"] == pytest.approx(0, abs=1e-6)


def test_a_family_with_two_indices_has_a_map_for_each_member_of_the_shorter():
    text = "index i = 1..24; index s = [a, b]; param k[s] = [1, 2]; species N[i, s] = 1\n"
    run = lampdsl.loads(text + "N[i, s]' = -k[s] * i / 24 * N[i, s]").simulate(until=1, points=5)
    first, second, *bars = run.plot().axes
    assert np.allclose(cells(first), np.exp(-np.outer(RATES, run.t)))
    assert np.allclose(cells(second), np.exp(-2 * np.outer(RATES, run.t)))
    assert [bar.get_ylabel() for bar in bars] == ["N[i, a]", "N[i, b]"]


def test_cells_are_centred_on_a_logarithmic_axis():
    axes = lampdsl.loads(DECAY).sweep({"k": np.logspace(-3, 1, 5)}, last_only=True).plot().axes[0]
    assert np.allclose(axes.collections[0].get_coordinates()[0, :, 0], np.logspace(-3.5, 1.5, 6))


def test_a_colour_bar_names_what_was_written_and_not_its_first_member():
    (figure,) = lampdsl.loads(DECAY + 'figure "map": N[i] against i, t').figures().values()
    assert figure.axes[-1].get_ylabel() == "N[i]"
