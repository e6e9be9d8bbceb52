import shutil

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lampdsl
from lampdsl.simulation.plan import Plan

TEXT = "param r = 1, c = 0\nspecies N = 1\nN' = r * N^2 + c\ntime 0 to 1\nscenario fed { c = 0.01 }"
MODEL = lampdsl.loads(TEXT)
RATES = {"r": np.linspace(0, 0.8, 320)}
OPTIONS = {"points": 5, "rtol": 1e-7, "threads": 1}


def halfway(share):
    if share > 0.55:
        raise KeyboardInterrupt


@pytest.fixture
def solved(monkeypatch):
    """The numbers of the members that get solved."""
    numbers, solve = [], Plan.solve

    def counted(plan, chosen, *rest):
        numbers.extend(chosen.tolist())
        return solve(plan, chosen, *rest)

    monkeypatch.setattr(Plan, "solve", counted)
    return numbers


@pytest.fixture
def interrupted(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        MODEL.sweep(RATES, checkpoint=tmp_path / "chunks", progress=halfway, **OPTIONS)
    return tmp_path / "chunks"


def test_only_the_rest_is_solved_even_on_other_threads(interrupted, solved):
    resumed = MODEL.sweep(RATES, checkpoint=interrupted, **{**OPTIONS, "threads": 2})
    assert solved == list(range(160, 320))
    assert_array_equal(resumed["N"], MODEL.sweep(RATES, **OPTIONS)["N"])


def test_a_stream_resumes_what_was_begun_in_memory(interrupted, solved, tmp_path):
    MODEL.stream(tmp_path / "resumed.csv", RATES, checkpoint=interrupted, **OPTIONS)
    assert solved == list(range(160, 320))
    MODEL.sweep(RATES, **OPTIONS).save(tmp_path / "whole.csv")
    assert (tmp_path / "resumed.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:900], lambda data: data[:400] + b"12345678" + data[408:]]
)
def test_a_damaged_chunk_is_solved_again(interrupted, solved, damage):
    chunk = interrupted / "0-32-63.npz"
    chunk.write_bytes(damage(chunk.read_bytes()))
    resumed = MODEL.sweep(RATES, checkpoint=interrupted, **OPTIONS)
    assert solved == [*range(32, 64), *range(160, 320)]
    assert_array_equal(resumed["N"], MODEL.sweep(RATES, **OPTIONS)["N"])


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"text": TEXT.replace("N = 1", "N = 1.1")}, "the model's text"),
        ({"vary": {"r": RATES["r"][::-1]}}, "the varied values"),
        ({"vary": {"c": RATES["r"]}}, "the varied names: r then, c now"),
        ({"until": 0.5}, "the output times"),
        ({"rtol": 1e-8}, "rtol: 1e-07 then, 1e-08 now"),
        ({"method": "dop853"}, "method"),
        ({"set": {"N": 0.5}}, "set"),
        ({"scenario": "fed"}, "scenario"),
    ],
)
def test_another_job_is_refused_and_nothing_is_touched(interrupted, change, named):
    before, options = {file: file.read_bytes() for file in interrupted.iterdir()}, OPTIONS | change
    model = lampdsl.loads(options.pop("text", TEXT))
    with pytest.raises(lampdsl.UsageError, match=f"E406.*differ in {named}"):
        model.sweep(options.pop("vary", RATES), checkpoint=interrupted, **options)
    assert {file: file.read_bytes() for file in interrupted.iterdir()} == before


def test_a_chunk_from_another_folder_is_refused(interrupted, tmp_path):
    MODEL.sweep(RATES, set={"N": 0.5}, checkpoint=tmp_path / "other", **OPTIONS)
    shutil.copy(tmp_path / "other" / "0-192-223.npz", interrupted)
    with pytest.raises(lampdsl.UsageError, match=r"E406.*0-192-223"):
        MODEL.sweep(RATES, checkpoint=interrupted, **OPTIONS)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"job": 1, "piece_sizes": [32]}', '{"job": {}, "piece_sizes": [0]}']
)
def test_a_damaged_manifest(tmp_path, text):
    (tmp_path / "checkpoint.json").write_text(text)
    with pytest.raises(lampdsl.UsageError, match="E407"):
        MODEL.sweep(RATES, checkpoint=tmp_path)


def test_a_folder_that_looks_empty_in_a_file_manager_will_do(tmp_path):
    (tmp_path / ".DS_Store").touch()
    MODEL.sweep(RATES, checkpoint=tmp_path)
    assert (tmp_path / "checkpoint.json").is_file()


def test_failures_are_remembered(tmp_path, solved):
    rates = {"r": np.linspace(1.2, 0, 100)}
    with pytest.warns(lampdsl.LampWarning):
        first, again = (MODEL.sweep(rates, checkpoint=tmp_path, **OPTIONS) for _ in range(2))
    assert solved == list(range(100))
    assert again.warnings == first.warnings and again.warnings[0].span
    assert_array_equal(again.failed_at, first.failed_at)


def test_a_summary_resumes_with_the_seed_that_was_drawn(tmp_path):
    model = lampdsl.loads("state x = 0\nnext x = x + normal(0, 1)")
    options = {"until": 5, "runs": 500, "summary": True}
    with pytest.raises(KeyboardInterrupt):
        model.simulate(checkpoint=tmp_path, progress=halfway, **options)
    resumed = model.simulate(checkpoint=tmp_path, **options)
    assert resumed.to_pandas().equals(model.simulate(seed=resumed.seed, **options).to_pandas())
    with pytest.raises(lampdsl.UsageError, match="differ in seed"):
        model.simulate(checkpoint=tmp_path, seed=resumed.seed + 1, **options)


def test_a_damaged_header_is_not_believed(tmp_path):
    options = OPTIONS | {"points": 200, "checkpoint": tmp_path}
    first, chunk = MODEL.sweep(RATES, **options), tmp_path / "0-32-63.npz"
    chunk.write_bytes(chunk.read_bytes().replace(b"<f8", b"<f4", 1))
    assert_array_equal(MODEL.sweep(RATES, **options)["N"], first["N"])
