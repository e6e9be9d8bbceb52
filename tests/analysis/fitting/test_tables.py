"""Which values a fit takes from a table."""

import numpy as np
import pandas as pd
import pytest

import lampdsl
from lampdsl.analysis.fitting.data_source import Reading
from lampdsl.analysis.fitting.observations import read_observations

MODEL = "species Hare = 1, Lynx = 1\nHare' = -Lynx\nlet total = Hare + Lynx"
BOTH = [("Hare", 1, 30), ("Hare", 2, 47), ("Lynx", 1, 4), ("Lynx", 2, 6)]


@pytest.fixture
def read(tmp_path):
    def run(data, model=MODEL, start=None, until=None, scale="linear", **reading):
        if isinstance(data, str):
            (tmp_path / "data.csv").write_text(data.replace("|", "\n"), encoding="utf-8")
            data = tmp_path / "data.csv"
        outline = lampdsl.loads(model)._program.outline
        seen, source = read_observations(data, Reading(**reading), outline, scale, start, until)
        rows = [(seen.names[k], t, y) for k, t, y in zip(seen.series, seen.t, seen.values, strict=True)]
        return rows, [warning.code for warning in source.warnings], seen.start

    return run


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("t,Hare,Lynx|1,30,4|2,47,6", {}),
        ("LYNX (pelts);hare;Time [yr]|6,0;47;2|4,0;30;1", {}),
        ("Unnamed: 0,site,season,Hare,Lynx|0,7,1,30,4|1,7,2,47,6", {}),
        ("day,T,Hare,Lynx|1,21,30,4|2,19,47,6", {}),
        ("T (°C),time,Hare,Lynx|21,1,30,4|19,2,47,6", {}),
        ("T,Hare,Lynx|1,30,4|2,47,6", {}),
        ("temp,Years,Hare,Lynx|9,1,30,4|8,2,47,6", {}),
        ("t,Hare,Lynx|1,30,NA|1,,4|2,47,6|3,,", {}),
        ("t,Hare,Lynx|1,30,4|2,47,6|3,-99,-99", {"missing": -99}),
        ("t,Hare,Lynx|1,4,30|2,6,47", {"columns": {"Hare": "Lynx", "Lynx": "Hare"}}),
        ("t,prey,Lynx|1,30,4|2,47,6", {"columns": {"Hare": "prey"}}),
        ("t,a,b,Lynx|1,30,,4|2,,47,6", {"columns": {"Hare": ["a", "b"]}}),
        ("year,day,Hare,Lynx|5,1,30,4|5,2,47,6", {}),
        ("year,day,Hare,Lynx|5,1,30,4|6,2,47,6", {"time": "day"}),
        ("plot,t,Hare,Lynx|a,1,30,4|b,2,47,6|c,2,9,9", {"where": {"Plot": ["A", "b"]}}),
        ("t,species,pelts|1,hare,30|1,lynx,4|2,Hare,47|2,lynx,6|2,fox,1", {"columns": {"Hare": "hare"}}),
        ("t,species,count,effort|1,hare,30,1|1,lynx,4,2|2,hare,47,3|2,lynx,6,4", {}),
        ("t,species,a,b|1,hare,1,30|1,lynx,2,4|2,hare,3,47|2,lynx,4,6", {"value": "b"}),
        ("t,species,total|1,hare,30|1,lynx,4|2,hare,47|2,lynx,6", {}),
        (
            "t,kind,n|1,L. americanus,30|1,lynx,4|2,L. americanus,47|2,lynx,6",
            {"columns": {"Hare": "L. americanus"}},
        ),
        ("t,code,n|1,7,30|1,8,4|2,7,47|2,8,6", {"columns": {"Hare": 7, "Lynx": 8}}),
        ("date,Hare,Lynx|2020-03-01,30,4|2020-03-02,47,6", {"dates": "days since 2020-02-29"}),
        ("t,Hare,Lynx|0,1,1|1,30,4|2,47,6|3,1,1", {"start": 1, "until": 2}),
        ({"t": [1, 2, 3], "Hare": np.array([30, 47, np.nan]), "Lynx": (4, 6, None)}, {}),
        (pd.DataFrame({"Hare": [30.0, 47], "Lynx": [4, 6]}, pd.Index([1, 2], name="year")), {}),
    ],
)
def test_layouts(read, table, options):
    assert read(table, **options) == (BOTH, [], 1)


