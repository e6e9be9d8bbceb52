"""Which solver runs a model. Each is imported on first use, since most runs need only one."""

import importlib
from functools import cache

from lampdsl.codegen.outline import Outline
from lampdsl.solvers.base import Solver
from lampdsl.solvers.methods import JUMP_METHODS
from lampdsl.solvers.problem import Problem

_PACKAGES = {
    "scipy": "ode.scipy",
    "native": "ode.native",
    "lockstep": "lockstep",
    "jumps": "jumps",
    "agents": "agents",
}


def solver_for(problem: Problem) -> Solver:
    outline, name = problem.outline, problem.settings.engine
    if outline.has_agents:
        name = "agents"
    elif problem.settings.method in JUMP_METHODS:
        name = "jumps"
    elif outline.is_discrete or outline.has_noise:
        name = "lockstep"
    return _solver(name)


@cache
def _solver(name: str) -> Solver:
    return importlib.import_module(f"lampdsl.solvers.{_PACKAGES[name]}.solver").SOLVER


def is_random(outline: Outline, method: str) -> bool:
    return outline.has_noise or outline.has_draws or method in JUMP_METHODS
