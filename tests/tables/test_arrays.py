"""Indices, vectors, matrices and event times from files."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lampdsl
from lampdsl.errors import ModelError, Source
from lampdsl.model.elaborate.build import build_system
from lampdsl.syntax.source_files import source_from_text
from lampdsl.syntax.tokens import tokenize
from lampdsl.tables.labels import label_of

FISH = "index s = [perch, roach]\n"
MATRIX = 'param A[s, s] = table("f.csv")'
BY_LABEL = 'param r[s] = table("f.csv", "name", "rate")'


def build(text, content):
    """In the file's text, a bar ends a line."""
    data = content.replace("|", "\n").encode() if isinstance(content, str) else content
    return build_system(source_from_text(text), [Source("f.csv", data.decode("latin-1"))])


def values(text, content):
    return [float(param.value) for param in build(text, content).params]


def fault(text, content):
    with pytest.raises(ModelError) as caught:
        build(text, content)
    (found,) = caught.value.diagnostics
    return found


@pytest.mark.parametrize(
    "content",
    [
        "1,0.2|-3,4",
        "1 0.2|-3 4",
        "1;0,2|-3;4",
        ",perch,roach|perch,1,0.2|roach,-3,4",
        "to\\from,Roach,PERCH|roach,4,-3|perch,0.2,1",
        "roach,perch|4,-3|0.2,1",
        "roach,4,-3|perch,0.2,1",
        '"roach" "perch"|"perch" 0.2 1|"roach" 4 -3',
        "# roach perch|4 -3|0.2 1",
        '"","V1","V2"|"1",1,0.2|"2",-3,4',
        ",0,1|0,1,0.2|1,-3,4",
        "Who eats whom,,||,perch,roach,|perch,1,0.2,|roach,-3,4,||Source: a survey,,",
        "roach,name,perch,Remarks|0.2,perch,1,checked|4,roach,-3,",
        ",perch,roach|,1/day,1/day|perch,1,0.2|roach,-3,4",
        "Survey,2024||,roach,perch|perch,0.2,1|roach,4,-3",
    ],
)
def test_a_matrix_is_matched_by_its_labels_or_read_in_order(content):
    assert values(FISH + MATRIX, content) == [1, 0.2, -3, 4]


@pytest.mark.parametrize(
    "content", ["5,6|7,8", "age,2,1|1,6,5|2,8,7", ",2,1|2,8,7|1,6,5", "2,1|8,7|6,5", "V1,V2|5,6|7,8"]
)
def test_labels_may_be_numbers(content):
    assert values("index s = 1..2\n" + MATRIX, content) == [5, 6, 7, 8]


def test_a_matrix_in_a_workbook_may_leave_its_zeros_out():
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in ([None, "roach", "perch"], ["perch", 0.25, None], ["roach", None, "=B2*4"]):
        book.active.append(row)
    book.save(stream)
    text = FISH + 'param A[s, s] = -2 * table("f.csv", empty = 0)'
    assert values(text, stream.getvalue()) == [0, -0.5, -2, 0]


