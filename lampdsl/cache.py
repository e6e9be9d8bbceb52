"""What has been compiled, kept on disk for the next run.

Entries hold code that will run, so the folder must be the user's alone; where it is not, or cannot be
written, nothing is kept. An entry is replaced in one move, and carries a checksum.
"""

import contextlib
import hashlib
import importlib.util
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_SUFFIX = ".lampcache"
_MAX_BYTES = 500 * 2**20
_MAX_ENTRIES = 5000
_PRUNE_ONE_WRITE_IN = 32
_DIGEST_SIZE = hashlib.sha256().digest_size


def folder() -> Path | None:
    if chosen := os.environ.get("LAMPDSL_CACHE_DIR"):
        path = Path(chosen)
    else:
        import platformdirs

        path = platformdirs.user_cache_path("lampdsl")
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = path.stat()
    except OSError:
        return None
    if sys.platform != "win32" and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        return None
    return path


def key_of(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


@cache
def fingerprint(places: tuple[str, ...], libraries: tuple[str, ...]) -> str:
    """Changes with the package's own files in those places, with those libraries, and with Python."""
    package = Path(__file__).parent
    digest = hashlib.sha256(sys.version.encode())
    for name in places:
        if (package / name).is_file():
            digest.update((package / name).read_bytes())
        for parent, children, files in os.walk(package / name):
            children[:] = sorted(child for child in children if child != "__pycache__")
            for file in sorted(files):
                digest.update(file.encode() + Path(parent, file).read_bytes())
    for library in libraries:
        # Importing a library to ask for its version would cost more than the cache saves.
        spec = importlib.util.find_spec(library)
        if spec and spec.origin:
            status = Path(spec.origin).stat()
            digest.update(ascii((spec.origin, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def read(key: str) -> Any | None:
    if (place := folder()) is None:
        return None
    path = place / f"{key}{_SUFFIX}"
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    payload = stored[_DIGEST_SIZE:]
    if stored[:_DIGEST_SIZE] != _checksum(key, payload):
        return None
    with contextlib.suppress(OSError):
        path.touch()  # Pruning takes what has gone unused longest.
    return pickle.loads(payload)


def write(key: str, value: object) -> None:
    if (place := folder()) is None:
        return
    payload = pickle.dumps(value)
    with contextlib.suppress(OSError):
        handle, temporary = tempfile.mkstemp(suffix=_SUFFIX, dir=place)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(key, payload) + payload)
            Path(temporary).replace(place / f"{key}{_SUFFIX}")
        finally:
            Path(temporary).unlink(missing_ok=True)
        if int(key, 16) % _PRUNE_ONE_WRITE_IN == 0:
            prune(place)


def cached(key: str, build: Callable[[], T]) -> T:
    found = read(key)
    if found is None:
        found = (build(),)
        write(key, found)
    return found[0]


def prune(place: Path, max_bytes: int = _MAX_BYTES, max_entries: int = _MAX_ENTRIES) -> None:
    with os.scandir(place) as listing:
        entries = [(entry.stat(), entry.path) for entry in listing if entry.name.endswith(_SUFFIX)]
    entries.sort(key=lambda entry: -entry[0].st_mtime_ns)
    total = 0
    for count, (status, path) in enumerate(entries, start=1):
        total += status.st_size
        if total > max_bytes or count > max_entries:
            Path(path).unlink(missing_ok=True)


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()
