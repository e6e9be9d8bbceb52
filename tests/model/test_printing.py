from pathlib import Path

import pytest

from lampdsl.model.build import build_system
from lampdsl.model.printing import expression_text, model_text
from lampdsl.syntax.reading import read_source

SPECS = Path(__file__).parents[2] / "specs"


def meaning(system):
    return (
        [
            (type(q), q.name, q.value, q.doc, q.private, *map(vars(q).get, ("range", "rate", "is_species")))
            for q in system.quantities.values()
        ],
        [(s.name, s.doc, [(c.name, c.value) for c in s.changes]) for s in system.scenarios],
        (system.name, system.doc, system.time),
    )


@pytest.mark.parametrize("path", sorted(SPECS.rglob("*.lamp")), ids=lambda path: path.stem)
def test_a_printed_spec_is_the_same_model(build, path):
    system = build_system(read_source(path))
    assert meaning(build(model_text(system))) == meaning(system)


def test_awkward_names_and_texts_survive(build):
    base = "let wave = exp(t) * pi + min(t, 1)"
    system = build(
        r"""
        model extends "base.lamp" "a \"quote\" \\"
        param exp = 1, pi = 2 in -1..(1 if exp else 2), min = 1, labels = 1, to = 1
        index i = [north, exp]; state time[i, k] = -1 for k in -1..0
        process p(X) { param k = 1; species hidden = k; flow hidden -> X @ k }
        p(time[north, -1]); hunt[j]: p(time[j, 0]) for j in i
        time (to + 1) * to to 9
        scenario s { hunt[exp].k = 3; wave = 0 }
        """,
        base=base,
    )
    assert meaning(build(model_text(system))) == meaning(system)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "r * N * (1 - N / K)",
            "-N^2",
            "(-2)^N",
            "N^(-r)",
            "r^K^N",
            "(r^K)^N",
            "1 / sqrt(N)",
            "N / (r * K)",
        ),
        *(
            "0.001 * N",
            "1e-9",
            "2 * N / 3",
            "N / 3 / (r + K)",
            "-((1 + N) * (r + K))",
            "(N / K)^200",
            "exp(1)",
            "floor((N - 1) / 7)",
        ),
        *("1 if N > 0 and not (r or K) else 0 / 0", "(1 if N else 2) if r != K else 3", "(N > r) == 1"),
    ],
)
def test_expressions_print_as_one_would_write_them(build, text):
    system = build(f"param r = 1, K = 1; state N = 1; let y = {text}")
    assert expression_text(system.lets[0].value, system) == text
