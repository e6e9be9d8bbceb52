"""Files that another program holds open, and names that Windows or NetCDF's library cannot use."""

import errno
import os
import tempfile
from pathlib import Path

import netCDF4
import pytest

import lampdsl
from lampdsl.cli import main
from lampdsl.formats import netcdf
from lampdsl.formats.files import check_writable, write_file
from lampdsl.runtime import windows

pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

DECAY = "species N = 8\nN' = -N\ntime 0 to 1"


@pytest.fixture
def held(monkeypatch):
    """The files that a spreadsheet has open: as on Windows, they can be neither moved nor replaced."""
    files, replace = set(), Path.replace

    def refusing(source, target):
        if files & {source, target}:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    return files


def test_an_open_file_is_refused_before_the_work(tmp_path, held, monkeypatch, capsys):
    (tmp_path / "m.lamp").write_text(DECAY)
    (out := tmp_path / "run.csv").write_text("old")
    held.add(out)
    monkeypatch.setattr(lampdsl.Model, "_parts", lambda *_, **__: pytest.fail("the work has begun"))
    assert main(["simulate", str(tmp_path / "m.lamp"), "--out", str(out)]) == 2
    assert "open in another program" in capsys.readouterr().err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["m.lamp", "run.csv"]


def test_the_check_leaves_a_file_as_it_is(tmp_path):
    (out := tmp_path / "run.csv").write_text("old")
    os.utime(out, (1000, 1000))
    check_writable(out)
    assert (out.read_text(), out.stat().st_mtime) == ("old", 1000)


def test_a_result_is_kept_if_its_file_is_opened_during_the_work(tmp_path, held):
    def chunks():
        yield b"new"
        held.add(tmp_path / "run.csv")

    before = {"run.csv": "old", "run (2).csv": "older"}
    for name, text in before.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(lampdsl.UsageError, match=r"(?s)open in another program.*kept as .*run \(3\)\.csv"):
        write_file(tmp_path / "run.csv", chunks())
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == before | {"run (3).csv": "new"}


def test_a_virus_scanner_is_waited_for(tmp_path, held, monkeypatch):
    held.add(out := tmp_path / "run.csv")
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.setattr(windows.time, "sleep", lambda seconds: held.clear())
    write_file(out, [b"new"])
    assert out.read_text() == "new"


@pytest.mark.parametrize(
    "name", ["run 12:30.csv", "a|b.csv", "nul.csv", "Aux.run.csv", "com1.png", "a" * 256]
)
def test_a_name_that_windows_forbids_is_refused_before_the_work(tmp_path, monkeypatch, name):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    check_writable(tmp_path / "control.csv")
    with pytest.raises(lampdsl.UsageError, match=r"E431.*Windows"):
        check_writable(tmp_path / name)


@pytest.fixture
def code_page(monkeypatch):
    """NetCDF's library as on Windows, where it reads the bytes of a name as Windows-1252."""
    dataset = netCDF4.Dataset

    def legacy(name, mode, encoding="utf-8"):
        return dataset(os.fspath(name).encode(encoding).decode("cp1252"), mode)

    monkeypatch.setattr(netcdf, "_encoding", lambda: "cp1252")
    monkeypatch.setattr(netCDF4, "Dataset", legacy)


def first_value(file):
    with netCDF4._netCDF4.Dataset("in memory", memory=file.read_bytes()) as dataset:
        return dataset["N"][0]


@pytest.mark.parametrize("name", ["José", "数据"])
def test_netcdf_is_written_under_any_folder(tmp_path, code_page, name):
    (folder := tmp_path / name).mkdir()
    lampdsl.loads(DECAY).simulate().save(folder / "β.nc")
    assert [file.name for file in folder.iterdir()] == ["β.nc"]
    assert first_value(folder / "β.nc") == 8


def test_netcdf_needs_one_name_that_it_can_use(tmp_path, code_page, monkeypatch):
    (folder := tmp_path / "数据").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    result = lampdsl.loads(DECAY).simulate()
    with pytest.raises(lampdsl.UsageError, match="plain ASCII"):
        result.save(folder / "run.nc")
    assert not list(folder.iterdir())

    (tmp_path / "SHORT~1").symlink_to(folder)
    monkeypatch.setattr(windows, "short_path", lambda path: tmp_path / "SHORT~1")
    result.save(folder / "run.nc")
    assert first_value(folder / "run.nc") == 8