@pytest.mark.parametrize(
    ("line", "content", "code", "cell", "word"),
    [
        (MATRIX, ",perch|perch,1", "E135", None, "roach"),
        (MATRIX, ",perch,roch|perch,1,2|roach,3,4", "E135", "roch", "roach"),
        (MATRIX, ",perch,roach|perch,1,2|roach,3,4|bream,5,6", "E135", "bream", "skip"),
        (MATRIX, ",perch,roach|perch,1,2|roach,3,4|Perch,5,6", "E135", "Perch", "twice"),
        (MATRIX, ",perch,roach|perch,1,NA|roach,3,4", "E132", "NA", "row perch and column roach"),
        (MATRIX, ",perch,roach|perch,1,2|roach,,", "E132", "roach,,", "empty = 0"),
        (MATRIX, ",perch,roach|perch,1,x2|roach,3,4", "E132", "x2", "not a number"),
        (MATRIX, ",perch,roach|perch,1|roach,3,4", "E136", "perch,1", "2 cells"),
        (MATRIX, "1,2,3|4,5,6", "E136", None, "3 columns"),
        (MATRIX, "1,2|4,5|7,8", "E136", None, "3 rows"),
        ("index a = 1..2; " + MATRIX.replace("s, s", "a, a"), ",0,1|0,5,6|1,7,8", "E135", "0", "no member"),
        (
            "index a = [x, y]; " + MATRIX.replace("s, s", "s, a"),
            ",perch,roach|x,1,2|y,3,4",
            "E136",
            None,
            "[a, s]",
        ),
        (
            'index a = 1..3; param A[a, a] = table("f.csv", empty = 0)',
            ",1,2|1,5,6|2,7,8",
            "E135",
            None,
            '"3"',
        ),
        (BY_LABEL, "name,rate|perch,1", "E135", None, "roach"),
        (BY_LABEL, "name,rate|perch,1|roach,2|perch,3", "E135", "perch", "twice"),
        (BY_LABEL, "name,rate|perch,1|roach,", "E132", "roach,", "rate of roach"),
        (BY_LABEL, "name,rate|perch,NA|roach,2", "E132", "NA", "rate of perch"),
        ('param r[s] = table("f.csv", "rate")', "rate|1|2|3", "E312", None, "3 values"),
        ('param r = table("f.csv", "rate")', "rate|1|2", "E206", None, "is a list"),
        (
            'species N[s] = table("f.csv", "name", "n")',
            "name,n|perch,1|roach,2",
            "E132",
            "perch",
            "in a param",
        ),
        ('index k = table("f.csv", 1)', "pike|bream", "E134", "pike", "heading or a member"),
        ('index k = table("f.csv", "name")', "name|a b|a-b", "E135", "a-b", "twice"),
    ],
)
def test_a_faulty_table_is_refused_at_its_cell(line, content, code, cell, word):
    found = fault(FISH + line, content)
    assert found.code == code and word in f"{found.message} {found.hint}"
    assert found.span.text == cell if cell else found.span.source.name == "model"


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("name|brown trout|Döbel|0+|in", ("brown_trout", "Döbel", "_0_plus", "in_")),
        ("Lakes of 2024||name|Erie|Great Bear", ("Erie", "Great_Bear")),
        ("name,area|ND,1|SD,2", ("ND", "SD")),
        ("name,rate|(text),(1/day)|perch,1|roach,2", ("perch", "roach")),
        ("name|site 1|site 2", ("site_1", "site_2")),
        ("name,rate|perch,NA|roach,1|bream,", ("perch", "roach", "bream")),
        ("Lake Erie||name;rate|;1/day|perch;1,5|roach;2|Total;3,5", ("perch", "roach")),
        ("name,home|perch,lake|roach,river||Source: a survey", ("perch", "roach")),
        ("name,rate|2001,1|1999.0,2", (2001, 1999)),
    ],
)
def test_an_index_is_a_column(content, labels):
    (family,) = build('index s = table("f.csv", "name"); species N[s] = 1', content).families
    assert (family.indices, family.labels) == (("s",), (labels,))


@settings(max_examples=200)
@given(st.text(max_size=8))
def test_every_label_can_be_written_in_a_model(cell):
    if label := label_of(cell.strip()):
        tokens = list(tokenize(source_from_text(label.removeprefix("-"))))
        assert [token.kind for token in tokens] in (["NAME"], ["NUMBER"])
        assert tokens[0].text == label.removeprefix("-") and label_of(label) == label


@settings(max_examples=20)
@given(st.permutations(range(4)), st.permutations(range(3)), st.sampled_from(",;\t"))
def test_the_order_of_rows_and_columns_does_not_count(down, across, separator):
    rows = [
        ["", *(f"age {j}" for j in across)],
        *([str(i), *(str(10 * i + j) for j in across)] for i in down),
    ]
    text = 'index a = 0..3; index b = [age_0, age_1, age_2]; param A[a, b] = table("f.csv")'
    found = values(text, "|".join(map(separator.join, rows)))
    assert found == [10 * i + j for i in range(4) for j in range(3)]


def test_rows_are_matched_by_a_label_for_each_index():
    text = FISH + 'param A[i, j] = table("f.csv", "eater", "food", "rate", empty = 0) for i in s, j in s'
    assert values(FISH + BY_LABEL.replace('"rate"', 'value = "rate"'), "name,rate|roach,1|perch,2") == [2, 1]
    assert values(text, "food,eater,rate|roach,perch,0.5") == [0, 0.5, 0, 0]


