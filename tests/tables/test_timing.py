"""A time of day that stands beside its date."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lampdsl.errors import ModelError

DAYS = ("2021-03-30", "2021-03-30", "2021-03-31")
TIMES = pytest.approx([6.5 / 24, 18 / 24, 1 + 0.25 / 24], abs=1e-9)


def logged(heading, clocks, date="Date", days=DAYS):
    rows = (f"{day};{clock};{n}" for n, (day, clock) in enumerate(zip(days, clocks.split("~"), strict=True)))
    return "|".join([f"{date};{heading};N", *rows])


@pytest.mark.parametrize(
    ("heading", "clocks"),
    [
        *(
            (heading, "06:30~18:00~00:15")
            for heading in (
                "Time",
                "Time (UTC)",
                "Uhrzeit",
                "Heure",
                "time_of_day",
                "SampleTime",
                "Hour",
                "",
                "时间",
            )
        ),
        ("Time, GMT+02:00", "6:30:00 AM~6:00:00 PM~12:15:00 AM"),
        ("Hora", "6:30 a. m.~6 p.m.~12:15 a.m."),
        ("Time", "06:30:00.000Z~20:00+02:00~00:15 UTC"),
        ("Heure", "6h30~18h~0h15"),
        ("Zeit", "6:30 Uhr~18:00 Uhr~0:15 Uhr"),
        ("Aika", "6.30.00~18.00.00~0.15.00"),
        ("Time", "06.30~18.00~00.15"),
        ("時刻", "午前6:30~18時00分~0時15分"),
        ("Time", "0630~1800~0015"),
        ("Time", "630~1800~15"),
        ("hhmm", "630~1800~15"),
        ("Hour (PST)", "630~1800~15"),
        ("Time", "063000~180000~001500"),
        ("Time", "63000~180000~1500"),
        ("Time", "0,2708333333~0,75~0,0104166667"),
        ("hour", "6.5~18~0.25"),
        ("hour;minute", "6;30~18;0~0;15"),
        ("hr;min;sec", "6;29;60~18;0;0~0;15;0"),
        ("Time;AM/PM", "6:30;AM~6:00;PM~12:15;AM"),
        ("Time", "1899-12-31 06:30:00~1899-12-31 18:00:00~1899-12-31 00:15:00"),
        ("Timestamp", "2021-03-30 06:30~2021-03-30 18:00~2021-03-31 00:15"),
        ("Time", "0 days 06:30:00~0 days 18:00:00~0 days 00:15:00"),
        ("sunrise;site;Time;hour", "05:58;a;06:30;6~05:58;a;18:00;18~05:56;a;00:15;0"),
    ],
)
def test_clocks_as_loggers_write_them(read, heading, clocks):
    assert read(logged(heading, clocks), dates="days").series("date", "N")[0] == TIMES


@pytest.mark.parametrize(
    ("heading", "days"),
    [
        ("Datum", ("30.03.2021", "30.03.2021", "31.03.2021")),
        ("when", ("3/30/2021", "3/30/2021", "3/31/2021")),
        ("Date", [f"{day} 00:00:00" for day in DAYS]),
        ("Date", ("44285", "44285", "44286")),
        ("Date", ("20210330", "20210330", "20210331")),
    ],
)
@pytest.mark.parametrize("name", ["{}", "Time", "{} + Time", "#1+#2"])
def test_either_column_names_both(read, heading, days, name):
    table = read(logged("Time", "06:30~18:00~00:15", heading, days), dates="days since 2021-03-30")
    assert table.times(name.format(heading)) == TIMES


@pytest.mark.parametrize("heading", ["day", "DOY"])
def test_counted_days(read, heading):
    assert read(logged("time", "06:30~18:00~00:15", heading, (0, 0, 1))).times(heading) == TIMES


@pytest.mark.parametrize(
    ("text", "name", "hours"),
    [
        ("Time,Date,N|06:00,2021-03-30,1|24:00,2021-03-30,2", "Date", [6, 24]),
        ("Date Time N|2021-03-30 06:00 1|2021-03-30 18:00 2", "Date", [6, 18]),
        ("2021-03-30,06:00,1|2021-03-31,18:00,2", "1", [6, 42]),
        ("date,hour,N|2021-03-30,8,1|2021-03-31,9,2|2021-04-01,10,2", "date", [8, 33, 58]),
        ("Date,Time,A,Date,Time,B|2021-03-30,06:00,1,2021-03-30,07:00,1", "#4", [7]),
        ("start date,end date,start time,end time|2021-03-30,2021-03-31,06:00,07:00", "start date", [6]),
        ("date,time (s),N|2021-03-30,21600,1|2021-03-31,3600,2", "date + time", [6, 25]),
        ("date,time,N|2021-03-30,06:00,1|2021-03-31,,2", "date + 12:00", [12, 36]),
    ],
)
def test_other_layouts(read, text, name, hours):
    assert [24 * day for day in read(text, dates="days").times(name)] == pytest.approx(hours)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("sunrise", "06:30~06:28~06:26"),
        ("day length", "12:30~12:33~12:36"),
        ("time of max", "14:00~13:10~15:00"),
        ("TmaxTime", "14:00~13:10~15:00"),
        ("gust time", "14:00~13:10~15:00"),
        ("sex ratio", "1:10~1:12~2:15"),
        ("L:D", "12:12~14:10~16:08"),
        ("time", "000~024~048"),
        ("time (mm:ss)", "12:30~10:00~11:15"),
        ("time", "0~1~2"),
        ("time", "0~0.142857~0.285714"),
        ("time", "0~1440~2880"),
        ("hour", "0~24~48"),
        ("light", "16:08~16:08~16:08"),
        ("note", "fed at 10:30~~rain since 9:00"),
        ("hours", "3~2~3"),
        ("time", "am~pm~am"),
    ],
)
def test_what_is_no_time_of_day_is_left_alone(read, heading, cells):
    text = logged(heading, cells, days=("2021-03-30", "2021-03-31", "2021-04-01"))
    assert read(text, dates="days").series("date", "N")[0] == (0, 1, 2)


@pytest.mark.parametrize("heading", ["hour", "time (h)"])
def test_the_values_are_not_added_to_their_dates(read, heading):
    table = read(f"date,{heading}|2021-03-30,2.5|2021-03-31,9|2021-04-01,1", dates="days")
    assert table.series("date", heading) == ((0, 1, 2), (2.5, 9, 1))


@pytest.mark.parametrize(
    ("heading", "clocks", "name", "words"),
    [
        ("Klo", "06:30~18:00~00:15", "Date", r'E134.*"Date \+ Klo"'),
        ("Time UTC;Time local", "06:30;08:30~18:00;20:00~00:15;02:15", "Date", "E134"),
        ("Time", "6~18~6", "Date", r'E134.*"Date \+ Time"'),
        ("Time", "21600~64800~3600", "Date", "E134"),
        ("Time", "21600~64800~3600", "Date + Time", "E132.*unit"),
        ("Time", "6.30~18.00~0.15", "Date + Time", "E132.*unit"),
        ("month", "3~3~3", "Date + month", "E132"),
        ("Time", "06:30~18:00~00:15", "N + Time", "E132.*whole days"),
        ("Time", "06:30~18:00~00:15", "Date + Tim", "E131"),
        ("Time", "06:30~18:70~00:15", "Date", "E132.*18:70"),
        ("Time", "0630~1870~0015", "Date", "E132.*1870"),
        ("Time", "06:30 CET~18:00 CEST~00:15 CEST", "Date", "E132.*06:30 CET"),
        ("Time", "06:30~~00:15", "Date", "E133.*no Time"),
    ],
)
def test_what_is_open_or_faulty_is_refused(read, heading, clocks, name, words):
    with pytest.raises(ModelError, match=f"(?s){words}"):
        read(logged(heading, clocks)).series(name, "N")


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.integers(0, 5000), min_size=2, max_size=6),
    st.sampled_from(("%H:%M", "%H:%M:%S", "%I:%M %p", "%Hh%M", "%H.%M.%S")),
)
def test_a_split_instant_is_read_back(read, minutes, form):
    instants = [datetime(2024, 2, 28) + timedelta(minutes=each) for each in minutes]
    text = "|".join(["date,time,N", *(f"{each:%Y-%m-%d},{each:{form}},1" for each in instants)])
    assert read(text, dates="days since 2024-02-28").times("date") == pytest.approx(
        [m / 1440 for m in minutes]
    )


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(("date", "day", "time", "hour", "min", "", "Klo")), min_size=3, max_size=3),
    st.lists(
        st.sampled_from(
            ("9999-12-31", "2021-03-30", "24:00", "0630", "0.5", "7", "1e300", "", "pm", "44285")
        ),
        min_size=6,
        max_size=6,
    ),
    st.sampled_from(("#1", "#2", "#1 + #2", "#2 + #3 + 12:00")),
)
def test_any_cells_give_times_or_a_fault(read, header, cells, name):
    try:
        times, _ = read(f"{','.join(header)},N|{','.join(cells[:3])},1|{','.join(cells[3:])},2").series(
            name, "N"
        )
    except ModelError as error:
        assert error.diagnostics[0].code.startswith("E13")
    else:
        assert times[0] < times[1]
