"""What is typeset, read by the rules of school algebra, must be what the model computes."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lampdsl
from lampdsl.formats.typesetting import boxes as b
from lampdsl.formats.typesetting.latex import maths
from lampdsl.formats.typesetting.sheet import sheet_of
from lampdsl.model.elaborate.build import build_system
from lampdsl.syntax.source_files import source_from_text

VALUES = {"a": 1.3, "x": 0.7, "rate": 2.1}
TIMES = (b.BESIDE, b.DOT, b.CROSS)


def read(box, known):
    """`known` gives the value of each symbol, by its LaTeX, and the members of each index."""
    match box:
        case b.Digits(text):
            return float(text)
        case b.Fraction(above, below):
            return read(above, known) / read(below, known)
        case b.Root(body):
            return math.sqrt(read(body, known))
        case b.Fenced(body, fences):
            return abs(read(body, known)) if fences == "||" else read(body, known)
        case b.Cases(rows):
            chosen = (value for value, when in rows[:-1] if read(b.Row(when.items[1:]), known))
            return read(next(chosen, rows[-1][0]), known)
        case b.Scripted(base, below, above) if above:
            return read(b.Scripted(base, below) if below else base, known) ** read(above, known)
        case b.Scripted(base, below):
            members = (str(read(item, known)) for item in below.items[::2])
            return known[f"{base.text}[{','.join(members)}]"]
        case b.Row(items):
            return read_row(list(items), known)
    return math.e if box == b.Words("e") else known[box.text]


def read_row(items, known):
    for sign, compare in (("<", lambda x, y: x < y), ("≠", lambda x, y: x != y)):
        if b.Sign(sign) in items:
            place = items.index(b.Sign(sign))
            return compare(read_row(items[:place], known), read_row(items[place + 1 :], known))
    for place in reversed(range(len(items))):
        if items[place] in (b.PLUS, b.MINUS):
            assert not (place and isinstance(items[place - 1], b.Sign)), "two signs in a row"
            before = read_row(items[:place], known) if place else 0
            return before + read_row(items[place + 1 :], known) * (1 if items[place] == b.PLUS else -1)
    if b.SLASH in items:
        assert items.index(b.SLASH) == len(items) - 2, "a / b c could be read in two ways"
        return read_row(items[:-2], known) / read(items[-1], known)
    first, *rest = items
    if isinstance(first, b.Scripted) and first.base == b.Sign("∑"):
        return sum(read_row(rest[1:], inner) for inner in rounds(first.below, known))
    if first in (b.Letter("𝟏"), b.Words("exp")):
        value, rest = read(rest[0], known), rest[1:]
        value = math.exp(value) if first == b.Words("exp") else value
    else:
        value = read(first, known)
    if not rest:
        return value
    assert rest[0] in TIMES
    assert rest[0] != b.BESIDE or not isinstance(rest[1], b.Digits), "2 3 would be read as 23"
    return value * read_row(rest[1:], known)


def rounds(under, known):
    scopes = [known]
    for is_comma, group in itertools.groupby(under.items, lambda item: item == b.COMMA):
        if is_comma:
            continue
        if len(part := list(group)) == 1 or b.Sign("∈") in part:
            scopes = [s | {part[0].text: member} for s in scopes for member in known[f"all {part[-1].text}"]]
        else:
            scopes = [scope for scope in scopes if read_row(part, scope)]
    return scopes


def sheet(text):
    system = build_system(source_from_text(text))
    return sheet_of(system, system)


def combined(parts):
    forms = [
        "{} + {}",
        "{} - {}",
        "{} * {}",
        "{} / {}",
        "({}) * ({})",
        "({}) / ({})",
        "{} - ({})",
        "{} * -{}",
    ]
    forms += ["-({}) + {}", "({})^2 * {}", "2^sqrt(abs({})) / {}", "exp(-abs({})) * {}", "(({}) < a) * {}"]
    forms += ["({} if x < a else {})", "{} / 3 * 2 * {}", "-x^2 * {} + {}", "(a^x)^2 / {} / {}"]
    return st.builds(str.format, st.sampled_from(forms), parts, parts)


@settings(max_examples=150)
@given(st.recursive(st.sampled_from([*VALUES, "2.0", "0.5", "3e-2", "1e2"]), combined, max_leaves=7))
def test_an_expression_keeps_its_value(text):
    python = text.replace("^", "**")
    try:
        expected = eval(python, {"sqrt": math.sqrt, "exp": math.exp}, VALUES)
        (section,) = sheet(f"param a = 1.3, x = 0.7, rate = 2.1\nlet y = {text}").sections
    except (ArithmeticError, lampdsl.ModelError):
        return
    assert read_row(list(section.lines[0].right.items[1:]), VALUES) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "rules",
    [
        "flow N[i] -> N[j] @ d * N[i] * w[j] for i in k, j in k if i != j",
        "N[k]' = N[k] - 1\nflow 2 * N[j] -> N[i] @ w[i] - d for i in k, j in k if i < j\nN[k]' -= d - w[k]",
        "N[j]' = sum(N[i] * w[j] for i in k) for j in k\nN[i]' += sum(N[j] / w[i] for j in k) for i in k",
        "N[i]' = -N[i] for i in k\nN[j]' += sum(N[i] * w[j] for i in k) * N[j] for j in k",
        "process move(A, B, r) { flow A -> B @ r * A }\nmove(N[i], N[j], d + w[j]) for i in k, j in k",
        "process all(X, r) { X' -= sum(r * N[i] for i in k) }\nall(N[i], w[i] - d) for i in k",
        "flow N[k] -> d * T @ N[k] * T\nT' += 1 - d",
    ],
)
def test_joined_rates_are_the_rates_of_the_model(rules):
    text = f"index k = 1..3\nparam d = 0.3, w[k] = [2, 5, 7]\nstate N[k] = [1, 3, 4], T = 6\n{rules}"
    module = {}
    exec(lampdsl.loads(text).compile(), module)
    p = module["parameters"]()
    y = module["initial"](p)
    expected = dict(zip(module["STATES"], module["rhs"](0, y, p), strict=True))
    known = dict(zip(module["STATES"], y, strict=True)) | {"d": 0.3, "all k": [1, 2, 3]}
    known |= {"w[1]": 2, "w[2]": 5, "w[3]": 7}
    found = dict.fromkeys(expected, 0.0)
    for line in sheet(text).sections[0].lines:
        sign, *items = (unprimed(item) for item in line.right.items)
        assert sign == b.EQUALS, maths(line.right)
        items = items[: items.index(b.COMMA)] if b.COMMA in items else items
        if isinstance(state := line.left.above.items[1], b.Letter):
            found[state.text] = read_row(items, known)
        for member in (1, 2, 3) if isinstance(state, b.Scripted) else ():
            found[f"N[{member}]"] = read_row(items, known | {state.below.items[0].text: member})
    np.testing.assert_allclose(list(found.values()), list(expected.values()))


def unprimed(box):
    """A letter with primes becomes a letter of its own."""
    if isinstance(box, b.Scripted) and box.above and maths(box.above).startswith((r"\prime", r"\ast")):
        return b.Letter(maths(box))
    if isinstance(box, tuple):
        return tuple(map(unprimed, box))
    return box if isinstance(box, str | None) else type(box)(*map(unprimed, vars(box).values()))
