import pytest

from lampdsl.errors import UsageError
from lampdsl.model.system import TIME, symbol
from lampdsl.model.transforms.variants import variant
from lampdsl.syntax.names import pinned_name


@pytest.fixture(scope="module")
def system(build):
    return build("""
        param K = 10, h = K / 2, n = 2, k = 1
        index i = 1..n; species N[i] = h
        let S = N[1] / K
        def twice(x) = 2 * x
        scenario big { K = 40; S = 1 }
    """)


def test_changes_win_over_the_scenario(system):
    changed = variant(system, "big", {"S": "twice(t) + N[2]", "N[ 1 ]": "K"}).quantities
    assert [changed[name].value for name in ("K", "h", "N[1]", "S")] == [
        *(40, symbol("K") / 2, symbol("K"), 2 * TIME + symbol("N[2]"))
    ]


def test_a_freed_let_follows_a_private_param(system):
    freed = variant(system, "big", free=["S"])
    pin = freed.params[-1]
    assert (pin.name, pin.private, pin.value) == (pinned_name("S"), True, 0)
    assert (freed.lets[0].value, freed.lets[0].private) == (pin.symbol, False)


@pytest.mark.parametrize(
    ("name", "text", "code"),
    [
        *[
            ("KK", "1", "E201"),
            ("N", "1", "E201"),
            ("K", "hh", "E201"),
            ("K", "2h", "E111"),
            ("K", "", "E110"),
        ],
        *[
            ("K", "h", "E205"),
            ("N[1]", "S", "E205"),
            ("K", "S", "E204"),
            ("K", "1/0", "E210"),
            ("n", "3", "E316"),
        ],
        *[("K", "1; param q = 2", "E110"), ("S", "N[k]", "E315"), ("K", "__import__('os')", "E110")],
    ],
)
def test_a_faulty_change_is_a_wrong_call(system, name, text, code):
    with pytest.raises(UsageError, match=code):
        variant(system, changes={name: text})


def test_an_unknown_scenario(system):
    with pytest.raises(UsageError, match="did you mean big"):
        variant(system, "bigg")
