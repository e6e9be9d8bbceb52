"""The command as on Windows, with stand-ins for its shell, pipes and console."""

import errno
import io
import sys
from pathlib import Path

import click
import pytest

from lampdsl.cli import console, main, paths
from lampdsl.runtime import windows

TERMINAL_MODE, ESCAPE_CODES = 3, 4


@pytest.fixture(autouse=True)
def on_windows(monkeypatch):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)


def test_click_is_told_to_expand_nothing(monkeypatch):
    asked = {}
    monkeypatch.setattr(click.Group, "main", lambda *_, **options: asked.update(options))
    main([])
    assert asked["windows_expand_args"] is False


@pytest.mark.parametrize(
    ("pattern", "checked"),
    [
        ("m*.lamp", ["m1.lamp", "m[1].lamp"]),
        ("m?.lamp", ["m1.lamp"]),
        ("m[1].lamp", ["m[1].lamp"]),
        ("m[1]*", ["m[1].lamp"]),
        ("n[1].lamp", []),
        ("x*.lamp", []),
    ],
)
def test_wildcards_match_inputs_and_brackets_are_text(call, folder, pattern, checked):
    for name in ("m1.lamp", "m[1].lamp", "n1.lamp"):
        (folder / name).write_bytes((folder / "decay.lamp").read_bytes())
    done = call(f"check {pattern}")
    assert done.out.splitlines() == [f"{name}: ok" for name in checked]
    assert checked or f"cannot read {pattern}" in done.err


def test_a_pattern_for_one_file_must_match_one(call, folder):
    assert call("simulate d*.lamp").header == "t,N,loss"
    (folder / "death.lamp").touch()
    done = call("simulate d*.lamp")
    assert done.status == 2
    assert "both death.lamp and decay.lamp match" in done.err


def test_an_output_is_never_a_pattern(call, folder):
    (folder / "run1.csv").write_text("old")
    assert call("simulate decay.lamp --out run[1].csv").status == 0
    assert "Windows allows no `?`" in call("simulate decay.lamp --out run?.csv").err
    assert (folder / "run1.csv").read_text() == "old"
    assert (folder / "run[1].csv").is_file()


def test_the_home_folder_is_expanded(call, folder, monkeypatch):
    (folder / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder / "home"))
    assert call("simulate decay.lamp --out ~/a.csv").status == call("show decay.lamp -o ~root").status == 0
    assert (folder / "home" / "a.csv").is_file() and (folder / "~root").is_file()


def test_a_suggested_path_suits_cmd():
    assert paths.quoted(Path("specs\\a.lamp")) == "specs\\a.lamp"
    assert paths.quoted(Path("my specs\\a.lamp")) == '"my specs\\a.lamp"'


class Failing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, text):
        raise OSError(self.number, "Cannot")


@pytest.mark.parametrize("line", ["simulate decay.lamp", "explain", "--help", "sweep -h", "--version"])
@pytest.mark.parametrize(("number", "status"), [(errno.EINVAL, 0), (errno.EPIPE, 0), (errno.ENOSPC, 2)])
def test_a_closed_pipe_is_no_error_and_a_full_disk_is(call, monkeypatch, line, number, status):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Failing(number))
        done = call(line)
    assert (done.status, bool(done.err)) == (status, bool(status))


@pytest.mark.parametrize("code_page", ["cp1252", "cp936"])
def test_redirected_text_is_utf8(folder, monkeypatch, code_page):
    (folder / "β.lamp").write_text("param γ = 1\nspecies N = 1\nN' = -N", encoding="utf-8")
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), code_page))
    assert main(["check", "β.lamp"]) == 0
    assert sys.stdout.buffer.getvalue().decode().startswith("β.lamp: ok")
    assert "param γ = 1" in sys.stderr.buffer.getvalue().decode()
    assert sys.stdout.encoding == sys.stderr.encoding == code_page


class Console(io.StringIO):
    """It is both the stream and kernel32, and notes the codes that it would show raw."""

    def __init__(self, kind):
        super().__init__()
        self.kind, self.mode, self.is_garbled = kind, TERMINAL_MODE, False

    def isatty(self):
        return True

    def write(self, text):
        self.is_garbled |= "\x1b" in text and not self.mode & ESCAPE_CODES
        return super().write(text)

    def GetConsoleMode(self, handle, mode):
        mode.contents.value = self.mode
        return self.kind != "NUL"

    def SetConsoleMode(self, handle, mode):
        if self.kind == "legacy" and mode & ESCAPE_CODES:
            return False
        self.mode = mode
        return True


@pytest.mark.parametrize("kind", ["classic", "legacy", "NUL"])
def test_a_console_is_shown_no_raw_codes(folder, monkeypatch, kind):
    terminal = Console(kind)
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(windows, "_kernel32", lambda: terminal)
    monkeypatch.setattr(windows, "_handle", id)
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.delenv("TERM", raising=False)
    console.report(console.Diagnostic("E430", "wrong"))
    assert not terminal.is_garbled
    assert ("\x1b[" in terminal.getvalue()) == (kind == "classic")
    assert terminal.mode == TERMINAL_MODE
