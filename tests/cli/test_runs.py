import json
import math

import pytest
from pytest import approx

import lampdsl
from lampdsl.cli import console
from lampdsl.formats.tabular import Table


def test_a_pipe_gets_the_very_floats_of_the_python_call(call):
    done = call("simulate decay.lamp")
    assert (done.status, done.header, done.err) == (0, "t,N,loss", "")
    assert done.column("N") == lampdsl.load("decay.lamp").simulate()["N"].tolist()
    assert done.column("N") == approx([8 * math.exp(-i / 100) for i in range(201)])


def test_options_reach_the_run(call):
    done = call("simulate decay.lamp --scenario slow --set N=2*k --from -1e0 --until 1 --every 1")
    assert done.column("t") == [-1, 0, 1]
    assert done.column("N") == approx([1, math.exp(-0.5), math.exp(-1)])
    assert call("simulate decay.lamp --method euler --dt 0.5 --points 3").column("N") == approx([8, 2, 0.5])


def test_a_terminal_gets_a_short_table(call, monkeypatch):
    monkeypatch.setattr(console, "is_terminal", lambda stream: True)
    lines = call("simulate decay.lamp").out.splitlines()
    assert lines[0].split() == ["t", "N", "loss"]
    assert len(lines) < 24
    assert "of 201 rows" in lines[-1]
    assert len(call("simulate decay.lamp --format table").out.splitlines()) == 202


def test_columns(call):
    assert call("simulate decay.lamp --columns loss,k").header == "t,loss,k"


def test_sweep_rows_go_by_member_then_time(call):
    done = call("sweep decay.lamp --vary k=0,1 --vary N=1:3:3 --all-times --points 2")
    assert done.header == "k,initial(N),t,N,loss"
    assert done.column("k") == [0] * 6 + [1] * 6
    assert done.column("initial(N)") == [1, 1, 2, 2, 3, 3] * 2
    assert done.column("N") == approx(
        [n * math.exp(-k * t) for k in (0, 1) for n in (1, 2, 3) for t in (0, 2)]
    )


def test_a_varied_let_stands_once(call):
    done = call("sweep decay.lamp --vary loss=1,2")
    assert done.header == "loss,t,N"
    assert done.column("N") == approx([6, 4])


def test_failed_members(call, folder):
    (folder / "blow.lamp").write_text("param a = 1\nstate x = 1\nx' = a * x^2\ntime 0 to 1")
    done = call("sweep blow.lamp --vary a=0.5,2 --format json")
    assert done.status == 0
    assert json.loads(done.out) == {"a": [0.5, 2], "t": [1, 1], "x": [approx(2), None]}
    assert done.err.count("warning W") == 1
    assert call("sweep blow.lamp --vary a=2,3 --out all.csv").status == 1
    assert not (folder / "all.csv").exists()


@pytest.mark.parametrize(
    ("option", "start"),
    [
        ("--out a.CSV", b"t,N,loss\n"),
        ("--out a.tsv", b"t\tN\tloss\n"),
        ("--out a.json", b"{"),
        ("--format csv --out a.dat", b"t,N,loss\n"),
        ("--plot a.png", b"\x89PNG"),
        ("--plot a.pdf", b"%PDF"),
        ("--plot a.svg", b"<?xml"),
    ],
)
def test_files_by_extension(call, folder, option, start):
    done = call(f"simulate decay.lamp {option}")
    assert (done.status, done.err) == (0, "")
    assert (done.out == "") == ("--out" in option)
    assert (folder / option.split()[-1]).read_bytes().startswith(start)


@pytest.mark.parametrize(
    "option",
    [
        "--out a.xlsx",
        "--out absent/a.csv",
        "--out .",
        "--out decay.lamp --format csv",
        "--out a.csv --format json",
        "--out a.svg --format csv --plot a.svg",
        "--plot a.csv",
        "--vary N=1,2 --vary loss=1,2 --plot a.png",
    ],
)
def test_outputs_are_checked_before_the_work(call, folder, monkeypatch, option):
    monkeypatch.setattr(lampdsl, "load", lambda path: pytest.fail("the work began"))
    assert call(f"sweep decay.lamp --vary k=1,2 {option}").status == 2
    assert [file.name for file in folder.iterdir()] == ["decay.lamp"]


def test_an_interrupt_leaves_the_old_file(call, folder, monkeypatch):
    def interrupt(table):
        raise KeyboardInterrupt

    (folder / "run.csv").write_text("old")
    monkeypatch.setattr(Table, "blocks", interrupt)
    assert call("simulate decay.lamp --out run.csv").status == 130
    assert sorted(file.name for file in folder.iterdir()) == ["decay.lamp", "run.csv"]
    assert (folder / "run.csv").read_text() == "old"


def test_a_summary_with_nothing_varied_goes_to_a_pipe(call, folder):
    (folder / "coin.lamp").write_text("state x = 0\nnext x = bernoulli(0.5)")
    done = call("simulate coin.lamp --until 1 --runs 2000 --summary --seed 1")
    assert done.column("mean(x)") == pytest.approx([0, 0.5], abs=0.05)


def test_the_table_of_a_model_with_any_ending_is_spared(call, folder):
    (folder / "m.txt").write_text(
        'input food = table("a.csv", "t", "x")\nspecies N = 1\nN\' = food\ntime 0 to 1'
    )
    (folder / "a.csv").write_text("t,x\n0,1\n1,2\n")
    assert call("simulate m.txt -o a.csv").status != 0
    assert (folder / "a.csv").read_text() == "t,x\n0,1\n1,2\n"
