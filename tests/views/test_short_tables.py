import numpy as np

from lampdsl.formats.aligned_text import short_text
from lampdsl.formats.tabular import Table


def test_columns_are_aligned_and_keys_keep_their_digits():
    table = Table.of({"t": [2000.0625, 2000.125], "魚": [1 / 3, 1e-9]}, keys=1)
    assert short_text(table, 80).splitlines() == [
        "        t        魚",
        "2000.0625  0.333333",
        " 2000.125     1e-09",
    ]


def test_what_does_not_fit_is_counted():
    table = Table.of({f"column{i}": np.arange(1000.0) for i in range(10)})
    *lines, note = short_text(table, 40).splitlines()
    assert max(map(len, lines)) <= 40
    assert lines[-1].split() == ["999"] * 4
    assert note == "(16 of 1,000 rows, 4 of 10 columns)"
