"""The log of events, under every method."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lampdsl
from lampdsl.cli import main
from lampdsl.solvers import event_log

# Two events share an instant, and the second sets off a third. None of the dynamics touches x.
EVENTS = """
state x = 1, y = 0
at add: 1, 3 { x += 1 }
at double: 1 { x *= 2; y = 7 }
when big: x > 3 { y = 8 }
at 4 { stop }
time 0 to 5
"""
ODE = "species N = 9\nN' = -N"
PATHS = {
    "scipy": (ODE, {"engine": "scipy"}),
    "taylor": (ODE, {"engine": "native"}),
    "rodas": (ODE, {"method": "rodas5p"}),
    "rk4": (ODE, {"method": "rk4", "dt": 0.3}),
    "delay": ("species N = 9\nN' = -N(t - 0.1)", {}),
    "sde": ("noise xi\nspecies N = 9\nN' = N * xi", {"dt": 0.3, "runs": 40}),
    "map": ("species N = 9\nnext N = poisson(N)", {"runs": 40}),
    "gillespie": ("species N = 9\nflow N -> @ N", {"method": "gillespie", "runs": 40}),
    "tau-leap": ("species N = 900\nflow N -> @ N", {"method": "tau-leap", "runs": 40}),
    "agents": ("species N = 9\nagents A = 3 { trait a = 0 }\nnext N = poisson(N)", {"runs": 40}),
}
CULL = """param k = 1 ~ uniform(1, 2)
species N = 0
flow -> N @ 10 * k
when cull: N >= 9 { N *= 0.5 }
time 0 to 5
scenario slow { k = 0.5 }"""


@pytest.mark.parametrize("path", PATHS)
def test_each_event_has_the_states_after_it(path):
    text, options = PATHS[path]
    model, runs = lampdsl.loads(EVENTS + text), options.get("runs", 1)
    result = model.simulate(every=1, seed=1, **options)
    log = result.events
    assert log.columns[-5:] == ("t", "event", "x", "y", "N") and len(log) == 5 * runs
    assert [*log["event"]] == ["add", "double", "big", "add", "at 4"] * runs
    for name, values in {"t": [1, 1, 1, 3, 4], "x": [2, 4, 4, 5, 5], "y": [0, 7, 8, 8, 8]}.items():
        assert_array_equal(log[name], values * runs)
    assert_allclose(log["N"], result["N"][..., [1, 1, 1, 3, 4]].ravel(), rtol=1e-8)
    asked = model.simulate(every=1, seed=1, events=True, **options)
    assert_allclose(asked["N"], result["N"], rtol=1e-8)
    assert_array_equal(asked.events["N"], log["N"])


@pytest.mark.parametrize("path", ["taylor", "sde", "gillespie", "tau-leap"])
def test_time_passes_through_an_equality_under_every_method(path):
    text, options = PATHS[path]
    model = lampdsl.loads(text + "\nwhen once: t == 1.03 { }\nwhen again: mod(t, 0.7) == 0.2 { }")
    log = model.simulate(until=1.9, points=2, seed=1, events=True, **options).events
    assert_allclose(log["t"], [0.2, 0.9, 1.03, 1.6] * options.get("runs", 1))


def test_the_peaks_of_a_cycle(engine):
    model = lampdsl.loads("param w = 1\nstate x = 0, v = w\nx' = v\nv' = -w^2 * x\nwhen top: x' < 0 { }")
    log = model.sweep({"w": [1, 0.1, 2]}, until=10, engine=engine).events
    assert [*log["w"]] == [1, 1, 2, 2, 2]
    assert_allclose(log["t"], np.pi / 2 * np.array([1, 5, 1 / 2, 5 / 2, 9 / 2]), rtol=1e-7)
    assert_allclose(log["x"], 1, rtol=1e-7)


def test_a_member_that_starts_again_in_log_space_logs_once(engine):
    model = lampdsl.loads("species N = 1\nN' = 100 * N * sign(t - 8)\nat 1, 15.5 { N *= 2 }")
    log = model.simulate(until=16, engine=engine).events
    assert_allclose(log["N"], [2 * np.exp(-100), 4 * np.exp(-50)], rtol=1e-6)


def test_keys_threads_and_checkpoints(tmp_path):
    model = lampdsl.loads(CULL)
    options = {"method": "gillespie", "scenario": ["base", "slow"], "draws": 3, "runs": 50, "seed": 1}
    result = model.simulate(threads=1, **options)
    log = result.events
    assert log.columns == ("scenario", "draw", "k", "run", "t", "event", "N")
    assert set(log["N"]) == {4, 5}  # Counts are rounded after an event.
    assert_array_equal(log["k"], result["k"][(log["scenario"] == "slow") * 1, log["draw"], log["run"], 0])
    for _ in range(2):
        again = model.simulate(threads=2, events=True, checkpoint=tmp_path, **options).events
        assert again.to_pandas().equals(log.to_pandas())


def test_an_event_without_a_name_can_be_found():
    text = """index i = 1..2
        state x = 0
        x' = 1
        when x > i { } for i in 1..2
        at 3 { }
        at 3 { }
        at own[i]: 4 { }
        every   5 from 5 { }"""
    assert [*lampdsl.loads(text).simulate(until=5).events["event"]] == [
        *("when x > i (line 4) #1", "when x > i (line 4) #2", "at 3 (line 5)", "at 3 (line 6)"),
        *("own[1]", "own[2]", "every 5 from 5"),
    ]


def test_a_log_may_be_empty_and_the_models_names_win():
    log = lampdsl.loads("state event = 0\nevent' = 1").simulate(until=1).events
    assert log.columns == ("t", "(event)", "event") and len(log) == 0 and "0 events" in repr(log)


def test_a_pickle_has_the_log_if_it_was_made():
    result = lampdsl.loads(EVENTS + ODE).simulate()
    with pytest.raises(lampdsl.UsageError, match="E415"):
        _ = pickle.loads(pickle.dumps(result)).events
    log = pickle.loads(pickle.dumps(result.events))
    assert [*pickle.loads(pickle.dumps(result)).events["event"]] == [*log["event"]] and len(log) == 5


def test_a_log_has_a_limit(engine, monkeypatch):
    monkeypatch.setattr(event_log, "MAX_LOGGED", 100)
    model = lampdsl.loads(ODE + "\nevery 1 { N += 1 }")
    assert len(model.simulate(until=25, engine=engine).events) == 25
    with pytest.raises(lampdsl.RunError, match="E416"):
        model.simulate(until=26, engine=engine, events=True)


DAMPED = (
    "param k = 0.6\nspecies H = 5, P = 2\nH' = H * (1 - H / 10) - 0.5 * H * P\nP' = 0.2 * H * P - k * P\n"
)


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-6}, {"rtol": 1e-12}, {"method": "rk4", "dt": 0.1}])
@pytest.mark.filterwarnings("ignore:(?s).*W507")
def test_peaks_that_are_lost_in_the_solvers_error_are_flagged(options):
    model = lampdsl.loads(DAMPED + "when top: H' < 0 { }")
    assert not model.simulate(until=40, events=True, **options).warnings
    result = model.simulate(until=400, **options)
    with pytest.warns(lampdsl.LampWarning, match="W416") as caught:
        log = result.events
    warning = log.warnings[-1]
    assert len(caught) == 1 and warning.span.line == 5
    # Until then, the peaks have the period of the linearised cycle.
    sound = log["t"][log["t"] < float(warning.message.split()[3].rstrip(",")) - 1]
    assert len(sound) > 4
    assert_allclose(np.diff(sound[3:]), 2 * np.pi / np.sqrt(0.42 - 0.15**2), rtol=0.01)


def test_a_doubtful_log_counts_its_members_and_a_margin_mends_it():
    with pytest.warns(lampdsl.LampWarning, match="W416.*in 1 of 2 members") as caught:
        model = lampdsl.loads(DAMPED + "when H' < 0 { }")
        result = model.sweep({"k": [0.05, 0.6]}, until=400, events=True)
        assert result.events.warnings == result.warnings
    assert len(caught) == 1
    assert not lampdsl.loads(DAMPED + "when H' < -1e-6 { }").simulate(until=400).events.warnings


def test_scipy_does_not_creep_along_a_threshold_at_rest():
    model = lampdsl.loads(DAMPED + "state n = 0\nwhen H' < 0 { n += 1 }\nwhen n > 200 { stop }")
    with warnings.catch_warnings(action="ignore"):
        assert np.isnan(model.simulate(until=200, engine="scipy", rtol=1e-8).stopped_at)


@pytest.mark.parametrize("until", [0.5, 5])
def test_parquet_has_the_log_and_its_origin(tmp_path, until):
    parquet = pytest.importorskip("pyarrow.parquet")
    (file := tmp_path / "model.lamp").write_text(EVENTS + ODE)
    log = lampdsl.load(file).simulate(until=until).events
    pickle.loads(pickle.dumps(log)).save(tmp_path / "a.parquet")
    assert (
        main(["simulate", str(file), "--events", f"--until={until}", "-o", str(tmp_path / "b.parquet")]) == 0
    )
    for name in ("a.parquet", "b.parquet"):
        table = parquet.read_table(tmp_path / name)
        assert table.to_pydict() == {name: log[name].tolist() for name in log}
        assert table.schema.field("event").type == "string" and b"at add" in table.schema.metadata[b"lampdsl"]


def test_the_command(tmp_path, capsys):
    (file := tmp_path / "model.lamp").write_text(
        "state x = 0, y = 0\nlet z = x\nat 1, 2 { x += 1 }\ntime 0 to 3"
    )
    assert main(["simulate", str(file), "--events", "--columns", "x"]) == 0
    assert capsys.readouterr().out == 't,event,x\n1.0,"at 1, 2",1.0\n2.0,"at 1, 2",2.0\n'
    for more, code in ((["--columns", "z"], "E417"), (["--out", str(tmp_path / "log.nc")], "E432")):
        assert main(["simulate", str(file), "--events", *more]) and code in capsys.readouterr().err


def test_a_species_is_below_zero_only_if_an_event_takes_it_there(engine):
    text = "species N = 1\nN' = -sqrt(abs(N)) - 1\nwhen N < 0 { stop }"
    assert [*lampdsl.loads(text).simulate(until=3, engine=engine).events["N"]] == [0]
    text = "species N = 1\nN' = 0\nat 1 { N -= 3 }\nat 1 { N += 4 }"
    assert [*lampdsl.loads(text).simulate(until=3, engine=engine).events["N"]] == [-2, 2]
