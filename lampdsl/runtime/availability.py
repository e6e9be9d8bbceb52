"""Whether native code can be compiled and run on this machine."""

import importlib
from functools import cache as memoised

from lampdsl import cache


@memoised
def native_fault() -> str | None:
    """Says why it cannot, or gives None. The answer does not depend on which steppers are cached."""
    try:
        llvm = importlib.import_module("llvmlite.binding")
        # Numba takes long to import, so that is tried once for each installation.
        installation = cache.fingerprint((), ("numba", "llvmlite", "numpy"))
        cache.cached(cache.key_of("numba imports", installation), _import_numba)
    except (ImportError, OSError, ValueError) as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        return f"Numba or llvmlite does not load ({reason})"
    try:
        llvm.check_jit_execution()
    except OSError:
        return "the system allows no executable memory"
    return None


def _import_numba() -> None:
    importlib.import_module("numba")
