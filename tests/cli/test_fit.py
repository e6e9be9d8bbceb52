import json
import math

import pytest

FIT = "fit decay.lamp counts.csv --free k --free N --scale log --starts 16"


@pytest.fixture(autouse=True)
def counts(folder):
    """The logarithms lie on a line, but for errors that sum to nothing, weighted by time or not."""
    rows = [f"{t},{16 * 0.5**t * math.exp(error)!r}" for t, error in enumerate([0.1, -0.1, -0.1, 0.1])]
    (folder / "counts.csv").write_text("\n".join(["day,n", *rows]))


def test_a_pipe_gets_the_estimates_and_the_terminal_the_rest(call):
    done = call(FIT)
    assert done.header == "name,estimate,low,high,standard_error"
    assert done.column("estimate") == pytest.approx([math.log(2), 16])
    assert "scenario fitted { k = 0.69314718; N = 16 }" in done.err


def test_json_and_the_figure(call, folder):
    found = json.loads(call(f"{FIT} --format json --plot fit.svg").out)
    reach = 4.302653 * math.sqrt(0.02 / 5)
    assert found["intervals"]["k"] == pytest.approx([math.log(2) - reach, math.log(2) + reach])
    assert found["columns"] == {"t": "day", "N": "n"}
    assert all(words in (folder / "fit.svg").read_text() for words in ("survivors", "log(data / fit)"))


def test_residuals(call):
    assert call(f"{FIT} --residuals").column("residual") == pytest.approx([0.1, -0.1, -0.1, 0.1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "--free k,N"),
        ("--free K", "did you mean k"),
        ("--free k=2", "--set"),
        ("--free k --column N", "NAME=VALUE"),
        ("--free k --where day=9", "no row"),
        ("--free k --starts 0", "whole number"),
        ("--free k,N --until 1", "more values"),
        ("--free k --method gillespie", "random"),
        ("--free k --out counts.csv", "counts.csv"),
    ],
)
def test_wrong_calls(call, options, words):
    done = call(f"fit decay.lamp counts.csv {options}")
    assert (done.status != 0, done.out) == (True, "")
    assert words in done.err
