"""Results go to standard output, and all else to standard error, whatever those are connected to."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

from lampdsl.errors import Diagnostic, LampError, UsageError, render
from lampdsl.errors.formatting import printable
from lampdsl.formats.files import cannot_write


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def say(text: str) -> None:
    """Prints a result for reading, in the encoding of standard output."""
    lines = "".join(printable(line) + "\n" for line in text.split("\n"))
    _write_out([_encodable(lines, sys.stdout)])


def send(chunks: Iterable[bytes]) -> None:
    """Writes a result in UTF-8. A pipe gets these very bytes, whatever the locale."""
    if is_terminal(sys.stdout) or not hasattr(sys.stdout, "buffer"):
        _write_out(_encodable(chunk.decode(), sys.stdout) for chunk in chunks)
    else:
        _write_out(chunks)


def note(text: str) -> None:
    """Prints anything that is not a result."""
    if sys.stderr is not None:
        try:
            print(_encodable(text, sys.stderr), file=sys.stderr, flush=True)
        except OSError:
            _discard(sys.stderr)


def report(*diagnostics: Diagnostic) -> None:
    colour = is_terminal(sys.stderr) and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    for diagnostic in diagnostics:
        note(render(diagnostic, colour=colour).rstrip("\n") + ("\n" if diagnostic.span else ""))


def fail(error: LampError) -> int:
    """Shows the error, and returns its exit status."""
    report(*error.diagnostics)
    return 2 if isinstance(error, UsageError) else 1


def show_warning(message: Warning | str, *details: object, **more_details: object) -> None:
    """Stands in for `warnings.showwarning`: a place in Python's source means nothing to our user."""
    cause = next(iter(getattr(message, "args", ())), None)
    if isinstance(cause, Diagnostic):
        report(cause)
    else:
        note(f"warning: {message}")


def _write_out(pieces: Iterable[str | bytes]) -> None:
    if sys.stdout is None:
        return
    try:
        for piece in pieces:
            if isinstance(piece, str):
                sys.stdout.write(piece)
            else:
                sys.stdout.buffer.write(piece)
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        # A reader such as `head` that has seen enough is no failure.
        if not isinstance(error, BrokenPipeError):
            raise cannot_write("to standard output", error) from None


def _encodable(text: str, stream: TextIO | None) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _discard(stream: TextIO) -> None:
    """Python flushes the stream at exit, and would fail again there."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())
