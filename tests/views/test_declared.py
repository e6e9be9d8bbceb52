import numpy as np
import pytest

import lampdsl

MODEL = """param r = 1 in 0.5..2 "chosen: growth rate"
species N = 1 "hares"
let square = N^2
N' = r * N
time 0 to 2
scenario fast { r = 2 }
"""


def draw(shown, model=MODEL, **options):
    return lampdsl.loads(f'{model}figure "costs $1 and $2": {shown}').figures(**options)["costs $1 and $2"]


def curves(axes):
    return [line.get_data() for line in axes.lines if len(line.get_xdata()) > 1]


def test_scenarios_share_a_panel_over_time():
    figure = draw("N, square against t in 0..1 under base, fast")
    for (t, y), rate in zip(curves(figure.axes[1]), (2, 4), strict=True):
        assert (t[-1], y) == (1, pytest.approx(np.exp(rate * t), rel=1e-6))
    assert figure.axes[0].get_ylabel() == "hares (N)"
    assert [text.get_text().strip() for text in figure.legends[0].texts] == ["base", "fast"]
    assert figure.get_suptitle() == r"costs \$1 and \$2"


def test_a_list_shares_a_panel_and_values_then_stand_side_by_side():
    figure = draw("[N, square] for r in [0.5, 1]")
    assert [(axes.get_title(), len(curves(axes))) for axes in figure.axes] == [("r = 0.5", 2), ("r = 1", 2)]
    assert curves(figure.axes[0])[1][1][-1] == pytest.approx(np.exp(2))


@pytest.mark.parametrize("shown", ["square against N", "N, (square against N)"])
def test_one_quantity_against_another(shown):
    ((x, y),) = curves(draw(shown).axes[-1])
    assert y == pytest.approx(x**2)


def test_a_curve_takes_a_declared_range():
    (axes,) = draw("final(N) against r").axes
    ((r, y),) = curves(axes)
    assert (r[0], r[-1], y) == (0.5, 2, pytest.approx(np.exp(2 * r), rel=1e-6))
    assert axes.get_xlabel() == "growth rate (r)"


@pytest.mark.parametrize(("axes", "corner"), [("r, t", (-1, 0)), ("t, r", (0, -1))])
def test_a_surface_has_its_axes_in_the_order_written(axes, corner):
    heights = draw(f"N against {axes}").axes[0].collections[0].get_array()
    assert (heights[corner], heights[-1, -1]) == pytest.approx((np.e, np.exp(4)), rel=1e-6)


def test_numbers_are_bars():
    assert [bar.get_width() for bar in draw("[r, N(1)]").axes[0].patches] == pytest.approx([1, np.e])


def test_a_portrait_takes_its_ranges():
    low, high = draw("portrait(N in 0..4 * r) under fast").axes[0].get_xlim()
    assert (low + high) / 2 == pytest.approx(4)


def test_a_random_model_has_bands_and_names_its_seed():
    figure = draw("x", "state x = 0\nnext x = x + normal(1, 1)\ntime 0 to 100\n", seed=7)
    assert "100 runs, seed 7" in figure.get_suptitle()
    assert len(figure.axes[0].collections) == 2
    assert curves(figure.axes[0])[-1][1][-1] == pytest.approx(100, abs=4)


def test_a_figure_with_nothing_in_it_is_an_error():
    with pytest.raises(lampdsl.RunError, match="no stable equilibrium"):
        draw("[equilibrium(N)]")


def test_spikes_between_the_even_times_are_drawn():
    bells = "3 * exp(-((N - 2) / 1e-6)^2) - exp(-((t - 1.23456) / 1e-6)^2)"
    ((_, y),) = curves(draw(bells).axes[0])
    assert (y.min(), y.max()) == pytest.approx((-1, 3), abs=0.05)


def test_a_doubt_about_a_measure_is_passed_on():
    with pytest.warns(lampdsl.LampWarning, match="could not be assured"):
        draw("log(peak(tan(N))) against r")
