"""Writing files whole or not at all."""

import errno
import itertools
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from lampdsl.errors import Diagnostic, Source, UsageError
from lampdsl.runtime import windows

_IN_USE = "it is open in another program, or protected"
_LONGEST_WINDOWS_NAME = 255
_WINDOWS_SIGN = re.compile(r'[<>:"|?*\x01-\x1f]')
_WINDOWS_DEVICE = re.compile(r"(CON|PRN|AUX|NUL|COM[1-9]|LPT[1-9]) *\.", re.IGNORECASE)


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
    if windows.IS_WINDOWS:
        _check_windows_name(path)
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
            if path.exists() and _is_in_use(_real(path)):
                raise cannot_write(path, _IN_USE, "close it there, or choose another name")
    except OSError as error:
        raise cannot_write(path, error) from None


def _check_windows_name(path: Path) -> None:
    """Windows says only that there is no such file, until the draft is to take the name."""
    if found := _WINDOWS_SIGN.search(path.name):
        raise cannot_write(path, f"Windows allows no `{found[0]}` in a name")
    if found := _WINDOWS_DEVICE.match(path.name):
        raise cannot_write(path, f"Windows keeps the name {found[1]} for a device", "choose another name")
    if len(path.name) > _LONGEST_WINDOWS_NAME:
        raise cannot_write(path, "its name is too long for Windows")


def _is_in_use(file: Path) -> bool:
    """Windows replaces no file that is open, as in a spreadsheet. These tries leave the file as it is."""
    try:
        os.close(os.open(file, os.O_WRONLY))
        windows.replace_file(file, file)
    except OSError as error:
        return _is_refusal(error)
    return False


def _is_refusal(error: OSError) -> bool:
    # EBUSY is what other systems say of an open file on a Windows share.
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY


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
    """Gives an empty file that replaces `path` once the block has ended without an error.

    If it then cannot, it is kept under another name, which the error gives.
    """
    try:
        if _is_device(path):
            raise cannot_write(path, "this format needs an ordinary file")
        target = _real(path)
        draft, is_kept = _draft_beside(target), False
        try:
            draft.touch(exist_ok=False)
            if target.exists():
                shutil.copymode(target, draft)
            yield draft
            if target.exists():  # Otherwise a power cut could lose the old file, and leave the new one empty.
                with draft.open("ab") as stream:
                    os.fsync(stream.fileno())
            try:
                windows.replace_file(draft, target)
            except OSError as error:
                is_kept, cause = True, _IN_USE if _is_refusal(error) else error
                raise cannot_write(path, cause, f"the result is kept as {_kept(draft, target)}") from None
        finally:
            if not is_kept:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None


def _kept(draft: Path, target: Path) -> Path:
    """Gives the draft a free name like the target's, if it can."""
    names = (target.with_name(f"{target.stem} ({number}){target.suffix}") for number in itertools.count(2))
    try:
        return draft.rename(next(name for name in names if not os.path.lexists(name)))
    except OSError:
        return draft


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
