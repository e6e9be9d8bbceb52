"""Which column a name or a position finds."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lampdsl
from lampdsl.errors import ModelError


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("t,x,N (thousands)", "N"),
        ("t,x,N[huron]", "N"),
        ("t,N (thousands),N", "N"),
        ("t,N[huron],N[erie]", "n[Erie]"),
        ("t,N[huron] (kg),N[erie] (kg)", "N[erie]"),
        ("t,N (huron),N (erie)", "N[erie]"),
        ("t,N[erie] (t),N[erie] (kg)", "N[erie] (kg)"),
        ("t,N[a],N[A]", "N[A]"),
        ('t,"A[2, 1]","A[1, 2]"', "A[1,2]"),
        ("t,catch (t),catch [kg]", "catch(kg)"),
        ('t,x,"catch (kg, wet)"', "catch (kg)"),
        ("t,catch （t）,catch （kg）", "catch (kg)"),
        ("t,x,catch", "catch (kg)"),
        ("t,x,N[erie]", "N[erie] (kg)"),
        ("t,x,Temp (°C)", "temp (deg c)"),
        ("t,x,Chl (µg/L)", "chl (ug/l)"),
        ('t,"N[erie, young]",N[erie] (kg)', "N[erie]"),
        ("t,x,Age (yr)", "age (years)"),
        ("t,x,N (m²)", "N (m^2)"),
        ("t,P (Mg),P (mg)", "p (mg)"),
        ("year,catch,catch|,(t),(kg)", "catch (kg)"),
        ("t,N,N", "#3"),
        ("t,N,N", "3"),
        ("t,N,", "#3"),
        ("year,3,1", "#3"),
        ("year,3,1", "1"),
        ("t,#3,#1", "#1"),
    ],
)
def test_the_column_that_is_meant(read, header, name):
    assert read(f"{header}|0,1,2|1,3,4").numbers(name) == [2, 4]


@pytest.mark.parametrize(
    ("header", "name", "words"),
    [
        ("t,x,N[huron]", "N[erie]", r'E131.*it has "N\[huron\]"'),
        ("t,x,N[huron] (kg)", "N[erie] (kg)", "E131"),
        ("t,x,N", "N[erie]", "E131"),
        ("t,x,N (kg)", "N[erie] (kg)", "E131"),
        ('t,x,"N[huron, erie]"', "N[erie]", "E131"),
        ("t,x,N[10]", "N[1]", "E131"),
        ('t,x,"A[2,1]"', "A[1,2]", "E131"),
        ("t,x,catch (t)", "catch (kg)", r'E131.*it has "catch \(t\)"'),
        ("t,x,catch (kg/ha)", "catch (kg)", "E131"),
        ("t,x,P (Mg/ha)", "P (mg/ha)", "E131"),
        ("t,x,mean(P)", "mean(N)", "E131"),
        ("t,catch,catch (t)", "catch (kg)", "E131"),
        ("year,x,catch|(AD),,(t)", "catch (kg)", r'E131.*it has "catch \(t\)"'),
        ("t,N (a),N (b)", "N", r'E134.*whole name: "N \(a\)", "N \(b\)"'),
        ("t,N,N", "N", 'E134.*position: "#2", "#3"'),
        ("t,N,N", "#4", 'E131.*from "#1" to "#3"'),
        ("t,N,N", "#0", "E131"),
        ("year,1,2", "3", "E131"),
        ("t,#1,#2", "#3", "E131"),
    ],
)
def test_another_column_is_not_taken(read, header, name, words):
    with pytest.raises(ModelError, match=f"(?s){words}"):
        read(f"{header}|0,1,2|1,3,4").numbers(name)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.text("adhsy12", min_size=1, max_size=3), min_size=2, max_size=2, unique=True))
def test_a_member_is_found_by_its_own_index_alone(read, labels):
    table = read(f"t,N[{labels[0]}] (kg)|0,1|1,2")
    assert table.column(f"N[{labels[0]}]") == 1
    with pytest.raises(ModelError, match="E131"):
        table.column(f"N[{labels[1]}]")


def test_the_bar_that_opens_a_markdown_row_is_no_column(read):
    assert read(b"| t | N |\n|---|---|\n| 0 | 5 |\n| 1 | 6 |").numbers("#2") == [5, 6]


@pytest.mark.parametrize("value", ["temp", "Huron", "Hurn"])
def test_a_long_table_shows_its_labels(read, value):
    with pytest.raises(ModelError, match='lake holds "Erie", "Huron"'):
        read("lake,year,temp|Erie,1,9|Erie,2,8|Huron,1,6|Huron,2,7").series("year", value)


@pytest.mark.parametrize("columns", ["3, 4", '"#3", "P"', '"3", "4"', "time = 3, value = 4"])
def test_positions_in_a_model(tmp_path, columns):
    (tmp_path / "a.csv").write_text("Run 5,,,\n\ndays,n/ml,days,n/ml\ntime,N,time,P\n0,1,0,10\n1,2,2,30\n")
    (model := tmp_path / "m.lamp").write_text(f'input P = table("a.csv", {columns})\nspecies N = 1')
    assert lampdsl.load(model).simulate(until=1)["P"][-1] == 20
