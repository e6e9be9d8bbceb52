"""The individuals of a standalone NumPy module."""

import numpy as np
import pytest

from benchmarks.lamprey_stages import FOOD, FOUNDERS, SPEC, expected_counts
from lampdsl.runtime.program import load_program
from lampdsl.syntax.source_files import source_from_text


def rows(text, steps, **params):
    module, rng = load_program(source_from_text(text)).module, np.random.default_rng(1)
    y = module.initial(p := module.parameters(**params))
    individuals = module.founders(0, y, p, rng)
    for t in range(steps):
        individuals = module.act(t, y, p, individuals, rng)
        y = module.step(t, y, p, module.census(t, y, p, individuals))
        yield individuals, y, module.observe(t + 1, y, p, module.census(t + 1, y, p, individuals))


def test_kinds_young_and_censuses_follow_the_rules():
    text = """
    state seen = 0
    agents Hare = 2 {
      trait x = 1
      trait twice = 2 * x
      step { x += 1; let big = x > 1; x += sum(Hare.x); spawn 1 { x = x if big else -1 }; if x > 10 { die } }
    }
    agents np = 3 { step { if count(Hare) > 2 { die } } }
    step { seen = count(Hare) + 100 * count(np) }
    """
    (first, y1, _), (second, y2, _) = rows(text, 2)
    assert first["Hare"].tolist() == [[4] * 4, [2, 2, 8, 8]]
    assert second["Hare"].tolist() == [[21] * 4, [42] * 4]
    assert (y1.tolist(), y2.tolist()) == ([304], [4])


def test_many_lampreys_follow_the_equations_of_their_stages():
    steps = rows(SPEC.read_text(encoding="utf-8"), 10, founders=FOUNDERS, plenty=FOOD)
    assert [lets["S"] for _, _, lets in steps] == pytest.approx(expected_counts()[1:11], rel=0.02)
