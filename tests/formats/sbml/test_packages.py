"""Optional packages are passed over at either level, and those that matter are refused by name."""

import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lampdsl
from lampdsl.formats.sbml.importing.packages import without_optional_packages

BIOMODELS = Path(__file__).parents[4] / "shared" / "sbml" / "biomodels"
CORES = {2: ("level2/version4", 4), 3: ("level3/version1/core", 1)}
OLD_LAYOUT = "http://projects.eml.org/bcb/sbml/level2"
DECAY = "<apply><minus/><ci>N</ci></apply>"


def space(package):
    return package if ":" in package else f"http://www.sbml.org/sbml/level3/version1/{package}/version1"


def decay(path, level, package, required, more="", attribute="", rate=DECAY):
    core, version = CORES[level]
    flag = f'p:required="{required}"' if required else ""
    path.write_text(
        f'<sbml xmlns="http://www.sbml.org/sbml/{core}" level="{level}" version="{version}"\n'
        f'xmlns:p="{space(package)}" {flag}><model name="Łódź > p:required=\'true\'">{more}\n'
        f'<listOfParameters><parameter id="N" value="8" constant="false" {attribute}/></listOfParameters>\n'
        '<listOfRules><rateRule variable="N"><math xmlns="http://www.w3.org/1998/Math/MathML">'
        f"{rate}</math></rateRule></listOfRules></model></sbml>",
        "utf-8",
    )
    return lampdsl.load(path)


@pytest.mark.parametrize("level", CORES)
@pytest.mark.parametrize(
    ("package", "required", "more", "attribute"),
    [
        *((name, "false", "", "") for name in ("layout", "render", "comp", "qual", "distrib", OLD_LAYOUT)),
        ("layout", None, "", ""),
        ("layout", "0", '<p:listOfLayouts><p:layout p:id="1 a"><odd/></p:layout></p:listOfLayouts>', ""),
        ("render", "false", f'<listOfOdd xmlns="{space("render")}"\n/>', 'p:objectRole="a>b"'),
        ("groups", "false", '<p:listOfGroups><p:group p:kind="collection"/></p:listOfGroups>', ""),
        ("fbc", "false", "", 'p:charge="2"'),
        ("http://example.org/drawing", "false", "<p:sketch><p:sketch/></p:sketch >", "p:ink = 'red'"),
        (
            OLD_LAYOUT,
            None,
            '<annotation><p:listOfLayouts><p:layout id="1"/></p:listOfLayouts></annotation>',
            "",
        ),
    ],
)
def test_optional_packages_change_nothing(s, level, package, required, more, attribute):
    model = decay(s.path, level, package, required, more, attribute)
    assert model.simulate(until=1)["N"][-1] == pytest.approx(8 / math.e, rel=1e-6)


@pytest.mark.parametrize("level", CORES)
@pytest.mark.parametrize(
    ("package", "required", "more"),
    [
        *((name, "true", "") for name in ("layout", "qual", "distrib", "new", "http://example.org/new")),
        ("arrays", "false", '<p:listOfDimensions><p:dimension p:size="N"/></p:listOfDimensions>'),
        ("qual", None, "<p:listOfTransitions><p:transition/></p:listOfTransitions>"),
        ("fbc", "false", "<p:listOfObjectives><p:objective/></p:listOfObjectives>"),
    ],
)
def test_packages_that_matter_are_refused_by_name(s, level, package, required, more):
    with pytest.raises(lampdsl.ModelError, match=f"E704.*the {package} package"):
        decay(s.path, level, package, required, more)


def test_draws_and_submodels_are_not_dropped_for_being_called_optional(s):
    symbol = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/distrib/normal">normal</csymbol>'
    with pytest.raises(lampdsl.ModelError, match="the distrib package"):
        decay(s.path, 3, "distrib", "false", rate=f"<apply>{symbol}<cn>0</cn><cn>1</cn></apply>")
    with pytest.raises(lampdsl.ModelError, match="package 'p' cannot be used"):
        decay(s.path, 2, "comp", "false", '<p:listOfSubmodels><p:submodel p:id="a"/></p:listOfSubmodels>')


def test_a_fault_keeps_its_line(s):
    with pytest.raises(lampdsl.ModelError) as caught:
        decay(s.path, 2, "layout", "false", "<p:listOfLayouts>\n\n</p:listOfLayouts>", 'odd="1"')
    assert caught.value.diagnostics[0].span.line == 5


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(("<a/>", "é", "\n", "<!-- <p:a> -->", "<p:a/>", "<p:a b='/>'><a/></p:a>"))))
def test_only_the_package_is_taken_out(parts):
    text = f'<sbml xmlns:p="{space("layout")}">{"".join(parts)}</sbml>'
    kept = "".join(part for part in parts if not part.startswith("<p:"))
    assert without_optional_packages(text) == f"<sbml >{kept}</sbml>"


@pytest.mark.filterwarnings("ignore::lampdsl.LampWarning")
@pytest.mark.parametrize("path", sorted(BIOMODELS.glob("*872.xml")), ids=lambda path: path.stem)
def test_a_published_model_with_a_layout(path):
    assert lampdsl.load(path).simulate(until=10).t[-1] == 10