def test_a_state_named_like_time_is_no_time(read):
    model = "state T = 1, N = 1, n = 1\nT' = N + n"
    assert read("T,day,n|5,1,7|6,2,8", model)[0] == [("T", 1, 5), ("T", 2, 6), ("n", 1, 7), ("n", 2, 8)]
    assert read("t,N|1,7|2,8", model)[0] == [("N", 1, 7), ("N", 2, 8)]


def test_a_doubtful_time_is_not_taken_in_silence(read):
    assert read("year,time spent,Hare,Lynx|1,9,30,4|2,7,47,6")[1] == ["W640"]
    with pytest.raises(lampdsl.LampError, match="may both hold the time"):
        read("month,year,Hare|11,2020,30|12,2020,47|1,2021,50")


def test_the_run_starts_at_the_first_time_even_if_it_has_no_value(read):
    assert read("t,Hare|0,|1,30|2,47")[2] == 0


@pytest.mark.parametrize(
    ("table", "code"),
    [
        ("t,Hare,Lnyx|1,30,4|2,47,6", "W640"),
        ("t,Hare,Lynx|1,30,|2,47,", "W640"),
        ("t,species,n|1,hare,30|1,lnyx,4|2,hare,47|2,lnyx,6", "W640"),
        ("t,species,n|1,hare,30|1,lynx,4|2,hares,47|2,lynx,6", "W640"),
        ("zeit,temp,Hare,Lynx|1,9,30,4|2,8,47,6", "W640"),
        ("t,lake,Hare|1,Erie,30|2,Erie,47|1,Huron,3|2,Huron,4", "W641"),
        ("t,replicate,Hare|1,1,30|2,1,47|1,2,3|2,2,4", None),
        ("t,Hare|1,30|2,-1", "W642"),
    ],
)
def test_what_may_be_misread_gets_a_warning(read, table, code):
    assert read(table)[1] == [code] * bool(code)


@pytest.mark.parametrize(("label", "codes"), [("mixde", ["W640"]), ("*mixed*", ["W640"]), ("alone", [])])
def test_a_slip_in_a_label_does_not_lose_its_row_in_silence(read, label, codes):
    table = f"t,kind,Hare|1,mixed,3|2,mixed,4|3,{label},5|4,mixed,6"
    assert read(table, where={"kind": "mixed"})[1] == codes


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("t,Fox|1,2|2,3", {}, "E642.*no column"),
        ("Hare,Lynx|1,2|2,3", {}, "E642.*no column of times"),
        ("year,month,Hare|1,1,5|1,2,6|2,1,7", {}, "E642.*may both hold the time"),
        ("t,kind,a,b|1,Hare,1,2|2,Hare,3,4", {}, "E642.*--value"),
        ("t,Hare|1,2|2,3", {"columns": {"hare": "Hare"}}, "E642.*did you mean Hare"),
        ("t,Hares|1,2|2,3", {"columns": {"Hare": "Hars"}}, "E131.*did you mean Hares"),
        ("t,Hare|1,2|2,3", {"value": "Hare"}, "E642.*long table"),
        ("x,temp,Hare|1,5,2|2o,6,3|3,7,4", {}, "E132.*2o"),
        ("t,Hare|1,2|,3|3,4", {}, "E133.*no t"),
        ("t,Hare|1,2|2,-999|3,4", {}, 'E134.*--missing "-999"'),
        ("t,Hare|1,2|2,-3", {"scale": "log"}, "E643.*below zero"),
        ("t,Hare|1,0|2,0", {"scale": "log"}, "E643.*zero has no logarithm"),
        ("t,Hare|1,2|2,3", {"until": 0}, "E643.*no values"),
        ("t,Hare|1,2|2,3", {"dates": "weeks"}, "E640"),
        ({"t": [1, 2], "Hare": [1]}, {}, "E640.*differ in length"),
        ([1, 2], {}, "E640.*DataFrame"),
    ],
)
def test_refusals(read, table, options, words):
    with pytest.raises(lampdsl.LampError, match=f"(?s){words}"):
        read(table, **options)
