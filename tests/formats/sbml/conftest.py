"""Small SBML files, written from a line of text for each element."""

import re
import warnings
from xml.sax.saxutils import quoteattr

import pytest

import lampdsl

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)
    library = pytest.importorskip("libsbml")

LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(("assignmentRule", "rateRule", "algebraicRule"), "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


class Sbml:
    def __init__(self, folder):
        self.path = folder / "model.xml"

    def math(self, formula):
        """libSBML's infix notation, or MathML as it is."""
        if formula.startswith("<"):
            return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{formula}</math>'
        return library.writeMathMLToString(library.parseL3Formula(formula)).partition("?>")[2]

    def tag(self, tag, inner="", /, **attributes):
        spelt = {
            k: str(v).lower() if isinstance(v, bool) else str(v)
            for k, v in attributes.items()
            if v is not None
        }
        return f"<{tag}{''.join(f' {k}={quoteattr(v)}' for k, v in spelt.items())}>{inner}</{tag}>"

    def compartment(self, id, size=1):
        return self.tag("compartment", id=id, size=size, constant=False)

    def species(self, id, compartment="cell", **given):
        flags = {"hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
        return self.tag("species", id=id, compartment=compartment, **flags | given)

    def parameter(self, id, value=None, **given):
        return self.tag("parameter", id=id, value=value, **{"constant": False} | given)

    def function(self, id, formula):
        return self.tag("functionDefinition", self.math(formula), id=id)

    def initial(self, id, formula):
        return self.tag("initialAssignment", self.math(formula), symbol=id)

    def rule(self, id, formula):
        return self.tag("assignmentRule", self.math(formula), variable=id)

    def let(self, id, formula):
        return self.parameter(id) + "\0" + self.rule(id, formula)

    def rate(self, id, formula):
        return self.tag("rateRule", self.math(formula), variable=id)

    def reaction(self, id, equation, law, **local):
        """A side is like `A + 2 B + n C`, where n becomes the id of the stoichiometry."""
        inner = ""
        for side, tag in zip(equation.split("->"), ("listOfReactants", "listOfProducts"), strict=True):
            references = ""
            for *amount, name in filter(None, map(str.split, side.split("+"))):
                key = "id" if amount and amount[0].isidentifier() else "stoichiometry"
                given = {key: amount[0] if amount else 1}
                references += self.tag("speciesReference", species=name, constant=False, **given)
            inner += self.tag(tag, references)
        own = "".join(self.tag("localParameter", id=name, value=value) for name, value in local.items())
        law = self.tag("kineticLaw", self.math(law) + self.tag("listOfLocalParameters", own))
        return self.tag("reaction", inner + law, id=id, reversible=False)

    def event(self, trigger, assignments, *, initial=True, persistent=True, early=True, more=""):
        inner = self.tag("trigger", self.math(trigger), initialValue=initial, persistent=persistent) + more
        changes = "".join(
            self.tag("eventAssignment", self.math(f), variable=n) for n, f in assignments.items()
        )
        return self.tag(
            "event", inner + self.tag("listOfEventAssignments", changes), useValuesFromTriggerTime=early
        )

    def model(self, *elements, tag="model", more="", **attributes):
        lists = dict.fromkeys(LISTS.values(), "")
        for element in "\0".join(elements).split("\0") if elements else ():
            lists[LISTS[re.match(r"<(\w+)", element)[1]]] += f"\n{element}"
        inner = "".join(self.tag(f"listOf{name}", members) for name, members in lists.items() if members)
        return self.tag(tag, more + inner, **attributes)

    def document(self, inner, **attributes):
        core = "http://www.sbml.org/sbml/level3/version2/core"
        self.path.write_text(self.tag("sbml", inner, xmlns=core, level=3, version=2, **attributes), "utf-8")
        return self.path

    def file(self, *elements, **attributes):
        return self.document(self.model(*elements, **attributes))

    def text(self, *elements, **attributes):
        return lampdsl.import_sbml(self.file(*elements, **attributes))

    def run(self, *elements, until=4, set=None, **attributes):
        model = lampdsl.load(self.file(*elements, **attributes))
        return model.simulate(until=until, every=1, set=set, rtol=1e-10, atol=1e-13)


@pytest.fixture
def s(tmp_path):
    return Sbml(tmp_path)


@pytest.fixture
def libsbml():
    return library
