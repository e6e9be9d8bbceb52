import sys

import pytest
from numpy.testing import assert_allclose

import lampdsl
from lampdsl.cli import main

COMP = {"xmlns:comp": "http://www.sbml.org/sbml/level3/version1/comp/version1", "comp:required": True}


def refusal(path):
    with pytest.raises(lampdsl.ModelError) as caught:
        lampdsl.load(path)
    return str(caught.value)


def holding(s, *references, **attributes):
    parts = [
        s.tag("comp:submodel", **{"comp:id": f"p{n}", "comp:modelRef": r}) for n, r in enumerate(references)
    ]
    return s.model(more=s.tag("comp:listOfSubmodels", "".join(parts)), **attributes)


def test_submodels_are_flattened(s):
    part = s.model(s.parameter("x", 1), s.rate("x", "2"), tag="comp:modelDefinition", id="part")
    file = s.document(holding(s, "part", "part", id="m") + s.tag("comp:listOfModelDefinitions", part), **COMP)
    assert_allclose(lampdsl.load(file).simulate(until=1)["p1__x"][-1], 3)


@pytest.mark.parametrize(("last", "words"), [("m0", "m0 depends on itself"), ("leaf", "E705")])
def test_submodels_without_end(s, last, words):
    names = [*(f"m{n}" for n in range(40)), last]
    parts = [
        holding(s, names[n + 1], names[n + 1], tag="comp:modelDefinition", id=names[n]) for n in range(40)
    ]
    parts.append(s.model(s.parameter("x", 1), tag="comp:modelDefinition", id="leaf"))
    assert words in refusal(
        s.document(holding(s, "m0") + s.tag("comp:listOfModelDefinitions", "".join(parts)), **COMP)
    )


@pytest.mark.parametrize("as_url", [False, True])
def test_another_file_is_not_read(s, tmp_path, as_url):
    other = s.file(s.parameter("x", 1), id="part").rename(tmp_path / "other.xml")
    source = {"comp:id": "part", "comp:source": other.as_uri() if as_url else other.name}
    outside = s.tag("comp:listOfExternalModelDefinitions", s.tag("comp:externalModelDefinition", **source))
    assert "E702" in refusal(s.document(holding(s, "part") + outside, **COMP))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "doctype",
    [
        '[<!ENTITY e SYSTEM "{}">]',
        'SYSTEM "{}"',
        '[<!ENTITY e0 "ha">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12)) + "]",
    ],
    ids=["entity", "dtd", "bomb"],
)
def test_entities_are_not_read(s, tmp_path, doctype, encoding):
    (secret := tmp_path / "secret.txt").write_text("hidden words")
    body = s.file(s.parameter("x", 1), more="<notes>&e;&e12;</notes>").read_text()
    s.path.write_text(f"<!DOCTYPE sbml {doctype.format(secret.as_uri())}>{body}", encoding)
    assert "E702" in (message := refusal(s.path))
    assert "hidden" not in message


def test_a_file_cut_anywhere_says_so(s):
    whole = s.file(s.parameter("x", 1), s.rate("x", "2 * x")).read_text()
    for end in range(1, len(whole), 7):
        s.path.write_text(whole[:end])
        assert "cut short" in refusal(s.path)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "it is empty"),
        (b"species N = 1", "it is not XML"),
        (b"<!DOCTYPE html><html></html>", "a web page"),
        (b"<model/>", "outermost element is <model>"),
        (b"<sbml><a></b></sbml>", "mismatched tag"),
        (b"PK\x03\x04", "archive"),
        (b"<sbml/>", "not valid SBML"),
        (b'<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"/>', "Level 1"),
        (b'<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"/>', "no model"),
    ],
)
def test_files_that_hold_no_model(s, content, words):
    s.path.write_bytes(content)
    assert words in refusal(s.path)


@pytest.mark.parametrize(
    ("declared", "saved"),
    [
        ("UTF-8", "utf-8-sig"),
        ("UTF-8", "utf-16"),
        ("UTF-16", "utf-8"),
        ("ISO-8859-2", "iso-8859-2"),
        ("ISO-8859-2", "utf-8"),
    ],
)
def test_encodings(s, declared, saved):
    body = s.file(s.parameter("x", 1), name="Łódź").read_text("utf-8")
    s.path.write_text(f'<?xml version="1.0" encoding="{declared}"?>\r\n{body}', saved)
    assert lampdsl.load(s.path).doc == "Łódź"


