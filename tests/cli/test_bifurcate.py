import json

import pytest

from lampdsl.cli import main


@pytest.fixture
def bifurcate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.lamp").write_text(
        "param h = 0.1 in 0.05..0.5, K = 1\nspecies N = 1\nN' = N * (1 - N / K) - h"
    )
    return lambda words: (main(["bifurcate", "m.lamp", *words.split()]), *capsys.readouterr())


def test_json_with_the_declared_range(bifurcate):
    data = json.loads(bifurcate("--vary h --format json")[1])
    (point,) = data["points"]
    assert (point["kind"], point["value"], point["state"]) == (
        "fold",
        pytest.approx(0.25),
        pytest.approx({"N": 0.5}),
    )
    assert sorted(branch["stability"] for branch in data["branches"]) == ["stable", "unstable"]


def test_a_pipe_gets_the_points_or_the_branches(bifurcate):
    _, points, notes = bifurcate("--vary h=0.1:0.9 --set K=2")
    header, row = (line.split(",") for line in points.splitlines())
    assert (header[:3], float(row[0])) == (["h", "N", "kind"], pytest.approx(0.5))
    assert "Stable from 0.1 to 0.5" in notes
    assert bifurcate("--vary h --branches")[1].startswith("h,N,branch,stability\n")


def test_a_range_with_no_equilibrium(bifurcate, tmp_path):
    status, _, notes = bifurcate("--vary h=1:2:4 --plot none.svg")
    assert (status, (tmp_path / "none.svg").exists()) == (0, True)
    assert "No feasible equilibrium" in notes


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("", "just the name of h"),
        ("--vary k=0:1", "did you mean"),
        ("--vary K", "has no range"),
        ("--vary h=1:0", "the lower first"),
        ("--vary h=0:nan", "finite"),
        ("--vary h=1,2,3", "NAME=LO:HI"),
        ("--vary h=0:1:0.1", "not a step"),
        ("--vary h --vary h", "twice"),
        ("--vary h --set h=1", "both set and varied"),
        ("--vary h --vary K=1:2 --vary N=1:2", "one name or two"),
        ("--vary h --until -1", "after the start"),
    ],
)
def test_a_wrong_call(bifurcate, words, said):
    status, out, errors = bifurcate(words)
    assert (status, out) == (2, "") and said in errors


def test_regimes_are_the_same_on_any_threads(bifurcate):
    one, three = (bifurcate(f"--vary h=0.05:0.5:9 --vary K=1:2:9 --threads {n}") for n in (1, 3))
    assert one == three and "settles" in one[1]
