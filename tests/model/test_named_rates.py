"""`X'` as a value, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lampdsl
from lampdsl.model.printing import model_text

LOGISTIC = "param r = 1\nspecies N = 1\nN' = r * N * (1 - N / 10)\ntime 0 to 5\n"


def logistic(t, r=1):
    return 10 / (1 + 9 * np.exp(-r * t))


def test_a_let_reads_the_rates_of_states_and_of_lets(engine):
    lets = "let g = N' / N, v = N', a = v', forced = sin(t) * N, push = forced'"
    run = lampdsl.loads(LOGISTIC + lets).simulate(engine=engine)
    t, n = run.t, logistic(run.t)
    speed = n * (1 - n / 10)
    assert run.columns == ("N", "g", "v", "a", "forced", "push")
    assert_allclose(run["g"], 1 - n / 10, atol=1e-6)
    assert_allclose(run["a"], (1 - n / 5) * speed, atol=1e-5)
    assert_allclose(run["push"], np.cos(t) * n + np.sin(t) * speed, atol=1e-5)


def test_an_event_finds_the_peaks(engine):
    text = "state x = 0, v = 1, last = 0, n = 0\nx' = v\nv' = -x\nwhen x' < 0 { n += 1; last = t }"
    run = lampdsl.loads(text).simulate(until=10, engine=engine)
    assert (run["n"][-1], run["last"][-1]) == pytest.approx((2, 5 * np.pi / 2), rel=1e-6)


def test_families_processes_and_lines_that_go_on():
    text = """index i = 1..3
        species M[i] = 1
        flow M[i] -> @ i * M[i]
        def per_head(X) = X' / X
        let total = sum(M[j]' for j in i), third = per_head(M[3]), two = (M[1]' +
            M[2]')"""
    run = lampdsl.loads(text).simulate(until=1)
    assert [run[name][0] for name in ("total", "third", "two")] == [-6, -3, -3]


def test_a_block_reads_the_rate_afresh():
    text = "state x = 1, before = 0, later = 0\nx' = -x\nat 0 { before = x'; x = 5; later = x' }"
    run = lampdsl.loads(text).simulate(until=1)
    assert (run["before"][0], run["later"][0]) == (-1, -5)


def test_a_rate_may_read_another_and_it_follows_what_is_set():
    model = lampdsl.loads(LOGISTIC + "state food = 9, first = N'\nfood' = -N'\nlet size = N, v = size'")
    run = model.simulate(set={"r": 2, "size": "N^2"})
    assert_allclose(run["food"], 10 - logistic(run.t, 2), atol=1e-5)
    assert (run["first"][0], run["v"][0]) == pytest.approx((1.8, 3.6))


def test_the_rate_of_a_delay_equation():
    run = lampdsl.loads("state x = 1\nx' = -x(t - 1)\nlet v = x'").simulate(until=2, points=9)
    assert_allclose(run["v"], np.where(run.t < 1, -1, run.t - 2), atol=1e-7)


def test_under_jumps_it_is_the_expected_rate():
    text = "species N = 0\nflow -> 2 * N @ 10\nflow N -> @ N\nlet v = N'\nwhen N' < 0 { stop }"
    run = lampdsl.loads(text).simulate(until=100, method="gillespie", runs=50, seed=1)
    assert_allclose(run["v"], 20 - run["N"])
    assert set(run["N"][:, -1]) == {21, 22}


def test_a_state_that_noise_reaches_only_through_another_has_a_rate():
    text = "state x = 0, v = 0\nnoise xi\nx' = v\nv' = xi\nlet speed = x'"
    run = lampdsl.loads(text).simulate(until=1, seed=1, dt=0.1)
    assert_allclose(run["speed"], run["v"])


def test_measures_read_rates():
    claims = [
        "peak(N') ~ 2.5 within 1e-5",
        "fast.N'(0) ~ 1.8 within 1e-9",
        "equilibrium(N') == 0",
        "argmax(N', t in 0..5) ~ log(9) within 1e-5",
    ]
    text = "scenario fast { r = 2 }\n" + "".join(f'claim "{c}": {c}\n' for c in claims)
    assert [verdict.ok for verdict in lampdsl.loads(LOGISTIC + text).verify()] == [True] * 4


def test_it_prints_and_exports(tmp_path):
    model = lampdsl.loads(LOGISTIC + "let q = N'^2")
    assert "let q = N'^2" in model_text(model._program.system)
    assert r"\left(\frac{dN}{dt}\right)^{2}" in model.export("latex")
    (tmp_path / "model.xml").write_text(model.export("sbml"))
    again = lampdsl.load(tmp_path / "model.xml").simulate(until=5)
    assert_allclose(again["q"], model.simulate()["q"], rtol=1e-5)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("x' = y'\ny' = x'", "E205", "x' -> y'"),
        ("let g = x'\nx' = g", "E205", "x' -> g -> x'"),
        ("let g = x'\nx' = g'", "E205", "depends on itself"),
        ("state z = x'\nx' = z", "E205", "depends on itself"),
        ("param a = x'", "E204", "a constant cannot use `x'`"),
        ("param a = 1\nx' = a'", "E250", "a is a param"),
        ("at 1 { let a = 1; x = a' }", "E250", "no state or let of the model"),
        ("next x = x'", "E250", "in a model that steps"),
        ("noise xi\nlet w = 2 * xi\nx' = w\nwhen x' < 0 { stop }", "E251", "x' holds the white noise xi"),
        ("noise xi\nx' = xi\nlet a = x^2, b = a'", "E251", "white noise xi"),
        ("noise xi\nx' = xi\nclaim \"a\": final(x') > 0", "E251", "white noise xi"),
        ("let g = x'\nx' = g(t - 1)", "E205", "depends on itself"),
        ("let g = x', h = 2 * g\ny' = h(t - 1)", "E252", "h uses x'"),
        ('let g = x\'\nclaim "a": final(g(t - 1)) > 0', "E252", "g uses x'"),
        ("let p = x(t - 1), q = p'", "E252", "p uses a past value"),
        ("y' = x'(t - 1)", "E252", "rates of the past"),
        ("let a = x''", "E110", "name the first derivative"),
        ("let a = (x + y)'", "E110", "only a name has a rate"),
        ("let a = x 'size'", "E110", "double quotes"),
        ('claim "a": x\' > 0', "E741", "changes over time"),
    ],
)
def test_a_rate_with_no_value_is_refused(text, code, words):
    with pytest.raises(lampdsl.ModelError) as caught:
        lampdsl.loads(f"state x = 1, y = 1\n{text}")
    found = caught.value.diagnostics[0]
    assert found.code == code and found.span and words in f"{found.message} {found.hint}"
