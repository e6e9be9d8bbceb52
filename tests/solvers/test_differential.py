import pytest

from benchmarks.differential.families import FAMILIES
from benchmarks.differential.judging import case_of, judge
from lampdsl.solvers.ode.scipy.progress import Pace


@pytest.mark.parametrize("seed", range(1, 7))
@pytest.mark.parametrize("family", FAMILIES)
def test_a_random_model_is_right_or_flagged(family, seed):
    case = case_of(family, seed)
    for engine in case.engines:
        verdict, reason = judge(case, engine)
        assert verdict in ("right", "warned"), f"{verdict} on {engine}: {reason}\n{case.text}"


def test_lsoda_takes_long_steps_once_a_fast_flow_has_run_dry(monkeypatch):
    def is_too_slow(self, steps, t):
        assert steps < 20_000
        return False

    monkeypatch.setattr(Pace, "is_too_slow", is_too_slow)
    assert judge(case_of("compartments", 89), "scipy")[0] == "right"
