import pytest

from lampdsl.model.system import symbol

INDICES = "index age = 1..3; index lake = [north, south]\n"


def values(system):
    return {name: quantity.value for name, quantity in system.quantities.items()}


def test_declarations(build):
    system = build(
        INDICES
        + """
        let a[lake, age] = [[1, 2, 3], 4]
        let b[age] = 10 * age
        let c[k, i] = [[1, 2], [3, 4]] for i in lake, k in 0..1
        let d[lake, lake] = [[0, 1], [2, 0]]
        let e[i, j] = i == north for i in lake for j in lake if i < j
    """
    )
    assert list(values(system).items()) == [
        *zip([f"a[{i},{k}]" for i in ("north", "south") for k in (1, 2, 3)], [1, 2, 3, 4, 4, 4], strict=True),
        *[("b[1]", 10), ("b[2]", 20), ("b[3]", 30)],
        *[("c[0,north]", 1), ("c[1,north]", 3), ("c[0,south]", 2), ("c[1,south]", 4)],
        *[("d[north,north]", 0), ("d[north,south]", 1), ("d[south,north]", 2), ("d[south,south]", 0)],
        ("e[north,south]", 1),
    ]


@pytest.mark.parametrize(
    "equations",
    [
        "N[1]' = -N[1]; N[a]' = N[a - 1] - N[a] for a in 2..3",
        "N[age]' = (N[age - 1] if age > 1 else 0) - N[age]",
        "flow N[age] -> @ N[age]; flow -> N[a + 1] @ N[a] for a in age if a < 3",
        "use ecology; maturation(N[a], N[a + 1], 1) for a in 1..2; mortality(X, 1) for X in [N[3]]",
        "process p(X, I) { X[i]' = sum(X[j] for j in I if j == i - 1) - X[i] for i in I }; p(N, age)",
    ],
)
def test_ways_to_write_a_chain(build, equations):
    n1, n2, n3 = (symbol(f"N[{age}]") for age in (1, 2, 3))
    system = build(f"{INDICES}species N[age] = 1\n{equations}")
    assert [state.rate for state in system.states] == [-n1, n1 - n2, n2 - n3]


def test_a_label_may_share_its_name_with_a_quantity(build):
    system = build("index k = [H, L]; state H = 1; state L = 2; let w[k] = k == H; let y = w[L] + (H < L)")
    assert [let.value for let in system.lets[:2]] == [1, 0]
    assert {s.name for s in system.lets[2].value.free_symbols} == {"w[L]", "H", "L"}


def test_a_param_that_sizes_a_family_is_fixed(build):
    base = "param n = 2, m = 1; index i = 1..n; let y[i] = y[i + 1] * m if i < n else 0"
    assert [(p.fixed, p.private) for p in build(base).params] == [(True, True), (False, False)]
    assert len(build('model extends "base.lamp"; override param n = 5', base=base).lets) == 5


def test_an_overridden_index_resizes_its_families(build):
    base = "index lake = [a, b]; let x[lake] = [1, 2]; let y[lake] = 0"
    text = """
        model extends "base.lamp"
        override index lake = [a, b, c]
        override let x[lake] = [4, 5, 6], y[b] = 1
    """
    assert list(values(build(text, base=base)).values()) == [4, 5, 6, 0, 1, 0]


def test_a_family_of_calls_and_a_scenario_over_it(build):
    system = build(
        INDICES + "process p() { param k = 1 }; site[lake]: p(); scenario s { site[lake].k = [2, 3] }"
    )
    assert [(c.name, c.value) for c in system.scenarios[0].changes] == [
        ("site[north].k", 2),
        ("site[south].k", 3),
    ]


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("let y = N[4]", "E311"),
        ("let y = N[north]", "E311"),
        ("let y = N[1, 1]", "E311"),
        ("let y = N", "E310"),
        ("let y = N[1.5]", "E313"),
        ("let y = N[t]", "E315"),
        ("let y = N[age]", "E208"),
        ("let y[lake] = lake", "E208"),
        ("let y[agee] = 1", "E201"),
        ("let y[age] = [1, 2]", "E312"),
        ("let y[lake, age] = [[1, 2, 3], [1]]", "E312"),
        ("let y = [1, 2]", "E312"),
        ("let y = 1 for a in age", "E202"),
        ("let N = 1", "E202"),
        ("let y = sum(a for a in N)", "E313"),
        ("N[1]' = a for a in age", "E202"),
        ("index none = 3..1; let y[none] = 1; let z = y[1]", "E313"),
    ],
)
def test_refusals(faults, text, code):
    assert [fault.code for fault in faults(f"{INDICES}species N[age] = 1\n{text}")] == [code]
