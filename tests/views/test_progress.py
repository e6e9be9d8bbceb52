import itertools
import math
import sys
from types import SimpleNamespace

import pytest

from lampdsl.views.text import progress
from lampdsl.views.text.progress import progress_reporter


@pytest.fixture
def work(monkeypatch, capsys):
    """Reports some fractions, `seconds` apart, and returns what standard error got."""

    def run(choice, seconds, terminal):
        monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=itertools.count(0, seconds).__next__))
        monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
        monkeypatch.setenv("TERM", "xterm")
        with progress_reporter(choice, "Sweeping [x]") as report:
            for fraction in (math.nan, math.nan, 0.5, 1.0):
                report(fraction)
        return capsys.readouterr().err

    return run


def test_long_work_on_a_terminal_gets_a_bar(work):
    shown = work(None, seconds=1, terminal=True)
    assert shown.index("Compiling") < shown.index("Sweeping [x]") < shown.index("50%")


@pytest.mark.parametrize(
    ("choice", "seconds", "terminal"), [(None, 0.01, True), (None, 1, False), (False, 1, True)]
)
def test_other_work_gets_none(work, choice, seconds, terminal):
    assert work(choice, seconds, terminal) == ""


def test_a_function_gets_the_fractions(work):
    seen = []
    assert work(seen.append, seconds=1, terminal=True) == ""
    assert seen == [0.5, 1.0]


def test_a_notebook_gets_a_bar_that_is_then_cleared(work, monkeypatch):
    frames = []
    display = SimpleNamespace(HTML=str, display=lambda *_, **__: SimpleNamespace(update=frames.append))
    monkeypatch.setitem(
        sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
    )
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    work(None, seconds=1, terminal=False)
    assert '<progress value="0.500"></progress> Sweeping [x]' in frames
    assert frames[-1] == ""
