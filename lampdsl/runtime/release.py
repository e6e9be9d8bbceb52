"""Which lampdsl this is. Work is shared only between copies that would give the same numbers."""

import hashlib
from functools import cache
from pathlib import Path

from lampdsl.cache import fingerprint

# Those whose source decides what a model compiles to.
CODE_FOLDERS = (
    "errors",
    "syntax",
    "tables",
    "model",
    "codegen",
    "library",
    "runtime",
    "solvers",
    "simulation",
)
_KINDS = (".py", ".lark", ".jinja", ".lamp")


def code_fingerprint() -> str:
    """Changes with anything that decides what a model compiles to. It holds on this machine only."""
    return fingerprint(CODE_FOLDERS, ("lark", "sympy", "jinja2"))


def version() -> str:
    from importlib import metadata

    return metadata.version("lampdsl")


@cache
def release() -> str:
    """Gives the version, and a digest that tells apart two checkouts of it.

    It is the same on every machine.
    """
    package, digest = Path(__file__).parent.parent, hashlib.sha256()
    files = (file for place in CODE_FOLDERS for file in (package / place).rglob("*") if file.suffix in _KINDS)
    for name in sorted(file.relative_to(package).as_posix() for file in files):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{version()} ({digest.hexdigest()[:10]})"
