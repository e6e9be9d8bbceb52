"""Workbooks as other programs than Excel write them. Their XML is written out here."""

import io
import zipfile
from datetime import date, time, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import MAC_EPOCH

from lampdsl.errors import ModelError
from lampdsl.tables.calculation import Calculator

ASKED = '<calcPr calcId="124519" fullCalcOnLoad="1"/>'
USUAL = "http://schemas.openxmlformats.org"


def saved(*rows, epoch=None, iso_dates=False):
    book = openpyxl.Workbook(iso_dates=iso_dates)
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def rewritten(data, change, **more):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(stream := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()))
        for name, text in more.items():
            new.writestr(f"xl/{name}.xml", text)
    return stream.getvalue()


def with_cells(cells, settings, **more):
    """Gives a column N of these cells, beside the times 0, 1, 2 and so on."""

    def change(text):
        for row, cell in enumerate(cells, 2):
            opening = f'<c r="B{row}"'
            start = text.find(opening)
            text = text if start < 0 else f"{text[:start]}{opening}{cell}{text[text.index('</c>', start) :]}"
        start = text.find("<calcPr")
        return text if start < 0 else f"{text[:start]}{settings}{text[text.index('>', start) + 1 :]}"

    return rewritten(saved(["t", "N"], *([t, 1] for t in range(len(cells)))), change, **more)


def doubled(*values):
    return [f"><f>ROUND(2*A{row},0)</f><v>{value}</v>" for row, value in enumerate(values, 2)]


@pytest.mark.parametrize(
    ("cells", "settings"),
    [
        (doubled(0, 0, 0), ASKED),
        (doubled(0, 0, 0), '<calcPr calcMode="manual" calcOnSave="0"/>'),
        (doubled(0, 0, 0), ""),
        (doubled(0, 2, 7), '<calcPr calcCompleted="0"/>'),
        ([*doubled(0, 2), "><f>SIN(A4)</f><v>0</v>"], ASKED),
        (["><v>1</v>", "><v>2</v>", ' t="str"><f>SIN(A4)</f>'], ASKED),
        (['><f t="shared" ref="B2:B3" si="0">SIN(A2)</f><v>0</v>', '><f t="shared" si="0"/><v>0</v>'], ASKED),
        (['><f t="array" ref="B2:B4">A2:SIN(A4)</f><v>0</v>', "><v>0</v>", "><v>0</v>"], ASKED),
    ],
)
def test_a_formula_that_was_never_calculated_is_refused(read, cells, settings):
    table = read(with_cells(cells, settings))
    assert table.numbers("t") == list(range(len(cells)))
    with pytest.raises(ModelError, match=r'E132: the formula "=.*" has not been calculated'):
        table.numbers("N")


@pytest.mark.parametrize("settings", [ASKED, '<calcPr calcId="191029"/>', ""])
def test_a_calculated_zero_is_a_value(read, settings):
    assert read(with_cells(doubled(0, 2, 4), settings)).numbers("N") == [0, 2, 4]


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("=A2 / $B$2 - 1", 0.5),
        ("=-A2^2", 36),
        ("=2^3^2 - 2*-(A2+B2)", 84),
        ("=SUM(A2:C2, 2*B2) + C2", 18),
        ("=AVERAGE(A2:C2) + average(A2,C2)", 11),
        ("=MAX(A2:B2) - MIN(A2,B2) + SQRT(ABS(-B2)) + LN(EXP(1)) + LOG10(1E+3)", 8),
        *((formula, None) for formula in ("=E2", "=A2/C2", "=D2+1", "=A2%", "=A2 B2", "=Other!A2", "=rate")),
        *((formula, None) for formula in ("=A2:B2", "=SUM(A:A)", "=SUM(A3:XFD999999)", "=1/10^999", "=(A2")),
        *((formula, None) for formula in ("=A2>1", "=LOG10(A2,2)", "=SUM({1,2})", "=0^0", f"={'(' * 2000}1")),
    ],
    ids=lambda each: str(each)[:20],
)
def test_plain_arithmetic_is_calculated(read, formula, value):
    table = read(saved(["a", "b", "c", "note", "N"], [6, 4, None, "dry", formula]))
    if value is None:
        with pytest.raises(ModelError, match="not been calculated"):
            table.numbers("N")
    else:
        assert table.numbers("N") == [value]


