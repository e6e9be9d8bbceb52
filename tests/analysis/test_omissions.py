import math

import pytest

import lampdsl

LOGISTIC = "species N = 1; N' = N * (1 - N / 5)\n"


@pytest.mark.parametrize(
    ("text", "words", "value"),
    [
        (LOGISTIC + "at 3 { N = 1 }", "Events are left out", 5),
        (LOGISTIC + "when N > 4 { stop }", "`stop` is left out", 5),
        (LOGISTIC + "noise xi; N' += N * xi", "noise at 0", 5),
        ("species N = 1; next N = N / 2 + lognormal(0, 1)", "draw at its mean", 2 * math.exp(0.5)),
        ("species N = uniform(0, 4), M = 0; flow N -> M @ N; flow M -> N @ M", "initial values", 1),
    ],
)
def test_what_is_left_out_is_said(solve, text, words, value):
    found = solve(text)
    assert found.stable[0]["N"] == pytest.approx(value)
    assert any(words in note for note in found.notes)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (LOGISTIC + "every 1 { N /= 2 }", "E606"),
        (LOGISTIC + "when sin(t) > 0 { N /= 2 }", "E606"),
        ("species N = 1; next N = N / 2 + t", "E601"),
        ("species N = 1; N' = 1 - N(t - 2 - sin(t))", "E601"),
        ("species N = 1; next N = 1 if normal(0, 1) > 0 else 2", "E609"),
    ],
)
def test_what_would_mislead_is_refused(solve, text, code):
    with pytest.raises(lampdsl.LampError, match=code):
        solve(text)


def test_an_input_must_be_held(tmp_path):
    (tmp_path / "food.csv").write_text("year,food\n0,1\n9,2\n")
    (tmp_path / "m.lamp").write_text(
        'input K = table("food.csv", "year", "food")\nspecies N = 1\nN\' = K - N'
    )
    model = lampdsl.load(tmp_path / "m.lamp")
    with pytest.raises(lampdsl.LampError, match="--set K="):
        model.equilibria()
    assert model.equilibria(set={"K": 3})[0]["N"] == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("species N = 9; next N = 2 * N / (1 + N / 50) - 3", "its next value is -3"),
        ("species N = 9; next N = max(0, 2 * N - 3)", None),
        ("species N = 9; step { N -= 3; N = max(N, 0) }", None),
        ("species N = 2; N' = 1 - N(t - 1)", "its rate is -1"),
        ("species N = 2; N' = 1 - integral(exp(-s) * N(t - s), s, 0, inf)", "its rate is -1"),
        ("species N = 2; N' = N * (1 - N(t - 1))", None),
        ("species N = 2; N' = integral(s * exp(-s) * N(t - s), s, 0, inf) - N^2", None),
        ("species J = 9, A = 1; J' = A - J - A(t - 1) / 3; A' = A(t - 1) / 3 - A^2", None),
        (LOGISTIC + "noise xi; N' += xi", "its noise is not 0"),
        (LOGISTIC + "noise xi; N' += sqrt(N) * xi", None),
        ("species N = 9; N' = -1; when N <= 0 { stop }", None),
    ],
)
def test_check_knows_each_kind(text, words):
    found = [warning.message for warning in lampdsl.loads(text).check() if warning.code == "W601"]
    assert [words in message for message in found] == [True] if words else not found
