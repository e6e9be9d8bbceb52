"""Streamed results, and the layout of Parquet and NetCDF files."""

import base64
import importlib.metadata
import json
import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pandas
import pyarrow.parquet
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lampdsl
from lampdsl.cli import main
from lampdsl.simulation import chunking, summary, timeline

pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")

BASE = 'param k = 1 "decay rate"\nspecies N = 8 "survivors"\nN\' = -k * N\nscenario still { N = 0 }\n'
MAIN = 'model Decay extends "parts/base.lamp"\ninput T = table("t.csv", "t", "T")\nlet β = T * N\n'
TABLE = "t,T\n0,2\n9,2\n# °C\n".encode("cp1252")
WALK = """param run = 1, c = 0; index i = 1..2; species x[i] = 1
step { x[1] = x[1] * lognormal(c, run) }
let twice = 2 * x[1]
scenario calm { run = 0.1 }"""


def record_of(path):
    if path.suffix == ".parquet":
        return json.loads(pyarrow.parquet.read_schema(path).metadata[b"lampdsl"])
    return json.loads(xarray.load_dataset(path).attrs["lampdsl"])


def frame_of(path):
    if path.suffix == ".nc":
        frame = xarray.load_dataset(path).to_dataframe(record_of(path)["keys"]).reset_index()
        return frame.rename(columns={"run()": "(run)"})
    if path.suffix == ".parquet":
        return pandas.read_parquet(path)
    return pandas.read_csv(path, sep={".csv": ",", ".tsv": "\t"}[path.suffix], engine="pyarrow")


@pytest.fixture
def decay(tmp_path):
    (tmp_path / "parts").mkdir()
    for name, data in {"parts/base.lamp": BASE.encode(), "decay.lamp": MAIN.encode(), "t.csv": TABLE}.items():
        (tmp_path / name).write_bytes(data)
    return lampdsl.load(tmp_path / "decay.lamp")


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(chunking, "_BLOCK_VALUES", 1)
    monkeypatch.setattr(summary, "_BLOCK_VALUES", 500)


@pytest.mark.parametrize("name", ["grid.parquet", "grid.nc"])
def test_format_1(decay, tmp_path, name):
    """Users' files have this layout. Add to this test, but never change what it says."""
    path, options = tmp_path / name, {"start": 1, "until": 3, "points": 3, "rtol": 1e-9, "engine": "native"}
    decay.stream(path, {"k": [1, 2]}, scenario=["base", "still"], set={"T": 3}, **options)
    expected = {
        "format": 1,
        "version": importlib.metadata.version("lampdsl"),
        "model": "Decay",
        "files": [
            {"name": "decay.lamp", "text": MAIN},
            {"name": "parts/base.lamp", "text": BASE},
            {"name": "t.csv", "base64": base64.b64encode(TABLE).decode()},
        ],
        "settings": {"engine": "native", "method": "auto", "rtol": 1e-9, "set": "T = 3.0", "start": 1.0},
        "keys": ["scenario", "k", "t"],
        "warnings": [],
    }
    assert record_of(path).items() >= expected.items()
    survivors = np.multiply.outer([8, 0], np.exp(-np.outer([1, 2], [0, 1, 2])))
    if name.endswith(".nc"):
        data = xarray.load_dataset(path)
        assert {n: data[n].values.tolist() for n in data.coords} == {
            "scenario": ["base", "still"],
            "k": [1, 2],
            "t": [1, 2, 3],
        }
        assert {n: (v.dims, v.dtype) for n, v in data.items()} == dict.fromkeys(
            "Nβ", (("scenario", "k", "t"), np.float64)
        )
        assert (data["N"].long_name, data["k"].long_name) == ("survivors", "decay rate")
        assert_allclose(data["β"], 3 * survivors, rtol=1e-7)
    else:
        table = pyarrow.parquet.read_table(path)
        assert table.column_names == ["scenario", "k", "t", "N", "β"]
        assert [*map(str, table.schema.types)] == ["string", *["double"] * 4]
        assert table["scenario"].to_pylist() == ["base"] * 6 + ["still"] * 6
        assert table["k"].to_pylist() == [1, 1, 1, 2, 2, 2] * 2 and table["t"].to_pylist() == [1, 2, 3] * 4
        assert_allclose(table["β"], 3 * survivors.ravel(), rtol=1e-7)


