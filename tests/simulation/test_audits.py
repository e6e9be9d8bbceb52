import math
import warnings

import pytest

import lampdsl


def run(text, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lampdsl.LampWarning)
        return lampdsl.loads(text).simulate(**{"until": 6, "points": 2, **options})


def codes(result):
    return [warning.code for warning in result.warnings]


DIPPING = "state x = 1, y = 0\nx' = -sin(t)\n"


@pytest.mark.parametrize(
    "line", ["y' = 1 if sqrt(x) > 0.5 else 0", "when log(x) > 2 { y = 1 }", "let z = 1 if log(x) > 2 else 3"]
)
def test_a_nan_in_a_condition_is_found_between_the_outputs(engine, line):
    (warning,) = run(DIPPING + line, engine=engine).warnings
    assert (warning.code, warning.span.line) == ("W505", 3)
    assert warning.message.endswith(f"t = {math.pi / 2:.6g}")


def test_the_condition_is_still_false():
    result = run(
        "species N = 0, P = 0\nstate y = 0\nstep { if N / (N + P) < 0.5 { y += 1 } else { y -= 1 } }"
    )
    assert (result["y"][-1], codes(result)) == (-6, ["W505"])


@pytest.mark.parametrize(
    "text",
    [
        "noise w\nstate x = 0.1, y = 0\nx' = w - 1\ny' = 1 if sqrt(x) > 1 else 0",
        "species N = 0, y = 0\nN' = N\ny' = 1 if N * log(N) < 1 else 0",
        "param K = 0\nspecies N = 0, y = 0\nN' = N\ny' = 1 if N / K > 1 else 0",
        "param a = -1\nspecies N = 1\nN' = 1 if sqrt(a * N) > 1 else 0",
        "param a = -1\nstate x = 1 if sqrt(a) > 1 else 2\nx' = 1",
        "agents F = 5 {\ntrait a = 6\ntrait b = 0\nstep { a -= 1 }\n}\nlet n = count(F where b / a > 1)",
        "species N = 0, y = 0\nN' = N\nevery 2 { y = 1 if y / (N + y) > 0.5 else 0 }",
    ],
)
def test_every_kind_of_model_is_watched(text):
    assert codes(run(text, seed=1)) == ["W505"]


@pytest.mark.parametrize("method", ["gillespie", "tau-leap"])
def test_it_counts_the_runs_that_die_out(method):
    text = (
        "species M = 3, F = 3, C = 0\nflow M -> @ M\nflow F -> @ F\nflow -> C @ 1 if M / (M + F) > 0.5 else 0"
    )
    result = run(text, until=3, method=method, runs=200, seed=1)
    extinct = ((result["M"] + result["F"])[:, -1] == 0).sum()
    assert 0 < extinct < 200
    assert f"in {extinct} of 200 runs" in result.warnings[0].message


@pytest.mark.parametrize(
    "condition",
    [
        "x > 0 and sqrt(x) > 0.5",
        "sqrt(x) > 0.5 and x > 0",
        "x < 0 or log(x) > 0",
        "sqrt(x + 2) > 0.5",
        "(sqrt(x) if x > 0 else 0) > 0.5",
    ],
)
def test_a_guarded_condition_gives_no_warning(condition):
    assert codes(run(f"{DIPPING}y' = 1 if {condition} else 0")) == []


SHRINKING = "next a = (0.1 if t < 20 else 10) * (exp(a) - 1 / (1 + a)) / 2"


def test_a_cancellation_that_remains_is_reported():
    (warning,) = run(f"species a = 0.1\n{SHRINKING}", until=40).warnings
    assert (warning.code, warning.span.line) == ("W506", 2)
    assert codes(run("state x = 1e-7\nx' = 0\nlet z = (x - sin(x)) / x^3")) == ["W506"]


@pytest.mark.parametrize(
    "text",
    [f"species a = 0\n{SHRINKING}", "state x = -3, y = 0\nx' = 1\ny' = x - sin(x)\nlet z = x - sin(x)"],
)
def test_one_that_does_no_harm_is_not(text):
    assert codes(run(text, points=7)) == []


LOGISTIC = "param K = 100\nspecies N = 1\nstate y = 0\nN' = N * (1 - N / K)\n"


@pytest.mark.parametrize(
    "line",
    [
        "when N > K { y = 1 }",
        "when N >= 100 { stop }",
        "y' = 1 if N > K else 0",
        "let room = K - N\nwhen room <= 0 { y = 1 }",
    ],
)
def test_a_threshold_that_is_only_approached(engine, line):
    assert "W507" in codes(run(LOGISTIC + line, until=100, engine=engine))


@pytest.mark.parametrize(
    "text",
    [
        LOGISTIC + "when N > 0.999 * K { stop }",
        LOGISTIC + "y' = 1 if N > K / 2 else 0",
        LOGISTIC.replace("N = 1", "N = K") + "when N > K { y = 1 }",
        "species N = 1\nN' = 7 if N < 100 else 0\nlet full = N >= 100",
    ],
)
def test_a_threshold_that_is_crossed_or_met_exactly(engine, text):
    assert codes(run(text, until=100, engine=engine)) == []
