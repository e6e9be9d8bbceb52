"""Claims and figures, as far as they are checked without a run."""

import pytest

from lampdsl.errors import ModelError, UsageError
from lampdsl.model.elaborate.build import build_system
from lampdsl.model.study.claims import read_measure
from lampdsl.syntax.source_files import read_source, source_from_text

MODEL = """param r = 1 in 0.5..2, K = 5
index lake = [east, west]
species N = 1, Fish[lake] = 1
let share = N / K, half = K / 2
N' = r * N * (1 - share)
Fish[lake]' = 0
time 0 to 9
scenario rich { K = 10 }
scenario pinned { share = 0.5 }
"""


def build(line):
    return build_system(source_from_text(MODEL + line))


@pytest.mark.parametrize(
    ("line", "code", "place", "words"),
    [
        ("claim final(N) > 1", "E110", "final", "double quotes"),
        ('claim "a" final(N) > 1', "E110", "final", "`:`"),
        ('claim "a": final(N) ~ 5', "E740", "", "tolerance"),
        ('claim "a": final(N) == 5 within 1', "E740", "within", "a ~ b"),
        ('claim "a": final(N) ~ 5 within -1', "E740", "-1", "negative"),
        ('claim "a": final(N) = 5', "E118", "=", "within"),
        ('claim "a": N > 1', "E741", "N", "final(N)"),
        ('claim "a": share > half', "E741", "share", "final(share)"),
        ('claim "a": N(1 - N / K) > 1', "E741", "N(1 - N / K)", "N changes"),
        ('claim "a": argmax(N, r) > 1', "E741", "argmax(N, r)", "N changes"),
        ('claim "a": final(M) > 1', "E201", "M", "unknown name"),
        ('claim "a": finl(N) > 1', "E201", "finl", "final"),
        ('claim "a": maximum(N) > 1', "E201", "maximum", "peak"),
        ('claim "a": max(N) > 1', "E206", "max(N)", "peak(N)"),
        ('claim "a": final(ritch.N) > 1', "E215", "ritch", "rich"),
        ('claim "a": final(N, 3) > 1', "E206", "3", "final(X)"),
        ('claim "a": peak(N, 3, 2) > 1', "E743", "2", "window"),
        ('claim "a": argmax(final(N), K) > 1', "E743", "K", "no range"),
        ('claim "a": final(N) > 1 for r in 1..2', "E743", "1..2", "list some"),
        ('claim "a": expected(final(N)) > 1', "E742", "expected(final(N))", "nothing random"),
        ('claim "a": final(N) > normal(0, 1)', "E220", "normal(0, 1)", "draw"),
        ('claim "a": final(N)', "E744", "final(N)", "not a condition"),
        ('override claim "a": final(N) > 1', "E110", "override", "not inherited"),
        ('process p() { claim "a": r > 0 }\np()', "E308", 'claim "a"', "process"),
        ("let top = peak(N)", "E201", "peak", "claims and figures"),
        ("let near = N ~ 1", "E104", "~", "only a claim"),
        ("let x = sum(r in 1..2)", "E206", "r in 1..2", "for"),
        ('figure "a": N vs share', "E110", "vs", "against"),
        ('figure "a": N against r', "E741", "N", "final(N)"),
        ('figure "a": N under poor', "E215", "poor", "rich"),
        ('figure "a": N against r, r', "E745", "r", "axes"),
        ('figure "a": (N against share) against r, t', "E745", "t", "axes"),
        ('figure "a": portrait(N, share)', "E745", "portrait(N, share)", "states"),
        ('figure "a": N, portrait(N)', "E745", "portrait(N)", "alone"),
        ('figure "a": N\nfigure "a": share', "E202", 'figure "a"', "two figures"),
    ],
)
def test_a_fault_has_its_place_and_cause(line, code, place, words):
    with pytest.raises(ModelError) as caught:
        build(line)
    (fault,) = caught.value.diagnostics
    assert (fault.code, fault.span.text) == (code, place)
    assert words in f"{fault.message} {fault.hint}"


@pytest.mark.parametrize(
    "condition",
    ["half > 1", "pinned.share < 1", "argmax(share, share in 0..1) > 0", "final(N) ~\n  5 within 1%"],
)
def test_what_does_not_change_needs_no_time(condition):
    assert len(build(f'claim "a":\n  {condition}').claims) == 1


@pytest.mark.parametrize(
    ("shown", "kind", "panels"),
    [
        ("N, share", "course", [["N"], ["share"]]),
        ("[N, half], Fish against t in 0..3", "course", [["N", "half"], ["Fish[east]", "Fish[west]"]]),
        ("final(N) against r under base, rich", "curve", [["final(N)"]]),
        ("[N, share] against K in 1..2, t", "surface", [["N"], ["share"]]),
        ("[half, peak(N)]", "bars", [["half", "peak(N)"]]),
        ("portrait(N in 0..9, Fish[east]) under rich", "portrait", [["N"], ["Fish[east]"]]),
    ],
)
def test_a_figure_gets_its_kind(shown, kind, panels):
    (figure,) = build(f'figure "a": {shown}').figures
    assert (figure.kind, [[measure.text for measure in panel] for panel in figure.panels]) == (kind, panels)


def test_the_new_words_still_name_quantities():
    text = """param claim = 1, within = 2, against = 3, under = 4, figure = 5, peak = 6
    let total = within + against + under + peak +
      claim "a description"
    claim "a": within ~ within + total within within
    figure "b": against + figure against under in 0..1"""
    system = build_system(source_from_text(text))
    assert (len(system.claims), system.figures[0].axes[0].name, system.warnings) == (1, "under", ())


def test_a_base_keeps_its_claims_and_lends_its_defs(tmp_path):
    base = f'{MODEL}def gain(X) = final(rich.X) - final(X)\nclaim "a": gain(N) > 0\nfigure "b": N'
    (tmp_path / "base.lamp").write_text(base.replace("final(rich.X)", "rich.final(X)"))
    for own, count in (("", 0), ('claim "c": gain(share) < 1', 1)):
        (tmp_path / "more.lamp").write_text(f'model extends "base.lamp"\n{own}')
        system = build_system(read_source(tmp_path / "more.lamp"))
        assert (len(system.claims), system.figures) == (count, ())


def test_a_measure_from_text_is_checked_as_a_call():
    with pytest.raises(UsageError, match="E741"):
        read_measure(build(""), "2 * N")
