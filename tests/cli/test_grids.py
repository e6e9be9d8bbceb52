import pytest

from lampdsl.cli.grids import grid
from lampdsl.errors import UsageError


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.7:7", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ("0.3:−0.3:3", [0.3, 0, -0.3]),
        ("0:1:4", [0, 1 / 3, 2 / 3, 1]),
        ("-1e308:1e308:3", [-1e308, 0, 1e308]),
        ("2:2:1", [2]),
        ("1e-3:10:5:log", [0.001, 0.01, 0.1, 1, 10]),
        ("-1:-16:5:log", [-1, -2, -4, -8, -16]),
        (" 5, 1e-2,5", [5, 0.01, 5]),
    ],
)
def test_values_are_the_decimals_meant(text, values):
    assert grid([f"p={text}"])["p"].tolist() == values


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ("p", "NAME=VALUE"),
        ("p=0:1", "count of values is missing"),
        ("p=0:1:0.1", "not a step"),
        ("p=0:10:1", "not a step"),
        ("p=0:1:0", "the count is 0"),
        ("p=0:1:1e15", "limit"),
        ("p=0:1e999999999:3", "not a finite number"),
        ("p=0:1:3:log", "zero"),
        ("p=0:1:3:lin", "only `log`"),
        ("p=1,,2", "missing"),
        ("p=nan", "not a finite number"),
        ("p=1 p=2", "twice"),
        ("\u00b5=1 \u03bc=2", "twice"),
    ],
)
def test_refusals(texts, words):
    with pytest.raises(UsageError, match=words):
        grid(texts.split())
