"""The machine code of the steppers, compiled once, and of each model."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache as remembered
from functools import lru_cache
from typing import Any

from lampdsl.engine import cache, tableaus
from lampdsl.engine.native.machine_code import Library, optimised, processor, target_machine
from lampdsl.engine.native.sparse_plan import SparsePlan, plan_factors
from lampdsl.engine.native.steppers.layout import LANES
from lampdsl.engine.program import Program

_STEPPER_SOURCES = ("engine/native", "engine/rules.py", "engine/tableaus.py"), ("numba", "llvmlite", "scipy")
# Above this many characters of IR, optimising a model takes longer than it saves.
_LONGEST_OPTIMISED = 3_000_000


def stepper_module() -> tuple[Any, str]:
    """The steppers as an LLVM module that needs nothing of Numba to run, and the name of its entry."""
    import numba

    from lampdsl.engine.native.steppers import lane_types, lanes
    from lampdsl.engine.native.steppers.march import march

    entry = numba.cfunc(numba.void(lane_types.job), **lanes.OPTIONS)(march)
    return optimised(entry.inspect_llvm(), only=entry.native_name), entry.native_name


def _compile_steppers() -> tuple[bytes, str, dict[str, tableaus.Tableau]]:
    module, entry = stepper_module()
    methods = {"dop853": tableaus.dop853(), "rodas5p": tableaus.rodas5p(), **tableaus.FIXED_STEP}
    return target_machine().emit_object(module), entry, methods


@dataclass(frozen=True)
class Steppers:
    library: Library
    march: Callable[[int], None]
    methods: dict[str, tableaus.Tableau]


@remembered
def steppers() -> Steppers:
    key = cache.key_of(cache.fingerprint(*_STEPPER_SOURCES), processor())
    code, entry, methods = cache.cached(key, _compile_steppers)
    library = Library(code)
    return Steppers(library, ctypes.CFUNCTYPE(None, ctypes.c_void_p)(library.address(entry)), methods)


@dataclass(frozen=True)
class KernelCode:
    code: bytes
    params: tuple[str, ...]
    constant_rows: int
    uses_time: bool
    plan: SparsePlan


def kernel_module(text: str) -> tuple[Any, int]:
    effort = 2 if len(text) <= _LONGEST_OPTIMISED else 0
    return optimised(text, effort), effort


@lru_cache(maxsize=64)
def kernel(program: Program) -> tuple[Library, KernelCode]:
    def build() -> KernelCode:
        from lampdsl.codegen.kernel import kernel_source

        source = kernel_source(program.equations, LANES)
        module, effort = kernel_module(source.text)
        plan = plan_factors(len(program.system.states), source.pattern)
        code = target_machine(effort).emit_object(module)
        return KernelCode(code, source.params, source.constant_rows, source.uses_time, plan)

    compiled = program.form(("kernel", processor(), cache.fingerprint((), ("llvmlite",))), build)
    return Library(compiled.code), compiled
