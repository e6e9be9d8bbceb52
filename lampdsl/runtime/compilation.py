"""The machine code of the steppers, each compiled once, and of each model."""

from __future__ import annotations

import ctypes
import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, get_type_hints

import llvmlite

from lampdsl.runtime import cache
from lampdsl.runtime.machine_code import Library, optimised, processor, target_machine
from lampdsl.runtime.program import Program
from lampdsl.runtime.simd.kinds import LANES, field_kinds

if TYPE_CHECKING:
    from lampdsl.codegen.llvm.module import KernelSource

_SHARED_SOURCES = (
    "runtime/simd",
    "runtime/machine_code.py",
    "solvers/constants.py",
    "codegen/outline.py",
)
# Above this many characters of IR, optimising a model takes longer than it saves.
_LONGEST_OPTIMISED = 3_000_000


@contextmanager
def _unoptimised() -> Iterator[None]:
    """Numba would optimise each function again within each of its callers. We optimise the whole, once."""
    from numba.core import compiler_lock, config, registry

    with compiler_lock.global_compiler_lock:
        registry.cpu_target.target_context.codegen()  # The user's own functions keep their settings.
        level, config.OPT = config.OPT, type(config.OPT)(0)
        try:
            yield
        finally:
            config.OPT = level


@dataclass(frozen=True)
class Stepper:
    """The function `name(ws, *rows)` of a module.

    `sources` lists, within the package, all that it is made of.
    """

    module: str
    name: str
    sources: tuple[str, ...]

    def llvm_module(self) -> tuple[Any, str]:
        """An LLVM module that needs nothing of Numba to run, and the name of its entry."""
        import numba

        from lampdsl.runtime.simd import lane_types, lanes

        with _unoptimised():
            function = getattr(importlib.import_module(self.module), self.name)
            ws = lane_types.WorkspaceType(get_type_hints(function)["ws"])
            rows = [lane_types.rows] * (function.__code__.co_argcount - 1)
            entry = numba.cfunc(numba.void(ws, *rows), **lanes.OPTIONS)(function)
        return optimised(entry.inspect_llvm(), only=entry.native_name), entry.native_name

    @cached_property
    def _loaded(self) -> tuple[Library, str]:
        def build() -> tuple[bytes, str]:
            module, entry = self.llvm_module()
            return target_machine().emit_object(module), entry

        sources = cache.fingerprint((*_SHARED_SOURCES, *self.sources), ("numba", "llvmlite", "scipy"))
        code, entry = cache.cached(cache.key_of(self.module, self.name, sources, processor()), build)
        return Library(code), entry

    @property
    def address(self) -> int:
        library, entry = self._loaded
        return library.address(entry)

    def load(self) -> Callable[[int], None]:
        """The function, which takes a job's address and releases the GIL."""
        return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.address)


@dataclass(frozen=True)
class Kernel:
    """A model's functions. `p` has `constant_rows` rows, `params` first; `details` is the builder's own."""

    code: bytes
    params: tuple[str, ...]
    constant_rows: int
    details: Any
    library: Library | None = None

    def address(self, function: str) -> int:
        assert self.library is not None
        return self.library.address(function)

    def addresses(self, ws: type) -> dict[str, int]:
        """For each of the job's functions; 0 if `details.functions` lacks it."""
        present = ("prepare", *self.details.functions)
        names = (name for name, kind in field_kinds(ws).items() if kind == "kernel")
        return {name: self.address(name) if name in present else 0 for name in names}


def kernel_module(text: str) -> tuple[Any, int]:
    effort = 2 if len(text) <= _LONGEST_OPTIMISED else 0
    return optimised(text, effort), effort


@lru_cache(maxsize=64)
def kernel(program: Program, describe: Callable[..., tuple[KernelSource, Any]], *options: object) -> Kernel:
    """`describe(program, lanes, *options)` gives the IR, and details that pickle.

    A cache hit does without it.
    """

    def build() -> Kernel:
        source, details = describe(program, LANES, *options)
        module, effort = kernel_module(source.text)
        return Kernel(
            target_machine(effort).emit_object(module), source.params, source.constant_rows, details
        )

    kind = (
        describe.__module__,
        describe.__name__,
        options,
        processor(),
        llvmlite.__version__,  # The kind must be the same on a worker that is sent the kernel.
    )
    compiled = program.form(kind, build)
    return replace(compiled, library=Library(compiled.code))