def test_what_the_language_lacks_is_refused_by_name(s):
    more = s.tag("delay", s.math("1")) + s.tag("priority", s.math("1"))
    elements = (
        s.parameter("x", 1),
        s.tag("algebraicRule", s.math("x")),
        s.event("true", {"x": "1"}, more=more),
    )
    message = refusal(s.file(*elements))
    assert all(
        words in message for words in ("an algebraic rule", "a delayed event", "an event with a priority")
    )
    s.path.write_text(
        '<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>'
        '<listOfReactions><reaction id="r" fast="true"/></listOfReactions></model></sbml>'
    )
    assert "a fast reaction" in refusal(s.path)


def test_packages_are_refused_only_if_they_matter(s):
    def using(package, required, more=""):
        space = f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
        return s.document(
            s.model(s.parameter("x", 1), more=more), **{"xmlns:p": space, "p:required": required}
        )

    assert "qual package" in refusal(using("qual", True))
    assert "flux balance" in refusal(
        using("fbc", False, "<p:listOfObjectives><p:objective/></p:listOfObjectives>")
    )
    assert lampdsl.load(using("layout", False)).params == ("x",)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda s: [s.parameter("x", 2)], "two elements have the id x"),
        (lambda s: [s.rate("x", "y")], "uses y, which names no value"),
        (lambda s: [s.rate("y", "1")], "y is no compartment"),
        (lambda s: [s.rate("x", "f(1)")], "calls f, which is not defined"),
        (lambda s: [s.function("f", "lambda(a, a)"), s.rate("x", "f(1, 2)")], "gives f 2 arguments"),
        (lambda s: [s.function("f", "lambda(a, f(a))")], "f depends on itself"),
        (lambda s: [s.rate("x", "1"), s.rule("x", "1")], "given a value twice"),
        (lambda s: [s.parameter("k", 1, constant=True), s.rate("k", "1")], 'needs constant="false"'),
        (lambda s: [s.let("y", "x"), s.let("z", "rateOf(y)")], "rateOf cannot take y"),
        (lambda s: [s.let("y", "z"), s.let("z", "y")], "depends on itself"),
        (lambda s: [s.let("y", "z"), s.let("z", "y"), s.initial("x", "y")], "depends on itself"),
        (lambda s: [s.rate("x", "rateOf(x)")], "depends on itself"),
        (lambda s: [s.rate("x", "<cn>1,5</cn>")], "`1,5` is no decimal number"),
        (lambda s: [s.rate("x", "<cn type='integer'>1.5</cn>")], "`1.5` is no decimal number"),
        (lambda s: [s.rate("x", "<cn type='integer'>30000000000</cn>")], "not valid SBML"),
        (lambda s: [s.rate("x", "<apply><plus/>" * 9 + f"{'<pi/>' * 5000}</apply>" * 9)], "10,000 operands"),
        (lambda s: [s.rate("x", "<apply><log/><pi/><logbase><cn>2</cn></logbase></apply>")], "right after"),
        (lambda s: [s.parameter("k", "1,5")], "not valid SBML"),
        (
            lambda s: [s.rate("x", "<apply><sin/>" * 1500 + "<ci>x</ci>" + "</apply>" * 1500)],
            "nested too deeply",
        ),
        (
            lambda s: [
                s.function("f0", "lambda(a, a * a)"),
                *(s.function(f"f{n + 1}", f"lambda(a, f{n}(f{n}(a)))") for n in range(30)),
                s.rate("x", "f30(x)"),
            ],
            "E705",
        ),
    ],
)
def test_invalid_models_name_their_fault(s, build, words):
    assert words in refusal(s.file(s.parameter("x", 1), *build(s)))


def test_gaps_are_warned_of_and_can_be_filled(s):
    file = s.file(s.parameter("k"), s.parameter("x", 0), s.rate("x", "k"))
    for _ in range(2):  # The second comes from the cache.
        with pytest.warns(lampdsl.LampWarning, match="k has no value"):
            model = lampdsl.load(file)
    assert_allclose(model.simulate(until=1, set={"k": 3})["x"][-1], 3)
    with pytest.raises(lampdsl.RunError):
        model.simulate(until=1)


def test_the_commands(s, tmp_path, capsys):
    file, out = str(s.file(s.parameter("x", 1), s.rate("x", "2"))), tmp_path / "model.lamp"
    assert main(["import", file, "-o", str(out)]) == 0
    assert "x' = 2" in out.read_text()
    assert main(["simulate", file, "--until", "1", "--points", "2"]) == main(["show", file]) == 0
    assert "x' = 2" in capsys.readouterr().out
    assert main(["import", file, "-o", file]) == 2
    s.path.write_text("<sbml>")
    assert main(["import", file, "-o", str(out)]) == 1
    assert "x' = 2" in out.read_text()


def test_without_libsbml(s, monkeypatch):
    file = s.file(s.parameter("never_cached", 1))
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(lampdsl.UsageError, match=r"lampdsl\[sbml\]"):
        lampdsl.load(file)
