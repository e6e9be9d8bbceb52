import math
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from pytest import approx

import lampdsl
from lampdsl.errors import LampWarning, UsageError
from lampdsl.views.figures.style import save_figure

BLOW_UP = 'param a = 1 "gain", b = 1\nstate x = b\nx\' = a * x^2\ntime 0 to 1'


def drawn(result, *names, **options):
    figure = result.plot(*names, **options)
    figure.draw_without_rendering()
    return figure


def decays(*starts):
    lines = (f"species x{i} = {start}\nx{i}' = -x{i}" for i, start in enumerate(starts))
    return lampdsl.loads("\n".join(lines)).simulate(until=1)


def test_docs_are_labels_and_dollars_are_text(tmp_path):
    run = lampdsl.loads('model M "$a^$"\nstate _x = 1 "$1_{ to $2"\n_x\' = 1').simulate(until=1)
    save_figure(run.plot(), tmp_path / "a.svg")
    text = (tmp_path / "a.svg").read_text()
    assert "<!-- $a^$ -->" in text
    assert "<!-- $1_{ to $2 (_x) -->" in text


def test_sizes_choose_panels_and_axes():
    assert [len(axes.lines) for axes in drawn(decays(1, 1e6, 3)).axes] == [2, 1]
    assert [axes.get_yscale() for axes in drawn(decays(1, 1e3, 1e6, 1e9)).axes] == ["log"]
    assert [axes.get_yscale() for axes in drawn(decays(1, 1e6), log=True).axes] == ["log"]
    assert [axes.get_yscale() for axes in drawn(decays(1, 1e3, 1e6, 1e9), log=False).axes] == ["linear"] * 2


def test_many_species_are_all_drawn():
    (axes,) = drawn(decays(*range(10, 40))).axes
    assert len(axes.collections[0].get_segments()) == 30


def test_the_solvers_error_is_not_magnified():
    run = lampdsl.loads("state x = 1; state y = 0\nx' = y; y' = -x\nlet energy = x^2 + y^2").simulate(until=9)
    assert drawn(run, "energy").axes[0].get_ylim() == approx((0.95, 1.05))


def test_last_values_are_sorted_and_failures_marked():
    with pytest.warns(LampWarning):
        grid = lampdsl.loads(BLOW_UP).sweep({"a": [0.5, 2, -1], "b": [1]}, last_only=True)
    figure = drawn(grid)
    curve, crosses = figure.axes[0].lines
    assert curve.get_xydata() == approx(np.array([[-1, 0.5], [0.5, 2], [2, math.nan]]), nan_ok=True)
    assert crosses.get_xdata().tolist() == [2]
    assert figure.axes[0].get_xlabel() == "gain (a)"
    assert "b = 1" in figure.get_suptitle()


def test_lines_over_time():
    a = np.geomspace(0.001, 0.5, 10)
    axes, bar = drawn(lampdsl.loads(BLOW_UP).sweep({"a": a})).axes
    assert [line.get_ydata()[-1] for line in axes.lines] == approx(1 / (1 - a))
    assert (bar.get_ylabel(), bar.get_yscale()) == ("gain (a)", "log")


def test_a_heat_map_has_the_first_name_across():
    a, b = np.array([-1, 0, 0.25]), np.array([1, 2])
    axes, _ = drawn(lampdsl.loads(BLOW_UP).sweep({"a": a, "b": b[::-1]})).axes
    assert axes.collections[0].get_array().data == approx(b[:, None] / (1 - a * b[:, None]))
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("gain (a)", "b")


def test_three_varied_names_are_refused():
    grid = lampdsl.loads(BLOW_UP).sweep({"a": [0, -1], "b": [1, 2], "x": [1, 2]})
    with pytest.raises(UsageError, match="E434"):
        grid.plot()


def test_the_same_figure_gives_the_same_bytes_and_leaves_settings_alone(tmp_path):
    before = matplotlib.rcParams.copy()
    for name in ("a.pdf", "b.pdf"):
        save_figure(decays(1, 2).plot(), tmp_path / name)
    assert (tmp_path / "a.pdf").read_bytes() == (tmp_path / "b.pdf").read_bytes()
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_pyplot_is_not_needed():
    script = """import sys, lampdsl
assert lampdsl.loads("state x = 1; x' = 1").simulate(until=1).plot()._repr_png_()[1:4] == b"PNG"
assert "matplotlib.pyplot" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)
