import numpy as np
import pytest

import lampdsl
from lampdsl.views.style import COLOURS


def drawn(text, *names, **options):
    return lampdsl.loads(text).portrait(*names, **options).axes[0]


def nullcline(axes, index):
    points = np.concatenate([line.get_xydata() for line in axes.lines if line.get_color() == COLOURS[index]])
    return points[np.isfinite(points).all(axis=1)].T


def test_nullclines_and_equilibria():
    axes = drawn("species x = 1, y = 1; x' = x * (2 - x - y); y' = y * (x - 1); time 0 to 20")
    x, y = nullcline(axes, 0)
    assert x * (2 - x - y) == pytest.approx(0, abs=1e-9) and (x == 0).any() and (x > 1).any()
    (stable,) = [
        line for line in axes.lines if line.get_markerfacecolor() == "black" and len(line.get_xdata()) == 1
    ]
    assert stable.get_xydata().tolist() == [[1, 1]]
    assert axes.get_xlim()[1] > 2


def test_a_pole_is_no_nullcline():
    axes = drawn("state x = 2, y = 1; x' = (3 - x) / (x - 1); y' = -y", box={"x": (0, 4)}, until=1)
    assert nullcline(axes, 0)[0] == pytest.approx(3, abs=1e-3)


def test_a_slice_goes_through_the_stable_equilibrium_unless_told():
    text = "species x = 1, y = 1, z = 1; x' = z - x; y' = 1 - y; z' = 3 - z; time 0 to 5"
    assert "z = 3" in drawn(text).get_title()
    assert nullcline(drawn(text, "y", "x", at={"z": 2}), 1)[1] == pytest.approx(2)
