import csv
import io
import json

import pytest

from lampdsl.cli import main

MODEL = "species N = 1\nN' = N * (1 - N / 5)\ntime 0 to 50\n"
TRUE, FALSE = 'claim "five": final(N) ~ 5 within 0.1\n', 'claim "six": final(N) ~ 6 within 0.1\n'


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    def call(line, **files):
        monkeypatch.chdir(tmp_path)
        (tmp_path / "specs").mkdir(exist_ok=True)
        for name, text in files.items():
            (tmp_path / "specs" / f"{name}.lamp").write_text(MODEL + text)
        return main(line.split()), *capsys.readouterr()

    return call


def test_each_line_has_the_verdict_the_statement_and_the_values(call):
    status, shown, _ = call("verify specs", a=TRUE + FALSE.replace("claim", "disputed"), b="")
    lines = ["specs/a.lamp", "  holds     five: final(N) = 5", "  refuted   six: final(N) = 5", ""]
    assert (status, shown.splitlines()) == (0, [*lines, "1 holds, 1 refuted"])


def test_json_and_csv_have_every_claim(call):
    status, shown, _ = call("verify specs --format json", a=TRUE, b=FALSE)
    found = [(c["file"], c["text"], c["kind"], c["ok"]) for c in json.loads(shown)["claims"]]
    assert found == [("specs/a.lamp", "five", "claim", True), ("specs/b.lamp", "six", "claim", False)]
    rows = csv.DictReader(io.StringIO(call("verify specs --format csv")[1]))
    assert (status, [row["verdict"] for row in rows]) == (1, ["holds", "fails"])


def test_a_faulty_file_fails_and_hides_no_other(call):
    status, shown, errors = call("verify specs --format json", a='claim "x": final(M) > 1', b=TRUE)
    document = json.loads(shown)
    assert (status, document["ok"], document["unread"], len(document["claims"])) == (
        1,
        False,
        ["specs/a.lamp"],
        1,
    )
    assert "unknown name M" in errors


@pytest.mark.parametrize(
    "line", ["verify specs --runs 2", "verify specs --seed -1", "verify none.lamp", "figures specs -o a.png"]
)
def test_a_wrong_call(call, line):
    assert call(line, a=TRUE)[0] == 2


def test_figures_are_numbered_within_the_folders_tree(call, tmp_path):
    assert call("figures . -o out --format svg", a='figure "one": N\nfigure "two": N^2')[0] == 0
    assert sorted(path.name for path in (tmp_path / "out" / "specs").iterdir()) == ["a-1.svg", "a-2.svg"]
