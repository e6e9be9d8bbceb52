import pytest

import lampdsl


def warnings(model):
    return [warning.message for warning in model.check() if warning.code == "W601"]


@pytest.mark.parametrize(
    "text",
    [
        "species N = 10; N' = N * (1 - N / 100) - 5",
        "species N = 1, P = 1; N' = 5 - N - P / 10; P' = P * (1 - P / 1000)",
        "species N = 1, P = 9; N' = P - 2 - N; P' = -P",
        "species N = 1; N' = 0.5 + sin(t) - N; time 0 to 10",
        "species N = 1; state x = 1; N' = x - N; x' = -1 - x",
        "param H = 2; species N = 5; let catch = H if N < 3 else 0; N' = N - catch",
    ],
)
def test_warns(text):
    (message,) = warnings(lampdsl.loads(text))
    assert message.startswith("N can be driven below zero")


@pytest.mark.parametrize(
    "text",
    [
        "state N = 10; N' = -5",
        "param H = 0; species N = 10; N' = N - H",
        "species N = 1; N' = 1 + sin(t) - N",
        "species N = 1; N' = -1 if N > 0 else 0",
        "species N = 1; N' = exp(-N) - 1",
        "species N = 1; N' = N * log(10 / N)",
        "species N = 1, P = 1; N' = 5 - N - P / 10; P' = P * (1 - P / 20)",
        "species S = 9, I = 1; S' = (10 - S) / 5 - S * I; I' = S * I - I",
        "species N = 1; state K = 5; N' = K - N",
        "species F = 1, M = 1; let p = F / (F + M * exp(-F)); F' = p * F; M' = (1 - p) * F - M",
    ],
)
def test_does_not_cry_wolf(text):
    assert warnings(lampdsl.loads(text)) == []


def test_the_misprinted_web(specs):
    assert warnings(lampdsl.load(specs / "food_web/web.lamp")) == []
    assert warnings(lampdsl.load(specs / "resource/lamprey.lamp")) == []
    (message,) = warnings(lampdsl.load(specs / "food_web/as_printed.lamp"))
    assert "-0.08 at S = 0, C = 30" in message
