import pickle
import subprocess
import sys

import pytest

from lampdsl.errors import Diagnostic, ModelError, Source, Span, did_you_mean, render


def at(text, piece):
    start = text.index(piece)
    return Span(Source("m.lamp", text), start, start + len(piece))


def test_layout():
    text = "param Rmax = 1\nR' = Rmx - R"
    fault = Diagnostic("E201", "unknown name", at(text, "Rmx"), "try Rmax", (("near", at(text, "Rmax")),))
    assert str(pickle.loads(pickle.dumps(ModelError(fault)))).splitlines() == [
        "m.lamp:2:6: error E201: unknown name",
        "   2 | R' = Rmx - R",
        "     |      ^^^",
        "  m.lamp:1:7: near",
        "   1 | param Rmax = 1",
        "     |       ----",
        "  hint: try Rmax",
    ]


@pytest.mark.parametrize(("before", "cells"), [("\ta", 5), ("鱼鱼", 4), ("x\u0304", 1), ("\x1b", 4)])
def test_the_mark_stands_under_its_place(before, cells):
    marks = render(Diagnostic("E110", "", at(before + "HERE", "HERE"))).splitlines()[2]
    assert marks == "     | " + " " * cells + "^^^^"


def test_a_long_line_is_cut_around_the_place():
    _, line, marks = render(Diagnostic("E110", "", at("a" * 9999 + "HERE" + "b" * 9999, "HERE"))).splitlines()
    assert len(line) < 150
    assert line.index("HERE") == marks.index("^")


def test_only_colour_reaches_the_terminal_as_control_characters():
    fault = Diagnostic("W201", "a\x1b[2J\u202e", at("x # \x1b[2J", "x"), "\x07")
    assert render(fault).replace("\n", "").isprintable()
    assert "\x1b[1;33mwarning W201" in render(fault, colour=True)


@pytest.mark.parametrize(
    ("name", "meant"), [("Rmx", "Rmax"), ("n", "N"), ("K1", "K₁"), ("beta", "β"), ("Pg", "gP"), ("q", None)]
)
def test_did_you_mean(name, meant):
    assert did_you_mean(name, ["Rmax", "N", "K₁", "β", "gP"]) == (meant and f"did you mean {meant}?")


def test_a_cache_hit_needs_no_heavy_import():
    code = (
        "import sys, lampdsl.errors.catalogue, lampdsl.syntax.source_files, "
        "lampdsl.syntax.names, lampdsl.model;"
        "sys.exit(bool({'lark', 'sympy', 'rich'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
