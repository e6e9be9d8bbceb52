"""Sensitivities of spikes that lie between any samples."""

import pytest

import lampdsl

SPIKES = lampdsl.loads("""param a = 1 in 1..2, K = 2 in 1.9..2.1
species N = 1
let z = N * (1 + a * exp(-((t - 500.1) / 0.01)^2))
let bell = a * K * exp(-((N - 1.5) / 1e-4)^2)
N' = N * (1 - N / K)
time 0 to 1000""")


# The bell lasts for a time in proportion to 1 / N' = K / (1.5 (K − 1.5)).
@pytest.mark.parametrize(
    ("of", "a", "k"), [("peak(z)", 0.5, 1), ("peak(bell)", 1, 1), ("average(bell)", 1, -2)]
)
def test_elasticities(of, a, k):
    assert dict(SPIKES.sensitivity(of).elasticities) == pytest.approx({"a": a, "K": k}, abs=1e-5)


def test_sobol_indices():
    found = SPIKES.sensitivity("peak(z)", global_=True, samples=128)
    assert found.mean == pytest.approx(5, rel=1e-3)
    # The peak is K (1 + a), a product of two uniform factors.
    assert found.first["a"] == pytest.approx(4 / (4 + 0.04 * 6.25 + 0.04 / 12), abs=0.03)


def test_a_doubt_of_any_point_is_noted():
    model = lampdsl.loads("param a = 1 in 0.5..2\nstate x = 0\nx' = a\ntime 0 to 1")
    found = model.sensitivity("log(peak(tan(x)))", global_=True, samples=16)
    assert any("could not be assured" in note for note in found.notes)
