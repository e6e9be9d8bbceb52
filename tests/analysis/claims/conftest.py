import pytest

import lampdsl
from lampdsl.analysis.claims.measurer import Measurer
from lampdsl.analysis.claims.run_cache import Runs
from lampdsl.model.study.claims import read_measure


@pytest.fixture
def judge():
    def judge(model, condition, word="claim", **options):
        (verdict,) = lampdsl.loads(f'{model}\n{word} "it": {condition}').verify(**options)
        return verdict

    return judge


@pytest.fixture
def value(judge):
    def value(model, measure):
        verdict = judge(model, f"{measure} < inf")
        assert verdict.values, verdict.evidence
        return verdict.values[0].value

    return value


@pytest.fixture
def sweep():
    def sweep(model, measure, **values):
        program = lampdsl.loads(model)._program
        return Measurer(Runs(program)).batch(read_measure(program.system, measure).value, values)[0]

    return sweep