@pytest.mark.parametrize("name", ["runs.parquet", "runs.nc"])
def test_a_file_is_enough_to_repeat_its_result(tmp_path, name):
    used = lampdsl.loads(WALK).stream(tmp_path / name, until=3, runs=4)
    record = record_of(tmp_path / name)
    assert record["settings"]["seed"] == used["seed"]
    again = lampdsl.loads(record["files"][0]["text"]).simulate(until=3, **record["settings"])
    assert frame_of(tmp_path / name).equals(again.to_pandas())


@pytest.mark.parametrize("extension", [".csv", ".tsv", ".parquet", ".nc"])
@pytest.mark.parametrize("is_summary", [False, True])
def test_a_stream_is_the_result_in_memory(tmp_path, small_blocks, extension, is_summary):
    model, vary = lampdsl.loads(WALK), {"c": np.linspace(0, 1, 7), "x[2]": [1, 2, 3]}
    options = {"until": 2, "runs": 11, "seed": 3, "scenario": ["base", "calm"], "summary": is_summary}
    result = model.sweep(vary, **options)
    result.save(tmp_path / f"saved{extension}")
    assert model.stream(tmp_path / f"streamed{extension}", vary, **options) == result.settings
    for name in ("saved", "streamed"):
        assert frame_of(tmp_path / f"{name}{extension}").equals(result.to_pandas())


def test_a_param_as_a_column(tmp_path, small_blocks):
    model = lampdsl.loads("param a = 1, b = 2 * a, c = 5\nstate x = 0\nnext x = x + b")
    model.stream(tmp_path / "b.nc", {"a": np.arange(100)}, until=3, last_only=True, columns=["b", "c", "x"])
    assert frame_of(tmp_path / "b.nc").values.tolist() == [[a, 3, 2 * a, 5, 6 * a] for a in range(100)]


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.data())
def test_boxes_cover_a_stretch(shape, data):
    from lampdsl.formats.netcdf import boxes

    grid = np.arange(np.prod(shape)).reshape(shape)
    first, stop = sorted(data.draw(st.integers(0, grid.size)) for _ in range(2))
    found = np.full(stop - first, -1)
    for members, place, box in boxes(grid.shape, range(first, stop)):
        assert grid[place].shape == box
        found[members] = grid[place].ravel()
    assert found.tolist() == list(range(first, stop))


def test_memory_follows_a_block_and_not_the_file(tmp_path, monkeypatch):
    model = lampdsl.loads("param a = 1\nstate x = 0\nnext x = x + a")
    model.stream(tmp_path / "warm.nc", {"a": np.arange(100)}, until=1)  # A batch compiles its own stepper.
    monkeypatch.setattr(chunking, "_BLOCK_VALUES", 1 << 16)
    monkeypatch.setattr(timeline, "MAX_VALUES", 1_000_000)
    tracemalloc.start()
    try:
        model.stream(tmp_path / "large.nc", {"a": np.arange(20_000)}, until=199)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "large.nc").stat().st_size / 10


@pytest.mark.parametrize("name", ["old.csv", "old.parquet", "old.nc"])
def test_whole_or_not_at_all(tmp_path, small_blocks, name):
    def interrupt(share):
        if share > 0.7:
            raise KeyboardInterrupt

    model, path = lampdsl.loads("param a = 1\nspecies N = 1\nnext N = N - a"), tmp_path / name
    path.write_text("precious")
    with pytest.raises(KeyboardInterrupt):
        model.stream(path, {"a": np.zeros(300)}, until=2, progress=interrupt)
    with pytest.raises(lampdsl.RunError, match="all 300 members failed"):
        model.stream(path, {"a": np.ones(300)}, until=2)
    with pytest.raises(lampdsl.UsageError, match=r"E431.*GB free"):
        lampdsl.loads(WALK).stream(path, runs=10**12, until=10_000)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "precious")]


