import csv
import io
import math
import re
from datetime import date
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lampdsl.errors import ModelError, Source
from lampdsl.syntax.source_files import read_data
from lampdsl.tables import Conventions, parse_table

SERIES = Path(__file__).parents[3] / "shared" / "series"
EXPECTED = ((2000, 2001, 2003), (4.5, -6.25, 1234.5))


def table(content, sheet=None, words=(), **conventions):
    data = content.encode() if isinstance(content, str) else content
    return parse_table(Source("lake.csv", data.decode("latin-1")), Conventions(**conventions), sheet, words)


def fault(content, time="year", **conventions):
    with pytest.raises(ModelError) as caught:
        table(content, **conventions).series(time, "temp")
    return caught.value.diagnostics[0]


def workbook(merged=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        if merged:
            page.merge_cells(merged)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "year,temp\n2000,4.5\n2001,-6.25\n2002,\n2003,1234.5",
        '# From "a, 2004\n Year , TEMP \r\n2000, 4.5\r\n\r\n2001, -6.25\r2002, n/a\n2003, 1.2345e3\n,\n',
        "year;temp\n2000;4,5\n2001;−6,25\n2002;#N/A\n2003;1.234,5",
        "year\ttemp\n2000\t4,5\n2001\t-6,25\n2003\t1\u00a0234,5",
        'sep=,\n"year","temp"\n"2000","4.5"\n"2001","-6.25"\n"2003","1,234.5"',
        "Lake survey, north shore\n\nyear   temp\n2000    4.5\n2001  -6.25\n2002     NA\n2003 1234.5",
        "# year temp\n2.0e3 4.5\n2001 -6.25\n2003 1234.5",
        '"year" "temp"\n"1" 2000 4.5\n"2" 2001 -6.25\n"3" 2003 1234.5',
        "| year | temp |\n|---|---|\n| 2000 | 4.5 |\n| 2001 | -6.25 |\n| 2003 | 1234.5 |",
        "Site,Huron\nRows,3\nyear,temp (°C)\n2003,1234.5\n2001,-6.25\n2000,4.5\nTotal,1233\nBy: Al, 4 boats",
        "site,year,temp\nA,2000,4.5\nA,2001,-6.25\nA,2003,1234.5\nTotal,6004,1232.75",
        "Rows,3,\nsite,year,temp\n,AD,°C\nA,2000,4.5\nA,2001,-6.25\nsite,year,temp\nA,2003,1234.5\nTotal,,9",
        "when,water,water\nyear,temp,depth\n2000,4.5,x\n2001,-6.25\n2001,-6.25,3\n2003,1234.5,4",
        'year,note,temp\n2000,"a; b\nc",4.5\n2001,5" net,-6.25\n2003,1 2 3 4 5,1234.5',
        "year,temp,b,c\n2000,4.5,,\n2001,-6.25,1,2\n2003,1234.5,1,2",
        "year,temp\n1999,\n2000,4.5\n2001,-6.25\n2003,1234.5",
    ],
)
def test_files_as_people_save_them(text):
    assert table(text).series("year", "temp") == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(
            (encoding, "température")
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252", "mac_roman")
        ),
        *(("cp1251", "Улов"), ("cp1250", "teplota_ř"), ("gbk", "温度"), ("cp932", "水温"), ("cp949", "수온")),
    ],
)
def test_encodings(encoding, name):
    data = f"year,{name}\n2000,4.5\n2001,5".encode(encoding)
    assert table(data, words=[name]).numbers(name) == [4.5, 5]


@pytest.mark.parametrize(
    "cells",
    [
        ("2020-01-31", "2020-03-01T12:00"),
        ("31/01/2020", "01/03/2020 12:00:00"),
        ("1/31/2020", "3/1/2020 12:00 PM"),
        ("31.1.2020", "2020-03-01 07:00-05:00"),
        ("31 Jan 2020", "March 1st, 2020 12:00"),
        ("43861", "43891.5"),
    ],
)
def test_dates(cells):
    text = f"date;temp\n{cells[0]};1\n{cells[1]};2"
    assert table(text).times("date") == pytest.approx([2020 + 30 / 366, 2020 + 60.5 / 366], abs=1e-12)
    assert table(text, dates="days").times("date") == [0, 30.5]
    assert table(text, dates="days since 2019-12-31").times("date") == [31, 61.5]


@pytest.mark.parametrize(
    ("text", "convention", "expected"),
    [
        ('year,temp\n1,"1,234"\n2,5', {"decimal": ","}, ((1, 2), (1.234, 5))),
        ("year;temp\n1;1.234\n2;5", {"decimal": ","}, ((1, 2), (1234, 5))),
        ("year\ttemp\n1\t1.234\n2\t987", {"decimal": "."}, ((1, 2), (1.234, 987))),
        ("year,temp\n1,4\n2,-999.0\n3,5", {"missing": "-999"}, ((1, 3), (4, 5))),
        ("year,temp\n1,4\n2,-999", {"missing": ""}, ((1, 2), (4, -999))),
        ("year,temp\n1/2/2021,4\n1/3/2021,5", {"order": "dmy", "dates": "days"}, ((0, 28), (4, 5))),
    ],
)
def test_what_is_ambiguous_is_refused_until_it_is_named(text, convention, expected):
    found = fault(text)
    assert found.code == "E134"
    assert next(iter(convention)) in found.hint
    assert table(text, **convention).series("year", "temp") == expected