@pytest.mark.parametrize("settings", [ASKED, ""])
def test_stored_zeros_are_calculated_anew(read, settings):
    cells = ["><f>A2*3</f><v>0</v>", *(f"><f>B{row}+A{row + 1}</f><v>0</v>" for row in range(2, 400))]
    assert read(with_cells(cells, settings)).numbers("N") == [n * (n + 1) / 2 for n in range(399)]


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.recursive(
        st.sampled_from(("A1", "2", "0.5")),
        lambda part: st.tuples(
            part, st.sampled_from(("{}+{}", "{}-{}", "{}*{}", "({})*-({})", "{}/4-{}")), part
        ).map(lambda each: each[1].format(each[0], each[2])),
    )
)
def test_arithmetic_agrees_with_python(text):
    assert Calculator({(1, 1): 3}, {(2, 1): f"={text}"}).result((2, 1)) == eval(text, {"A1": 3.0})


def test_zeros_that_excel_calculated(read):
    cells = [f"><f>ROUND(0*A{row},0)</f><v>0</v>" for row in (2, 3)]
    assert read(with_cells(cells, '<calcPr calcId="191029"/>', calcChain="<calcChain/>")).numbers("N") == [
        0,
        0,
    ]


def test_rows_of_formulas_are_not_taken_for_notes(read):
    rows = [["t", "N"], [0, 1], [1, 2]]
    with pytest.raises(ModelError, match="not been calculated"):
        read(saved(*rows, ["=INT(A3)+1", "=INT(B3)"])).series("t", "N")
    for label in ("Total", None):
        assert read(saved(*rows, [label, "=MEDIAN(B2:B3)"])).series("t", "N") == ((0, 1), (1, 2))
    assert read(saved(*rows, ["=A3+1", "=B3*2"])).series("t", "N") == ((0, 1, 2), (1, 2, 4))
    assert read(saved(*rows, [None, "=SUM(B2:B3)"])).series("t", "N") == ((0, 1), (1, 2))
    assert read(saved(*rows, ["=AVERAGE(A2:A3)", "=AVERAGE(B2:B3)"])).series("t", "N") == ((0, 1), (1, 2))
    with pytest.raises(ModelError, match="not been calculated"):
        read(saved(["t", "lake"], [0, "Erie"], [1, "=B2"])).where("lake", "Erie")


@pytest.mark.parametrize("days", [(43830, 44196), (date(2024, 1, 1), date(2025, 1, 1))])
def test_the_1904_date_system(read, days):
    data = saved(["date", "N"], [days[0], 5], [days[1], 6], epoch=MAC_EPOCH)
    assert read(data).times("date") == [2024, 2025]


@pytest.mark.parametrize("epoch", [None, MAC_EPOCH])
@pytest.mark.parametrize(
    "clocks",
    [(time(18), time(0)), (timedelta(hours=18), timedelta(0)), (0.75, 0), (1800, 0), ("18:00", time(0))],
)
def test_cells_of_times(read, clocks, epoch):
    rows = [[date(2024, 1, day), clock, 5] for day, clock in enumerate(clocks, 1)]
    assert read(saved(["Date", "Time", "N"], *rows, epoch=epoch), dates="days").times("Date") == [0.75, 1]


def strict(text):
    for part in ("spreadsheetml", "officeDocument", "drawingml"):
        text = text.replace(f"{USUAL}/{part}/2006/", f"http://purl.oclc.org/ooxml/{part}/")
    return text.replace("<workbook ", '<workbook conformance="strict" ')


def test_strict_open_xml(read):
    rows = [["date", "time", "N"], [date(2024, 1, 1), time(6), 5], [date(2024, 1, 2), time(12), 6.5]]
    data = rewritten(saved(*rows, iso_dates=True), strict)
    assert read(data, dates="days").series("date", "N") == ((0.25, 1.5), (5, 6.5))
    with pytest.raises(ModelError, match="Strict Open XML"):
        read(rewritten(data, lambda text: text.replace("</sheetData>", "")))


def test_a_position_counts_the_sheets_empty_columns(read):
    assert read(saved([None, "t", None, "N"], [None, 0, None, 5], [None, 1, None, 6])).numbers("#4") == [5, 6]


def test_an_opendocument_file_is_named(read):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "<office:document-content/>")
    with pytest.raises(ModelError, match="OpenDocument"):
        read(stream.getvalue())
