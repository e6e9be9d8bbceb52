"""Which engine runs a model. Each is a module with `solve`, `diagnose` and perhaps `warnings`, `counts`."""

import importlib
from types import ModuleType

from lampdsl.codegen.outline import Outline

JUMP_METHODS = ("gillespie", "tau-leap")


def engine_of(outline: Outline, method: str) -> ModuleType | None:
    """None stands for the ODE and delay solvers, which `attempts.solve` runs at a tolerance."""
    table = {
        "agents": outline.has_agents,
        "jumps": method in JUMP_METHODS,
        "lockstep": outline.is_discrete or outline.has_noise,
    }
    package = next((name for name, applies in table.items() if applies), None)
    return importlib.import_module(f"lampdsl.solvers.{package}.solver") if package else None


def is_random(outline: Outline, method: str) -> bool:
    return outline.has_noise or outline.has_draws or method in JUMP_METHODS