@pytest.mark.parametrize(
    ("text", "code", "place"),
    [
        ("year,temp\n2000,4.5\n2001,about 5\n2002,6", "E132", "about 5"),
        ("year,temp\n2000a,4.5*\n2001,5\n2002,6", "E132", "2000a"),
        ("year,temp\n2000,4.5\n2001,5\n2002?,6?", "E132", "2002?"),
        ("year,temp\n2000,10²\n2001,5\n2002,6", "E132", "10²"),
        ("year,temp\n2000,1e999\n2001,5\n2002,6", "E132", "1e999"),
        ("year;temp\n2000;4.5\n2001;5,5", "E132", "5,5"),
        ("year,temp\n13/01/2020,4\n01/14/2020,5", "E132", "01/14/2020"),
        ("year,temp\n2021-02-28,4\n2021-02-29,5", "E132", "2021-02-29"),
        ("year,temp\n01/02/20,4\n01/03/20,5", "E132", "01/02/20"),
        ("year,temp\n2000,4,5\n2001,5,5", "E130", "2000,4,5"),
        ("year depth temp\n2000 1 4\n2001 5\n2002 1 6", "E130", "2001 5"),
        ('year,note,temp\n2000,"a,4\n2001,b,5', "E130", '2000,"a,4'),
        ('year,note,temp\n2000,"a,4\n2001,b,5\n2002,c",6\n2003,d,7', "E130", '2000,"a,4'),
        ("year,temp\n2000,4\n,5\n2002,6", "E133", ",5"),
        ("year,temp\n2000,4\n2000,5", "E133", "2000"),
        ("year,temp,temp\n2000,4,5\n2001,5,6", "E134", None),
        ("year,2000,2001\ntemp,4,5", "E131", None),
        ("year,temp\n", "E130", None),
        (b"\xd0\xcf\x11\xe0", "E130", None),
        (b"PK\x03\x04 cut short", "E130", None),
        (bytes(range(1, 256)), "E130", None),
    ],
)
def test_faults_are_pointed_at(text, code, place):
    found = fault(text)
    assert (found.code, found.span and found.span.text) == (code, place)


def test_long_tables_and_numbered_columns():
    long = table(
        "Species,Tank,Day,N\nP. aurelia ,1,0,2\nP. caudatum,1,0,3\np. aurelia,1.0,1,\nP. aurelia,2,0,9"
    )
    chosen = long.where("species", "P. aurelia").where("tank", "1")
    assert (long.names, chosen.texts("day")) == (["Species", "Tank", "Day", "N"], ["0", "1"])
    assert chosen.numbers("N") == pytest.approx([2, math.nan], nan_ok=True)
    assert table("year,1,2\n2000,4,5\n2001,6,7").numbers("2") == [5, 7]
    assert table("2000,4\n2001,6").series("1", "2") == ((2000, 2001), (4, 6))
    assert table("t,N,n\n0,1,2").numbers("n") == [2]


def test_workbooks():
    rows = [
        ["Survey"],
        [],
        ["lake", "date", "temp"],
        ["Erie", date(2021, 1, 1), 1.234],
        [None, date(2022, 1, 1), "987"],
    ]
    data = workbook(merged="A4:A5", Notes=[["Counted by boat"]], Data=rows)
    assert table(data).where("lake", "Erie").series("date", "temp") == ((2021, 2022), (1.234, 987))
    data = workbook(A=rows, B=[["year", "temp"], [1, 2], [2, "=ROUND(B2, 1)"], [3, 4]])
    assert fault(data).code == "E134"
    assert fault(data, sheet="C").code == "E131"
    found = fault(data, sheet="b")
    assert (found.span.line, "no stored value" in found.hint) == (3, True)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.floats(-90, 1e20), st.text('ab ,;"|é1', max_size=6)), min_size=2, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
)
def test_what_a_csv_writer_wrote_is_read_back(rows, separator, decimal):
    lines = [(year, note, repr(value).replace(".", decimal)) for year, (value, note) in enumerate(rows)]
    csv.writer(stream := io.StringIO(), delimiter=separator).writerows([("year", "note", "temp"), *lines])
    assert table(stream.getvalue(), decimal=decimal).numbers("temp") == [value for value, _ in rows]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(("year", "temp", "1", "2.5", "2020-01-02", "NA", *',,;\n\n\n "#')), max_size=25)
)
def test_any_text_gives_a_series_or_a_fault(parts):
    try:
        times, _ = table("".join(parts)).series("year", "temp")
    except ModelError as error:
        assert re.fullmatch("E13[0-4]", error.diagnostics[0].code)
    else:
        assert list(times) == sorted(set(times))


@pytest.mark.parametrize("path", sorted(SERIES.glob("*.csv")), ids=lambda path: path.stem)
def test_published_series_agree_with_pandas(path):
    pandas = pytest.importorskip("pandas")
    if path.stem == "veilleux_fig11a":  # It has title rows, and repeats a heading.
        frame = pandas.read_csv(path, skiprows=4, usecols=range(4)).dropna(how="all")
        for position, (_, column) in enumerate(frame.items(), 1):
            assert parse_table(read_data(path)).numbers(f"#{position}") == list(column)
        return
    frame = pandas.read_csv(path, sep="[,;] *", comment="#", engine="python")
    found = parse_table(read_data(path))
    assert found.names == list(frame.columns)
    for name, column in frame.select_dtypes("number").items():
        assert found.numbers(name) == pytest.approx(list(column), nan_ok=True, rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "year,temp\n2000,4.5 # cold, wet\n2001,-6.25\n2003,1234.5",
        "Year  Mean rain  Temp\n2000  5  4.5\n2001  6  -6.25\n2003  7  1234.5",
    ],
)
def test_remarks_after_a_row_and_blanks_within_an_aligned_name(text):
    assert table(text).series("year", "temp") == EXPECTED


def test_seasons_are_not_read_as_months():
    assert "season" in fault("year,temp\n2001/02,1\n2002/03,3\n2003/04,3").message
