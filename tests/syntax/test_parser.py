import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lampdsl.errors import ModelError, render
from lampdsl.model.elaborate.build import build_system
from lampdsl.syntax.parser import parse
from lampdsl.syntax.source_files import source_from_text
from lampdsl.syntax.splitting import KEYWORDS


def faults(text):
    return parse(source_from_text(text)).faults


@pytest.mark.parametrize(
    ("line", "code", "place", "hint"),
    [
        ("N' = 2N", "E111", "2N", "2 * N"),
        ("N' = (1 - N)(2 - N)", "E111", ")(", "(...) * (...)"),
        ("N' = sin t", "E111", "sin", "sin(t)"),
        ("N = 1", "E116", "N", "N' = "),
        ("N(0) = 1", "E116", "N(0)", "species N"),
        ("f(x) = x", "E116", "f(x)", "def f(x)"),
        ("N'' = 1", "E116", "N'", "v' ="),
        ("N' = 1 if N = 0 else 2", "E118", "=", "=="),
        ("N' = 1 if N => 0 else 2", "E118", "=", ">="),
        ("N' = 1 if N", "E118", "", "else"),
        ("N' = (1 - (N)", "E112", "(", ")"),
        ("N' = (1 - N]", "E112", "(", ")"),
        ("scenario a { r = 1", "E112", "{", "}"),
        ("N' = a && b", "E104", "&&", "and"),
        ("N' = N⁻¹", "E104", "⁻¹", "N^-1"),
        ("N' = N^{2}", "E110", "{2}", "round brackets"),
        ("param a = 0,5", "E113", "0,5", "0.5"),
        ("param a = 10 000", "E113", "10 000", "10000"),
        ("param a = 1 b = 2", "E110", "b", ","),
        ("param a = 1 in [0, 2]", "E110", "]", "0..1"),
        ("param if = 1", "E117", "if", "another name"),
        ('param a = 1 "rate', "E105", '"rate', '"'),
        ("specis N = 1", "E115", "specis", "species"),
        ("time 0..10", "E110", "..", "time 0 to 100"),
        ("+ N", "E114", "+", "line above"),
        ("// note", "E110", "/", "#"),
    ],
)
def test_a_mistake_gets_its_place_and_its_fix(line, code, place, hint):
    (fault,) = faults(line)
    assert (fault.code, fault.span.text) == (code, place)
    assert hint in fault.hint


def test_each_faulty_statement_is_reported():
    text = "a' = (1 +\nparam b = 2x\nc' = 1 *\nd' = 1\nscenario s { a = ; b = 1; c = 2 2 }\nat 5 { a == 1 }"
    assert [fault.span.line for fault in faults(text)] == [1, 2, 3, 5, 5, 6]


@pytest.mark.parametrize(
    "word", [*KEYWORDS, "within", "against", "under", "to", "extends", "lambda", "math", "dt"]
)
def test_a_keyword_is_a_name_outside_its_place(word):
    text = f"state {word} = 1\n{word}' = -{word}\nd{word}/dt += 1\nscenario {word} {{ {word} = 2 }}"
    (state,) = build_system(source_from_text(text)).states
    assert state.rate == 1 - state.symbol
    text = (
        f"param {word} = 1\ntime {word} to 2 * {word}\nprocess {word}(X) {{ X' = 1 }}\nstate x = 0\n{word}(x)"
    )
    assert build_system(source_from_text(text)).states[0].rate == 1


def test_a_statement_goes_on_after_an_operator_and_in_brackets():
    text = "param a = 1, # one\n\n  b = (2\n + 3)\nx' = a +\n b if a else\n 0\nscenario s\n{ a = 1 }"
    parsed = parse(source_from_text(text))
    assert (len(parsed.statements), parsed.faults) == (4, ())


def test_quoted_text():
    text = 'param a = 1 “curly # ;”, b = 1 "a \\"b\\" “c” \\alpha"'
    assert [item.doc for item in parse(source_from_text(text)).statements] == [
        "curly # ;",
        'a "b" “c” \\alpha',
    ]


WORDS = [
    *KEYWORDS,
    *[
        "x",
        "x",
        "a",
        "i",
        "1",
        "2",
        "0.5",
        "t",
        "if",
        "else",
        "for",
        "in",
        "not",
        "and",
        "to",
        "sum",
        "sin",
        "ecology",
    ],
    '"s"',
    *"+-*/^=<'()[]{},;:.@²\n",
]


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(
    st.sampled_from(["", "x' = ", "let y = ", "flow ", "param b", "process p(x) {", "scenario s {"]),
    st.lists(st.sampled_from([*WORDS, "..", "->", "+="]), max_size=9).map(" ".join)
    | st.text(st.characters(min_codepoint=9, exclude_categories=["Cs"]), max_size=9),
)
def test_any_text_gives_a_model_or_placed_errors(start, rest):
    try:
        system = build_system(source_from_text(f"param a = 1; state x = 1; index i = 1..2\n{start}{rest}"))
    except ModelError as error:
        assert all(render(fault).startswith("model:") for fault in error.diagnostics)
    else:
        assert "x" in system.quantities
