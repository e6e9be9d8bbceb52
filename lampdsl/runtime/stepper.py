"""The machine code of a stepper: Numba source that is compiled once, and serves every model."""

import ctypes
import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_type_hints

from lampdsl.runtime import cache
from lampdsl.runtime.machine_code import Library, optimised, platform, target_machine
from lampdsl.runtime.source_digest import source_digest


@contextmanager
def _own_settings() -> Iterator[None]:
    """Sets aside the variables with which users debug their own Numba code: a stepper cannot run as Python.

    Numba would also optimise each function again within each of its callers. We optimise the whole, once.
    """
    from numba.core import compiler_lock, config, registry

    with compiler_lock.global_compiler_lock:
        registry.cpu_target.target_context.codegen()  # The user's own functions keep their settings.
        ours = {"OPT": type(config.OPT)(0), "DISABLE_JIT": 0, "BOUNDSCHECK": None, "DEBUGINFO_DEFAULT": 0}
        theirs = {name: getattr(config, name) for name in ours}
        vars(config).update(ours)
        try:
            yield
        finally:
            vars(config).update(theirs)


@dataclass(frozen=True)
class Stepper:
    """The function `name(ws, *rows)` of a module. Its cache key follows that module's imports."""

    module: str
    name: str

    def llvm_module(self) -> tuple[Any, str]:
        """Gives an LLVM module that needs nothing of Numba to run, and the name of its entry."""
        import numba

        with _own_settings():
            from lampdsl.runtime.simd import lane_types, lanes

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

        sources = source_digest((self.module, __name__), ("numba", "llvmlite", "scipy"))
        code, entry = cache.cached(cache.key_of(self.module, self.name, sources, platform()), build)
        return Library(code), entry

    @property
    def address(self) -> int:
        library, entry = self._loaded
        return library.address(entry)

    def load(self) -> Callable[[int], None]:
        """Gives the function, which takes a workspace's address and releases the GIL."""
        return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.address)
