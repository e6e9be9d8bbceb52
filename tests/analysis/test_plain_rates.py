import pytest

from lampdsl.analysis.influences import influences
from lampdsl.analysis.plain_rates import plain_rates
from lampdsl.model.elaborate.build import build_system
from lampdsl.syntax.source_files import source_from_text


@pytest.mark.parametrize(
    "text",
    [
        "A' = -B(t - 1); noise xi; B' = A + xi",
        "A' = -integral(s * exp(-s) * B(t - s), s, 0, inf); B' = integral(A(t - s), s, 0, 2)",
        "input T = table([0, 1], [1, 2]); A' = -T(t - 1) * B; B' = A",
        "next A = A - poisson(B); next B = B + A(t - 2)",
    ],
)
def test_links_pass_through_delays_chance_inputs_and_steps(text):
    system = plain_rates(build_system(source_from_text(f"species A = 1, B = 1; {text}")))
    assert [(link.source, link.target, link.sign) for link in influences(system)] == [(1, 0, -1), (0, 1, 1)]
