"""Stands in for the modules that pickles of version 0 name, and that have since moved; see `pickling`."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from lampdsl.pickling import named

_MODULES = (
    "analysis.continuation.fates",
    "analysis.continuation.results",
    "analysis.fitting.results",
    "analysis.results",
    "engine",
    "engine.batch",
    "engine.program",
    "engine.summary",
    "views.bifurcations",
    "views.fits",
    "views.sensitivities",
    "views.style",
)
_RENAMED = {"Batch": "RunData", "attractors": "AttractorRuns"}


def former(name: str) -> Any:
    """Serves as a module's `__getattr__`."""
    try:
        return named(_RENAMED.get(name, name))
    except KeyError:
        raise AttributeError(name) from None


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        is_former = package == "lampdsl" and rest in _MODULES
        return ModuleSpec(name, self, is_package=True) if is_former else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former


def install() -> None:
    """It comes last, so it is asked only for modules that do not exist."""
    sys.meta_path.append(_Finder())
