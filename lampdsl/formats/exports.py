"""The formats that a model can be written in."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from lampdsl.errors import Diagnostic, UsageError

if TYPE_CHECKING:
    from lampdsl.model.system import System

# Each names its function from a System to text, which is imported only when it is asked for.
EXPORTS = {
    "sbml": "lampdsl.formats.sbml.exporting:sbml_text",
    "latex": "lampdsl.formats.typesetting.manuscript:latex_text",
}


def exported(system: "System", to: str) -> str:
    if not isinstance(to, str) or to.lower() not in EXPORTS:
        hint = f"the formats are: {', '.join(EXPORTS)}"
        raise UsageError(Diagnostic("E721", f"a model cannot be exported to {to!r}", hint=hint))
    return resolve_name(EXPORTS[to.lower()])(system)
