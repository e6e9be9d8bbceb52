"""Has libSBML read screened XML, and flatten its submodels."""

from graphlib import TopologicalSorter
from typing import Any

import libsbml

from lampdsl.errors import Diagnostic, ModelError, Source
from lampdsl.formats.sbml.importing.checks import check_no_circle
from lampdsl.formats.sbml.importing.packages import without_optional_packages
from lampdsl.formats.sbml.importing.screening import line_span

# libSBML's numbers for faults of metaids, SBO terms, unit ids, annotations and notes: none changes a result.
_HARMLESS = {*range(10307, 10310), 10311, *range(10401, 10405), *range(10701, 10720), *range(10801, 10806)}
_MAX_SHOWN = 10
_MAX_ELEMENTS = 100_000
_MAX_SUBMODELS = 2_000


def read_document(xml: Source) -> Any:
    """Gives a document with one flat model, of Level 2 or 3."""
    text = without_optional_packages(xml.text)
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    if document.getLevel() == 1:
        hint = "convert it to Level 2 or 3, as libSBML and COPASI can"
        raise ModelError(Diagnostic("E704", f"{xml.name} is SBML Level 1, which is not read", hint=hint))
    _raise_faults(document, xml)
    if document.getModel() is None:
        raise ModelError(Diagnostic("E703", f"{xml.name} holds no model"))
    if document.isPackageEnabled("comp") and _submodels(document.getModel()):
        _check_size(document, xml)
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("abortIfUnflattenable", "none")
        if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
            _raise_faults(document, xml)
            raise ModelError(Diagnostic("E703", f"libSBML cannot flatten the submodels of {xml.name}"))
    return document


def _raise_faults(document: Any, xml: Source) -> None:
    errors = [
        error
        for error in map(document.getError, range(document.getNumErrors()))
        if (error.isError() or error.isFatal())
        and error.getErrorId() not in _HARMLESS
        and error.getPackage() in ("", "core", "comp", "l3v2extendedmath")
    ]
    if errors:
        raise ModelError(*(_diagnostic(error, xml) for error in errors[:_MAX_SHOWN]))


def _diagnostic(error: Any, xml: Source) -> Diagnostic:
    # The last line of libSBML's message is about this case; those above it quote the rule.
    lines = [line.strip() for line in error.getMessage().splitlines() if line.strip()]
    detail = next((line for line in reversed(lines) if not line.startswith("Reference:")), None)
    message = f"this is not valid SBML: {error.getShortMessage()}"
    return Diagnostic("E703", message, line_span(xml, error.getLine()), detail)


def _submodels(model: Any) -> list[str]:
    return [submodel.getModelRef() for submodel in model.getPlugin("comp").getListOfSubmodels()]


def _check_size(document: Any, xml: Source) -> None:
    """A few lines of submodels that hold submodels can stand for more than any memory holds."""
    main = document.getModel()
    models = {
        model.getId(): model for model in (*document.getPlugin("comp").getListOfModelDefinitions(), main)
    }
    parts = {name: [part for part in _submodels(model) if part in models] for name, model in models.items()}
    sizes: dict[str, int] = {}
    copies: dict[str, int] = {}
    check_no_circle(parts)
    for name in TopologicalSorter(parts).static_order():
        sizes[name] = models[name].getListOfAllElements().getSize() + sum(sizes[p] for p in parts[name])
        copies[name] = sum(1 + copies[part] for part in parts[name])
    if sizes[main.getId()] > _MAX_ELEMENTS or copies[main.getId()] > _MAX_SUBMODELS:
        limits = f"{_MAX_ELEMENTS:,} elements or {_MAX_SUBMODELS:,} submodels"
        raise ModelError(Diagnostic("E705", f"flattened, {xml.name} has more than {limits}"))
