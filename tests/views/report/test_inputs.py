"""No way of writing a file replaces what a model or a fit was read from."""

import pickle
from pathlib import Path, PureWindowsPath

import pytest

import lampdsl
from lampdsl.cli import main
from lampdsl.views.report import page

FILES = {
    "model.lamp": 'model Child extends "base.lamp"\nuse "parts.lamp"\n'
    'scenario warm { T = table("warm.csv", "t", "T") }\n',
    "base.lamp": 'param r = 1\ninput T = table("cold.csv", "t", "T")\nspecies N = 1\n'
    "N' = -r * T * N\ntime 0 to 1\n",
    "parts.lamp": "def twice(x) = 2 * x\n",
    "cold.csv": "t,T\n0,1\n1,2\n",
    "warm.csv": "t,T\n0,3\n1,4\n",
}


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    yield lampdsl.load("model.lamp")
    assert {name: (tmp_path / name).read_text() for name in FILES} == FILES


def test_a_report_spares_the_files_of_all_its_models(model, tmp_path, monkeypatch):
    report = pickle.loads(pickle.dumps(lampdsl.report(lampdsl.loads("param a = 1"), model)))
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    for name in FILES:
        with pytest.raises(lampdsl.UsageError, match="E431"):
            report.save(Path("..", name))
    report.save("model.lamp")
    assert Path("model.lamp").read_text("utf-8") == report.html


@pytest.mark.parametrize("name", ["cold.csv", "warm.csv"])
def test_a_result_spares_the_tables(model, name):
    with pytest.raises(lampdsl.UsageError, match="E431"):
        model.simulate().save(name)


@pytest.mark.parametrize("command", ["simulate", "show", "export --to latex", "verify", "report"])
def test_a_command_spares_them(model, command, capsys):
    for name in FILES:
        assert main([*command.split(), "model.lamp", "--out", name]) == 2
        assert "E431" in capsys.readouterr().err


def test_a_fit_spares_its_data(model, capsys):
    Path("data.csv").write_text(text := "t,N\n0,1\n1,0.2\n")
    assert main(["fit", "model.lamp", "data.csv", "--free", "r", "--out", "data.csv"]) == 2
    assert ("E431" in capsys.readouterr().err, Path("data.csv").read_text()) == (True, text)


def test_an_sbml_file_is_spared(tmp_path):
    pytest.importorskip("libsbml", exc_type=ImportError)
    (file := tmp_path / "m.xml").write_text(lampdsl.loads("species N = 1\nN' = -N").export("sbml"))
    with pytest.raises(lampdsl.UsageError, match="E431"):
        lampdsl.report(lampdsl.load(file)).save(file)


def test_models_on_two_drives_share_a_page(monkeypatch):
    paths = {"param a = 1": "C:/lakes/a.lamp", "param b = 1": "D:/b.lamp"}
    monkeypatch.setattr(page, "_path", lambda source: PureWindowsPath(paths[source.text]))
    monkeypatch.setattr(page, "PurePath", PureWindowsPath)
    assert "C:/lakes/a.lamp D:/b.lamp" in lampdsl.report(*map(lampdsl.loads, paths)).html
