import numpy as np
import pytest
from numpy.testing import assert_allclose


@pytest.mark.parametrize("exponent", [-1 / 2, -1 / 12, 1 / 2])
def test_a_rough_power_is_within_nine_percent(compiled, exponent):
    x = np.geomspace(1e-300, 1e300, 2**17)
    power = compiled(lambda g, a, *_: [g("rough_power", a, exponent)])
    assert_allclose(power(x)[0], x**exponent, rtol=0.09)