def test_a_column_stands_wherever_a_list_may():
    text = """index s = 1..2
    process seed(X, amounts) { param each[s] = amounts; X' = sum(each[i] for i in s) }
    species N[s] = table("f.csv", "dose")
    state x = sum(d for d in table("f.csv", "dose")), y = 0
    seed(y, table("f.csv", "day"))
    input u = table(table("f.csv", "day"), table("f.csv", "dose"))
    at 1, table("f.csv", "day") { x += 1 }"""
    system = build(text, "day,dose|2,0.5|7,1.5")
    assert [float(state.value) for state in system.states] == [0.5, 1.5, 2, 0]
    assert [float(param.value) for param in system.params] == [2, 7]
    assert (system.series[0].times, system.series[0].values) == ((2, 7), (0.5, 1.5))
    assert system.events[0].trigger.times == (1, 2, 7)


def test_labels_from_a_file_compare_by_their_place_in_it():
    text = 'index s = table("f.csv", "name"); index last = [c]; param before[s] = s < c'
    assert values(text, "name|a|b|c") == [1, 1, 0]
    assert fault(text + "; param x = before[a]", "nom|a|b|c").code == "E131"


def test_event_times_may_be_dates():
    text = 'state x = 0; at table("f.csv", "date", dates = "days since 2024-01-01") { x += 1 }'
    assert build(text, "date,fish|2024-03-01,5|2024-01-11,7").events[0].trigger.times == (60, 10)


def test_a_changed_file_is_read_again(tmp_path):
    (model := tmp_path / "web.lamp").write_text('index s = 1..2; species N[s] = table("start.csv")')
    for start in (3, 4):
        (tmp_path / "start.csv").write_text(f"{start},1\n")
        assert lampdsl.load(model).simulate(until=1, engine="scipy")["N[1]"][0] == start


@pytest.mark.parametrize("path", sorted(Path(__file__).parents[3].glob("shared/matrices/*.csv")), ids=str)
def test_published_matrices_read_as_numpy_reads_them(path):
    expected = np.genfromtxt(path, delimiter=",")[1:, 1:]
    assert values('index s = table("f.csv", 1)\n' + MATRIX, path.read_bytes()) == expected.ravel().tolist()


def test_a_table_inside_a_sum_is_refused_as_it_would_repeat_one_value():
    rate = 'table("f.csv", "name", "rate")'
    text = FISH + f"param share[i] = {rate} / sum({rate} for j in s) for i in s"
    assert "whatever j is" in fault(text, "name,rate|perch,1|roach,3").message


@pytest.mark.parametrize("word", ["Inf", "unknown", "n.d.", "?", "#DIV/0!"])
def test_a_first_row_with_a_word_for_its_value_is_no_row_of_units(word):
    text, content = 'index s = table("f.csv", "name")\n', f"name,rate|perch,{word}|roach,1|bream,2"
    assert values(text + "param r[s] = 1", content) == [1, 1, 1]
    assert fault(text + BY_LABEL, content).span.text == word


def test_numbers_that_r_has_made_names_of_are_labels():
    text = 'index s = [u]; index y = [3, 2, 1]; param A[s, y] = table("f.csv")'
    assert values(text, '"","X1","X2","X3"|"u",10,20,30') == [30, 20, 10]
    assert values(text.replace("3, 2, 1", "2001, 2002"), ",X2002,X2001|u,2,1") == [1, 2]
    assert fault(text, ",X0,X1,X2|u,10,20,30").code == "E135"


def test_a_list_warns_of_a_misplaced_member_beside_a_misspelt_one():
    system = build(FISH + 'param r[s] = table("f.csv", "rate")', "name,rate|roach,1|pearch,2")
    assert "W132" in [each.code for each in system.warnings]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("day,fish|1,5|2,0|3,7", None),
        ("day,fish|1,5|2,|3,7", "no fish at the event time 2"),
        ("day,fish|1,5|1,5|3,7", "the time 1 more than once"),
        ("day,fish|2024-01-01,5|2025-01-01,7", "run from 2024 to 2025"),
    ],
)
def test_event_times_that_do_not_act_as_their_rows_suggest_are_flagged(content, words):
    text = """species N = 0; time 0 to 10
    input released = table("f.csv", "day", "fish", between = "steps", outside = 0)
    at table("f.csv", "day") { N += released }"""
    found = [each.message for each in build(text, content).warnings if each.code == "W134"]
    assert [words in message for message in found] == [True] * bool(words)
