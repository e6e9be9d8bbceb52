"""Writing files whole or not at all."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from lampdsl.errors import Diagnostic, Source, UsageError


def cannot_write(path: Path | str, cause: str | OSError, hint: str | None = None) -> UsageError:
    if isinstance(cause, OSError):
        cause = (cause.strerror or str(cause)).lower()
    return UsageError(Diagnostic("E431", f"cannot write {path}: {cause}", hint=hint))


def files_of(sources: Iterable[Source]) -> list[Path]:
    return [Path(source.path) for source in sources if source.path]


def check_writable(path: Path, *, spare: Iterable[Path] = ()) -> None:
    """Refuses now what would fail after long work, and a path that is one of the files to `spare`."""
    if "\0" in str(path):
        raise cannot_write(repr(str(path)), "its name holds a NUL")
    try:
        if path.is_dir():
            raise cannot_write(path, "it is a folder", "name a file in it")
        if not path.parent.is_dir():
            raise cannot_write(path, f"there is no folder {path.parent}", "make the folder first")
        if path.exists():
            if any(other.exists() and path.samefile(other) for other in spare):
                raise cannot_write(path, "it is an input of this command", "choose another name")
            if not os.access(path, os.W_OK):
                raise cannot_write(path, "it is read-only")
        if not _is_device(path):
            draft = _draft_beside(_real(path))
            draft.touch(exist_ok=False)
            draft.unlink()
    except OSError as error:
        raise cannot_write(path, error) from None


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    """Gives a stream whose bytes replace the file only once the block has ended without an error."""
    if _is_device(path):
        try:
            with path.open("wb") as stream:
                yield stream
        except OSError as error:
            raise cannot_write(path, error) from None
    else:
        with drafted(path) as draft, draft.open("wb") as stream:
            yield stream


@contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """Gives an empty file that replaces `path` once the block has ended without an error."""
    try:
        if _is_device(path):
            raise cannot_write(path, "this format needs an ordinary file")
        target = _real(path)
        draft = _draft_beside(target)
        try:
            draft.touch(exist_ok=False)
            if target.exists():
                shutil.copymode(target, draft)
            yield draft
            if target.exists():  # Otherwise a power cut could lose the old file, and leave the new one empty.
                with draft.open("ab") as stream:
                    os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None


def check_room(path: Path, size: int) -> None:
    """Refuses a file of at least this many bytes that would fill its disk."""
    if not _is_device(path) and size > (free := shutil.disk_usage(_real(path).parent).free):
        cause = f"it would take over {size / 1e9:,.1f} GB, and its disk has {free / 1e9:,.1f} GB free"
        raise cannot_write(path, cause, "ask for fewer members, rows or --columns, or for a --summary")


def write_file(path: Path, chunks: Iterable[bytes], *, make_folders: bool = False) -> None:
    if make_folders:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise cannot_write(path, error) from None
    with written_whole(path) as stream:
        stream.writelines(chunks)


def _is_device(path: Path) -> bool:
    """It is true of /dev/null or a named pipe, which must be written to and never replaced."""
    return path.exists() and not path.is_file()


def _real(path: Path) -> Path:
    # Unlike Path.resolve before Python 3.13, this raises no RuntimeError on a circle of links.
    return Path(os.path.realpath(path))


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".lampdsl-{os.urandom(6).hex()}.part")
