"""Variants of a model that are run beside it, to see whether its results rest on a NaN or a tiny error."""

from lampdsl.model.system import System
from lampdsl.model.transforms.audits.audit import Audit
from lampdsl.model.transforms.audits.conditions import watching_conditions
from lampdsl.model.transforms.audits.rounding import with_rounding_moved
from lampdsl.model.transforms.audits.thresholds import with_thresholds_moved


def audited(system: System, kind: str) -> Audit:
    """The `kind` may be followed by lines that name the params which are not positive."""
    kind, *params = kind.split("\n")
    if kind == "conditions":
        return watching_conditions(system, params)
    makers = {
        "rounding": with_rounding_moved,
        "thresholds": with_thresholds_moved,
    }
    return makers[kind](system)
