import csv
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lampdsl.formats.csv import csv_chunks
from lampdsl.formats.json import json_chunks
from lampdsl.formats.tabular import CELLS_IN_A_BLOCK, Table


def read_csv(table):
    return list(csv.reader(io.StringIO(b"".join(csv_chunks(table)).decode(), newline="")))


def read_json(table):
    return json.loads(b"".join(json_chunks(table)), parse_constant=pytest.fail)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(), min_size=1))
def test_floats_read_back_exactly(values):
    table = Table.of({"a": values, "b": values[::-1]})
    assert [(repr(float(a)), repr(float(b))) for a, b in read_csv(table)[1:]] == list(
        zip(map(repr, values), map(repr, values[::-1]), strict=True)
    )
    assert read_json(table)["a"] == [value if np.isfinite(value) else None for value in values]


def test_names_and_text_are_escaped():
    table = Table.of({"N[1,2]": [-1.5, np.inf], 'a "b"': ["x,\ny", "=1+1"], "n": [-1, 2]})
    assert read_csv(table) == [["N[1,2]", 'a "b"', "n"], ["-1.5", "x,\ny", "-1"], ["Inf", "'=1+1", "2"]]
    assert read_json(table) == {"N[1,2]": [-1.5, None], 'a "b"': ["x,\ny", "=1+1"], "n": [-1, 2]}


def test_no_row_is_lost_between_blocks():
    t = np.arange(CELLS_IN_A_BLOCK // 2 + 3.0)
    table = Table.of({"p": [[1.0], [2.0]], "t": t})
    expected = [[p, time] for p in (1, 2) for time in t.tolist()]
    assert [[float(cell) for cell in row] for row in read_csv(table)[1:]] == expected
    assert [list(row) for row in zip(*read_json(table).values(), strict=True)] == expected
