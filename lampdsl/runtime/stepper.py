"""The machine code of a stepper: Numba source that is compiled once, and serves every model."""

import ctypes
import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, get_type_hints

from lampdsl import cache
from lampdsl.codegen.abi import LANES
from lampdsl.runtime.garbage import uncollected
from lampdsl.runtime.machine_code import Library, optimised, platform, target_machine
from lampdsl.runtime.simd.widths import with_lanes
from lampdsl.runtime.source_digest import source_digest

_LIBRARIES: dict[tuple["Stepper", int], tuple[Library, str]] = {}


@contextmanager
def _own_settings() -> Iterator[None]:
    """Sets aside the variables with which users debug their own Numba code: a stepper cannot run as Python.

    Numba would also optimise its own functions, such as `min`. We optimise the whole, once.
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
    """The function `name(ws, *rows)` of a module. Its cache key follows that module's imports.

    It can be compiled for any count of `lanes` up to LANES, if its source does not depend on that.
    """

    module: str
    name: str

    def llvm_module(self, lanes: int = LANES) -> tuple[Any, str]:
        """Gives an LLVM module that needs nothing of Numba to run, and the name of its entry."""
        modules, entry = cache.cached(self._key("IR"), self._translated)
        first, *others = (with_lanes(text, lanes) for text in modules)
        return optimised(first, only=entry, linked=others), entry

    def address(self, lanes: int = LANES) -> int:
        library, entry = _loaded(self, lanes)
        return library.address(entry)

    def load(self, lanes: int = LANES) -> Callable[[int], None]:
        """Gives the function, which takes a workspace's address and releases the GIL."""
        return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.address(lanes))

    def _key(self, *form: object) -> str:
        sources = source_digest((self.module, __name__), ("numba", "llvmlite", "scipy"))
        return cache.key_of(self.module, self.name, sources, platform(), form)

    def _translated(self) -> tuple[tuple[str, ...], str]:
        with _own_settings(), uncollected():
            from lampdsl.runtime.simd import front_end, lane_types

            function = getattr(importlib.import_module(self.module), self.name)
            ws = lane_types.WorkspaceType(get_type_hints(function)["ws"])
            rows = [lane_types.rows] * (function.__code__.co_argcount - 1)
            return front_end.translate(function, (ws, *rows))


def _loaded(stepper: Stepper, lanes: int) -> tuple[Library, str]:
    def build() -> tuple[bytes, str]:
        module, entry = stepper.llvm_module(lanes)
        return target_machine().emit_object(module), entry

    if (key := (stepper, lanes)) not in _LIBRARIES:
        code, entry = cache.cached(stepper._key(lanes), build)
        # Where two threads get here, both must take the library that is kept.
        _LIBRARIES.setdefault(key, (Library(code), entry))
    return _LIBRARIES[key]
