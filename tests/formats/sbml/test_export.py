import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lampdsl
from lampdsl.cli import main
from lampdsl.formats.sbml.exporting.identifiers import Identifiers

SPECS = Path(__file__).parents[3] / "specs"
DECAY = "state x = 1\nx' = -x / 10\n"
MODELS = {
    "lamprey": (SPECS / "resource" / "lamprey.lamp").read_text(),
    "family": "species N[i] = i for i in 1..2\nflow N[1] -> N[2] @ N[1] / 3",
    "yields": """param c = 0.3; species A = 10, B = 1; state β = A / 2
        flow A -> c * B + (1 + sin(t)) * β @ A * B / 9; A' += 1""",
    "functions": """state x = -2.03; x' = 1
        let a = atan2(x, x - 1), b = round(x) + round(0.5 + floor(x)), c = sign(x) + clamp(x, 0, 1)
        let d = mod(x, -1.5), e = log2(x^2 + 1) + log10(abs(x)), f = sigmoid(x) + expm1(x / 9)
        let g = (x > 1) + (not x) + 1e-30 / x""",
    "table": """input T = table([0, 3, 6], [2, 6, 1], outside = "hold")
        input S = table([1, 5], [5, 8], between = "steps", outside = 0)
        state x = 0; x' = T(mod(t, 6)) + S""",
    "pulse": "species N = 1\nN' = -100 * N if 5 <= t < 5.01 else 0",
    "chain": "species N = 1\nN' = 1 - integral(s * exp(-s) * N(t - s), s, 0, inf) / 2",
    "order": DECAY + "at 2, 4 { x += 1 }\nevery 2 { x *= 2 }",
    "many": DECAY + "at k + 0.05 { x = 1 + x / 2 } for k in 1..9\nwhen x < 1.5 { x += 1 }",
    "tenths": DECAY + "every 0.1 { x += 1 }\nat 0.3 { x *= 2 }",
    "equal times": DECAY + "param a = 0, b = 0\nat a, b, -1 { x += 1 }",
    "lines": DECAY
    + "state y = 0\nwhen x < 0.9 { let was = x; x = 1.1; if y < 1 { y += was * x } else { y -= 1 } }",
    "cascade": """state x = 0, y = 0, z = 0; x' = 1
        when x > 1.03 { y += 1 }; when y > 0.5 { y = 0; z += 1; x = 0 }""",
    "late start": """species N = t / 1000; N' = N * sin(t)
        every 3 { N += 1 }; at 1991.5, 3 { N *= 2 }; time 1990 to 2000""",
}


def tight(model, **times):
    return model.simulate(points=101, rtol=1e-10, atol=1e-12, **times)


@pytest.mark.filterwarnings("ignore:.*W702")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:.*W240")
def test_an_export_is_valid_and_agrees_with_libroadrunner_and_with_its_import(name, libsbml, tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        roadrunner = pytest.importorskip("roadrunner")
    model = lampdsl.loads(MODELS[name] + "\ntime 0 to 10" * ("time " not in MODELS[name]))
    (file := tmp_path / "out.xml").write_text(xml := model.export("sbml"), "utf-8")
    document = libsbml.readSBMLFromString(xml)
    document.checkConsistency()
    assert (document.getLevel(), document.getVersion()) == (3, 2)
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0

    ours, ids = tight(model), Identifiers((*model.states, *model.lets))
    span = ours.t[-1] - ours.t[0]
    peer = roadrunner.RoadRunner(xml)
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-13
    for theirs in (peer.simulate(0, span, 101, list(ids.values())), tight(lampdsl.load(file), until=span)):
        for column, identifier in ids.items():
            assert_allclose(theirs[identifier], ours[column], rtol=1e-6, atol=1e-9, err_msg=column)


def test_a_delay_and_its_history_come_back(libsbml, tmp_path):
    xml = lampdsl.loads("state x = 1\nhistory x = 2 + t\nx' = -x(t - 1)").export("sbml")
    (file := tmp_path / "out.xml").write_text(xml)
    run = lampdsl.load(file).simulate(until=1)
    assert_allclose(run["x"], 1 - run.t - run.t**2 / 2, atol=1e-7)


def test_numbers_docs_and_changes_are_kept(libsbml):
    text = 'param a = 0.30000000000000004 "<b> & \x1b", b = 1, c = 1\nscenario rich { b = 2 }'
    document = libsbml.readSBMLFromString(
        lampdsl.loads(text).export("sbml", scenario="rich", set={"c": np.inf})
    )
    a, b, c = document.getModel().getListOfParameters()
    assert (a.getValue(), a.getName().strip(), b.getValue(), c.getValue()) == (0.1 + 0.2, "<b> &", 2, np.inf)


def test_a_function_of_params_that_sbml_lacks_becomes_its_value():
    with pytest.warns(lampdsl.LampWarning, match="no probit"):
        assert "<cn>1.95996398454005" in lampdsl.loads("param p = 0.975\nlet z = probit(p)").export("sbml")


def test_ids_are_ascii_and_stay_apart():
    ids = Identifiers(["N[1]", "N_1", "β₁", "hunt.rate", "Δλ", "é", "鱼"])
    assert ids == {
        "N_1": "N_1",
        "N[1]": "N_1_2",
        "β₁": "beta1",
        "hunt.rate": "hunt_rate",
        "Δλ": "Deltalambda",
        "é": "e",
        "鱼": "u9c7c",
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("next x = 2 * x", "discrete time"),
        ("noise xi\nx' = xi", "the noise xi"),
        ("agents Fish = 3 { trait age = 1; step { age += 1 } }", "individuals"),
        ("every 1 { x = normal(0, 1) }", "a random draw"),
        ("every 1 { if bernoulli(0.5) { x = 0 } }", "a random draw"),
        ("when x > 2 { if t > 1 { stop } }", "`stop`"),
        ("x' = erf(x)", "the function erf"),
        ("x' = integral(x(t - s), s, 0, 1)", "distributed delay"),
    ],
)
def test_what_sbml_lacks_is_refused_by_name(text, words, tmp_path, capsys):
    (file := tmp_path / "model.lamp").write_text(f"state x = 1\n{text}")
    assert main(["export", str(file), "--to", "sbml", "-o", str(tmp_path / "out.xml")]) == 1
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out.xml").exists()


def test_an_unknown_format(lamprey):
    with pytest.raises(lampdsl.UsageError, match="the formats are: sbml"):
        lamprey.export("cellml")
