import pickle

import pytest

from lampdsl.model.system import TIME, symbol

N, K, S, r, x = map(symbol, "NKSrx")


def test_a_model(build):
    system = build("""
        N' -= S
        dN/dt = r * N
        N' += t
        let S = half(N) "share"
        def half(t, by = 2) = t / by
        species N = K / 2 "lampreys"; state x = -1
        param r = 1 in 0..K "rate", K = 10
        time -1 to K
        scenario big "more" { K = 20; S = 1, N = 3 }
        model M "a model"
    """)
    assert (system.name, system.doc, system.time) == ("M", "a model", (-1, K))
    assert [(p.name, p.value, p.range, p.doc) for p in system.params] == [
        ("r", 1, (0, K), "rate"),
        ("K", 10, None, ""),
    ]
    assert [(s.value, s.rate, s.is_species) for s in system.states] == [
        (K / 2, r * N - S + TIME, True),
        (-1, 0, False),
    ]
    assert system.states[0].rate_span.text == "dN/dt"
    assert system.lets[0].value == N / 2
    assert [(c.name, c.value) for c in system.scenarios[0].changes] == [("K", 20), ("S", 1), ("N", 3)]
    assert pickle.loads(pickle.dumps(system)) == system


def test_names_are_compared_in_one_spelling(build):
    system = build("param \u00b5 = 1, e\u0301 = 2, K₁ = 3, K1 = 4; let y = \u03bc + \u00e9 + K₁ + K1")
    assert system.lets[0].value.free_symbols == {param.symbol for param in system.params}


def test_a_declaration_hides_a_built_in(build):
    system = build("param pi = 3; def exp(x) = x; let y = exp(pi) + math.exp(0)")
    assert system.lets[0].value == symbol("pi") + 1


def test_one_run_reports_each_fault_once_and_nothing_that_follows_from_it(faults):
    found = faults(
        "param a = 2b\nspecies N = a + q + w\nN' = N\nN' = 1\nlet c = d; let d = c\nparam p = N\nz' = u"
    )
    assert [(fault.span.line, fault.code) for fault in found] == [
        *[(1, "E111"), (2, "E201"), (2, "E201"), (4, "E202")],
        *[(5, "E205"), (6, "E204"), (7, "E201"), (7, "E201")],
    ]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("let a = 2", "E202"),
        ("def a(y) = y", "E202"),
        ("param t = 1", "E117"),
        ("time 0 to x", "E204"),
        ("time 0 to 1; time 0 to 2", "E202"),
        ("time 1 to 1", "E213"),
        ("time 0 to inf", "E213"),
        ("species N = 1 in 0..2", "E213"),
        ("state y = inf", "E212"),
        ("def f(y) = z", "E201"),
        ("def f(y) = 1; x' = f(z)", "E201"),
        ("def f(y) = g(y); def g(y) = f(y); x' = f(1)", "E207"),
        ("process p(X) { X' += z }", "E201"),
        ("scenario s { b = 1 }", "E201"),
        ("scenario s { a = t }", "E204"),
        ("scenario s { a = 2; a = 3 }", "E202"),
        ("let b = x; scenario s { x = b }", "E205"),
        ("scenario s { a = 2 }; scenario s { a = 3 }", "E202"),
    ],
)
def test_refusals(faults, text, code):
    assert [fault.code for fault in faults(f"param a = 1; state x = a\n{text}")] == [code]


def test_warnings(build):
    system = build("""
        param lone = 1, feeds_idle = 1, idle = feeds_idle, in_scenario = 1, in_dead_branch = 1, r = 1
        index i = 1..2; param partly[i] = 1
        species N = partly[1]; species M = 1
        N' = r if true else in_dead_branch
        scenario same { r = 1; idle = 2 }
        scenario other { r = in_scenario }
    """)
    assert [(warning.code, warning.span.text) for warning in system.warnings] == [
        *[("W201", "lone"), ("W201", "feeds_idle"), ("W201", "idle"), ("W202", "M"), ("W203", "same")]
    ]


def test_long_things_work(build):
    assert (
        build("state x = 1; x' = " + " + ".join(f"{i} * x" for i in range(5000))).states[0].rate
        == 12497500 * x
    )
    assert len(build("let a0 = t\n" + "".join(f"let a{i + 1} = a{i}\n" for i in range(3000))).lets) == 3001
    arms = build("let y = " + "".join(f"{i} if t < {i} else " for i in range(80)) + "-1").lets[0].value
    assert arms.xreplace({TIME: 70}) == 71
    assert build("let y = " + "(" * 2000 + "t" + ")" * 2000).lets[0].value == TIME


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("let y = " + "-" * 5000 + "t", "E120"),
        ("let y = " + "t^" * 5000 + "t", "E120"),
        ("let y = " + " * ".join(["1e300"] * 5000), "E211"),
        ("process p() {" * 50, "E120"),
        (
            "def f0(x) = x\nlet y = f30(t)"
            + "".join(f"\ndef f{i + 1}(x) = f{i}(x) + f{i}(1)" for i in range(30)),
            "E209",
        ),
        ("index i = 1..1e9", "E314"),
        ("index n = 1..1000; let y = sum(1 for i in n, j in n, k in n)", "E314"),
    ],
    ids=range(7),
)
def test_limits(faults, text, code):
    assert [fault.code for fault in faults(text)] == [code]
