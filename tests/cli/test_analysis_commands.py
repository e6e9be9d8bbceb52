import json

import pytest


@pytest.fixture(autouse=True)
def logistic(folder):
    (folder / "m.lamp").write_text("param K = 4\nspecies N = 1\nN' = N * (1 - N / K)", encoding="utf-8")


def test_a_pipe_gets_csv_and_the_proof_goes_to_standard_error(call):
    done = call("equilibria m.lamp --set K=7")
    assert done.column("N") == [0, 7] and done.column("eigenvalue1_re") == [1, -1]
    assert "no others" in done.err


def test_json(call):
    data = json.loads(call("equilibria m.lamp --symbolic --format json").out)
    assert data["complete"] and data["families"] == []
    assert data["equilibria"][1].items() >= {"state": {"N": 4}, "eigenvalues": [[-1, 0]]}.items()
    assert data["formulas"][1]["state"] == {"N": "K"}


def test_closed_forms_in_a_pipe(call):
    assert "N = K" in call("equilibria m.lamp --symbolic").out
    assert "N &= K" in call("equilibria m.lamp --latex").out


def test_invade(call):
    assert call("invade m.lamp").column("growth_rate") == [1]


def test_portrait(call, folder):
    assert call("portrait m.lamp").status == 0
    assert (folder / "m_portrait.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "line",
    [
        "equilibria m.lamp --symbolic --format csv",
        "equilibria m.lamp --box N=1",
        "invade m.lamp --time-limit 0",
        "portrait m.lamp K",
        "portrait m.lamp N N",
        "portrait m.lamp --at N=1",
    ],
)
def test_wrong_calls(call, line):
    done = call(line)
    assert done.status == 2 and "E610" in done.err
