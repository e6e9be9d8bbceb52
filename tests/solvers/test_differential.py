import pytest

from benchmarks.differential.families import FAMILIES
from benchmarks.differential.judging import case_of, judge


@pytest.mark.parametrize("seed", range(1, 7))
@pytest.mark.parametrize("family", FAMILIES)
def test_a_random_model_is_right_or_flagged(family, seed):
    case = case_of(family, seed)
    for engine in case.engines:
        verdict, reason = judge(case, engine)
        assert verdict in ("right", "warned"), f"{verdict} on {engine}: {reason}\n{case.text}"
