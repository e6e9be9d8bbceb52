"""A digest of some of our modules and all that they import, for the cache key of what is built from them."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache as memoised
from pathlib import Path

from lampdsl import cache
from lampdsl.runtime.release import code_fingerprint

_ROOT = Path(__file__).parent.parent.parent


@memoised
def source_digest(modules: tuple[str, ...], libraries: tuple[str, ...]) -> str:
    """It also changes with those libraries, and with Python."""

    def build() -> str:
        digest = hashlib.sha256()
        for path in sorted(imported_files(modules)):
            digest.update(path.name.encode() + path.read_bytes())
        return digest.hexdigest()

    # Parsing the modules takes longer than a short run, so it is done once for each state of the package.
    own = cache.cached(cache.key_of("source digest", modules, code_fingerprint()), build)
    return cache.key_of(own, cache.fingerprint((), libraries))


def imported_files(modules: tuple[str, ...], root: Path = _ROOT) -> set[Path]:
    """Gives the files of these modules and of all in the same package that they import, even indirectly.

    The package's own `__init__` does not count, since it imports all the rest on demand.
    """
    found, pending, package = set[Path](), list(modules), modules[0].partition(".")[0]
    while pending:
        stem = root.joinpath(*pending.pop().split("."))
        for path in (stem.with_suffix(".py"), stem / "__init__.py"):
            if path not in found and path.is_file():
                found.add(path)
                pending += (name for name in _imports(path, root) if name.startswith(f"{package}."))
    return found


@memoised
def _imports(path: Path, root: Path) -> tuple[str, ...]:
    return tuple(_named_modules(path, root))


def _named_modules(path: Path, root: Path) -> Iterator[str]:
    """Yields each name that may be a module. Imports within functions count too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = path.relative_to(root).parts[: -node.level] if node.level else ()
            module = ".".join(filter(None, [*parents, node.module]))
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
