"""Families as arrays, going in and coming out."""

import pickle

import numpy as np
import pytest

import lampdsl

pandas, xarray = pytest.importorskip("pandas"), pytest.importorskip("xarray")

TEXT = """index s = [perch, brown_trout]; index age = 0..2
param k[s, age] = 0, c = 1
species N[s, age] = 1 "fish"
N[s, age]' = -c * k[s, age] * N[s, age]
let ratio[i, j] = N[i, 0] / N[j, 0] for i in s, j in s if i != j
time 0 to 1"""
K = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
FRAME = pandas.DataFrame(K, index=["Perch", "brown trout"]).iloc[::-1, [2, 0, 1]]


@pytest.fixture(scope="module")
def model():
    return lampdsl.loads(TEXT)


@pytest.mark.parametrize(
    "given",
    [
        K,
        K.tolist(),
        str(K.tolist()),
        FRAME,
        FRAME.stack(),
        FRAME.stack().to_dict(),
        pandas.DataFrame(K),
        xarray.DataArray(FRAME.T, dims=("age", "s")),
    ],
)
def test_a_family_is_set_in_order_or_by_label(model, given):
    run = model.simulate(set={"k": given}, points=3)
    assert run["N"].shape == run["k"].shape == (2, 3, 3)
    assert run["N"][..., -1] == pytest.approx(np.exp(-K))


def test_a_member_that_is_set_or_varied_wins_over_its_family(model):
    grid = model.sweep({"k[perch,1]": [2, 3]}, set={"k[perch,0]": 1, "k": "c / 2"}, points=2)
    assert grid["k"][1, ..., 0].tolist() == [[1, 3, 0.5], [0.5, 0.5, 0.5]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (K.T, r"shape \(2, 3\), but its values have the shape \(3, 2\)"),
        (K[0], "shape"),
        ([[1, 2, 3], [1]], "shape"),
        (np.where(K > 0.55, np.nan, K), r"k\[brown_trout,2\] must be a finite number"),
        (FRAME.iloc[:1], 'none for "perch"'),
        (FRAME.stack().iloc[1:], r"none for .k\[brown_trout,2\]"),
        (FRAME.rename(index={"Perch": "pike"}), "pike, which is no member of s"),
        (FRAME.rename(columns={2: 1}), "label 1 twice"),
        ({"perch": 1}, "a label for each"),
    ],
)
def test_values_that_do_not_fit_are_refused(model, given, message):
    with pytest.raises(lampdsl.UsageError, match=message):
        model.simulate(set={"k": given})


def test_indices_are_the_axes_before_time(model):
    grid = pickle.loads(pickle.dumps(model.sweep({"c": [1, 2, 3, 4]}, set={"k": K}, times=[0.5, 1])))
    assert "N" in grid and not grid["N"].flags.writeable
    assert grid["N"] == pytest.approx(np.exp(-np.einsum("c,sa,t->csat", [1, 2, 3, 4], K, [0.5, 1])))
    data = grid.to_xarray(families=True)
    assert list(data) == ["N", "ratio"] and data["N"].attrs == {"long_name": "fish"}
    assert data["N"].dims == ("c", "s", "age", "t") and data["ratio"].dims == ("c", "s", "s_2", "t")
    ratio = data["ratio"].sel(c=2, t=1, s="perch")
    assert ratio.values == pytest.approx([np.nan, np.exp(0.6)], nan_ok=True)


def test_a_summary_has_an_array_for_each_statistic():
    model = lampdsl.loads("index i = 1..2; species N[i] = 100 * i; flow N[i] -> @ N[i]; time 0 to 1")
    options = {"method": "gillespie", "runs": 50, "seed": 1, "points": 4}
    runs, summary = model.simulate(**options), model.simulate(**options, summary=True)
    assert runs["N"].shape == (50, 2, 4)
    assert summary["mean(N)"] == pytest.approx(runs["N"].mean(axis=0))
    assert summary.to_xarray(families=True)["sd(N)"].dims == ("i", "t")
    with pytest.raises(KeyError) as caught:
        summary["N"]
    assert "mean(N)" in caught.value.diagnostics[0].hint


def test_members_that_are_declared_one_by_one_are_in_the_order_of_their_index():
    text = "index s = [a, b]; species N[b] = 2, N[a] = 1, M[3] = 3; species M[j] = j for j in 1..2"
    data = lampdsl.loads(text).simulate(until=1, points=2).to_xarray(families=True).isel(t=0)
    assert data["N"].to_series().to_dict() == {"a": 1, "b": 2}
    assert data["M"].dims == ("j",) and data["M"].values.tolist() == data["j"].values.tolist() == [1, 2, 3]


def test_a_family_names_its_columns(model, tmp_path):
    model.stream(tmp_path / "run.csv", columns=["ratio"], times=[1])
    assert list(pandas.read_csv(tmp_path / "run.csv")) == [
        "t",
        "ratio[perch,brown_trout]",
        "ratio[brown_trout,perch]",
    ]


MATRICES = """index s = [a, b]; index y = [2003, 2001, 2002]; param A[s, s] = 0, B[s, y] = 0
species X = 0; X' = sum(A[i, j] for i in s, j in s) + sum(B[i, j] for i in s, j in y); time 0 to 1"""


def test_a_square_data_array_is_matched_by_its_dimensions_and_a_sparse_matrix_is_an_array():
    from scipy.sparse import csr_array

    xarray = pytest.importorskip("xarray")
    matrix, model = np.array([[1, 2], [0, 4]]), lampdsl.loads(MATRICES)
    for given in (xarray.DataArray(matrix, dims=("s", "s_2")).T, csr_array(matrix)):
        assert (model.simulate(set={"A": given}, points=2)["A"][..., 0] == matrix).all()


def test_what_would_lose_its_meaning_as_an_array_is_refused():
    pandas = pytest.importorskip("pandas")
    model = lampdsl.loads(MATRICES)
    for given, words in (
        ({"A": np.ma.masked_equal([[1, -999], [3, 4]], -999)}, "masked"),
        ({"B": pandas.DataFrame(0, [2001, 2002, 2003], ["a", "b"])}, "the rows of B are s"),
        ({"A": "[[1/2, 1], [1, 1]]"}, "cannot be read"),
    ):
        with pytest.raises(lampdsl.UsageError, match=words):
            model.simulate(set=given)
    with pytest.raises(lampdsl.UsageError, match="A is a family"):
        model.sweep({"A": [1, 2]})
    with pytest.raises(lampdsl.UsageError, match="gillespie") as caught:
        model.simulate(method="gilespie", runs=3)
    assert "nothing random" not in str(caught.value)
