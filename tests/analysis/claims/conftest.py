import pytest

import lampdsl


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