def test_failures_are_warned_of_and_recorded(tmp_path, small_blocks):
    model = lampdsl.loads("param a = 1\nspecies N = 1\nnext N = N - a")
    with pytest.warns(lampdsl.LampWarning, match="100 of 200 members failed"):
        model.stream(tmp_path / "a.parquet", {"a": [2, 0] * 100}, until=1)
    assert [warning["code"] for warning in record_of(tmp_path / "a.parquet")["warnings"]] == ["W501"]


@pytest.mark.parametrize(
    ("package", "extra", "name", "client"),
    [
        ("pyarrow", "parquet", "a.parquet", None),
        ("netCDF4", "netcdf", "a.nc", None),
        ("distributed", "cluster", "a.csv", "local"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, package, extra, name, client):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(lampdsl.UsageError, match=rf"needs {package}(.|\n)*lampdsl\[{extra}\]"):
        lampdsl.loads(WALK).stream(tmp_path / name, until=1, client=client)


def test_json_cannot_stream(tmp_path):
    with pytest.raises(lampdsl.UsageError, match=r"E432(.|\n)*\.parquet"):
        lampdsl.loads(WALK).stream(tmp_path / "a.json", until=1)


@pytest.mark.parametrize(
    ("command", "name"),
    [("simulate --until 1", "t.csv"), ("sweep --until 1 --vary k=1,2", "t.csv"), ("show", "parts/base.lamp")],
)
def test_a_command_spares_the_files_of_its_model(decay, tmp_path, capsys, command, name):
    before = (tmp_path / name).read_bytes()
    assert main([*command.split(), str(tmp_path / "decay.lamp"), "--out", str(tmp_path / name)]) == 2
    assert "it is an input" in capsys.readouterr().err
    assert (tmp_path / name).read_bytes() == before


def test_a_result_spares_the_files_of_its_model(decay, tmp_path):
    with pytest.raises(lampdsl.UsageError, match="it is an input"):
        decay.simulate(until=1).save(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == TABLE


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGHUP")
@pytest.mark.parametrize(("prefix", "ending"), [([], "SIGHUP"), (["nohup"], "SIGTERM")])
def test_a_hangup_leaves_no_draft_and_nohup_outlives_it(tmp_path, prefix, ending):
    (tmp_path / "m.lamp").write_text("state x = 0\nnext x = x + normal(0, 1)")
    call = "simulate m.lamp --until 1000 --runs 1000000000 --summary --threads 1 --out a.csv"
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may be under nohup themselves.
    try:
        command = [*prefix, sys.executable, "-m", "lampdsl", *call.split()]
        process = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL)
    finally:
        signal.signal(signal.SIGHUP, before)
    try:
        seen = 0
        while seen < 3:  # The check of the path makes a draft too, for an instant.
            assert process.poll() is None
            seen += any(tmp_path.glob(".*.part"))
            time.sleep(0.1)
        process.send_signal(signal.SIGHUP)
        if prefix:
            time.sleep(0.5)
            process.terminate()
        assert process.wait(60) == 128 + signal.Signals[ending]
    finally:
        process.kill()
        process.wait()
    assert [file.name for file in tmp_path.iterdir()] == ["m.lamp"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux allows these names")
@pytest.mark.parametrize("folder", ["a\\b", "\udcff"], ids=["backslash", "not UTF-8"])
def test_a_folder_that_netcdf_cannot_name_gets_its_file(tmp_path, folder):
    for name in (folder, "a/b"):
        (tmp_path / name).mkdir(parents=True)
    lampdsl.loads("species N = 1\nN' = -N").simulate(until=1).save(file := tmp_path / folder / "run.nc")
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [file]
    assert xarray.load_dataset(file.rename(tmp_path / "run.nc"))["N"][0] == 1
