import re
import shlex
from pathlib import Path

import pytest

import lampdsl
from lampdsl.cli import main
from lampdsl.errors.catalogue import entries, entry


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(item, text):
        monkeypatch.chdir(tmp_path)
        for name, content in {**item.files, "model.lamp": text}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(item.written_out(content), encoding="utf-8")
        return main(shlex.split(item.written_out(item.command))), capsys.readouterr().err

    return run


@pytest.mark.parametrize("item", [item for item in entries() if item.example], ids=lambda item: item.code)
def test_the_example_gives_its_code(item, run):
    status, errors = run(item, item.example)
    assert f"{item.code}:" in errors
    assert (status == 0) == item.code.startswith("W")


@pytest.mark.parametrize("item", [item for item in entries() if item.fixed], ids=lambda item: item.code)
def test_the_fixed_example_passes(item, run):
    status, errors = run(item, item.fixed)
    assert status == 0, errors
    assert item.code not in errors


def test_the_catalogue_holds_each_code_of_the_source_once_and_no_other():
    files = Path(lampdsl.__file__).parent.rglob("*.py")
    used = {code for file in files for code in re.findall(r'"([EW]\d{3})"', file.read_text(encoding="utf-8"))}
    assert [item.code for item in entries()] == sorted(used)


def test_lookup():
    assert entry("e201").title == "Unknown name"
    assert entry("E999") is None
