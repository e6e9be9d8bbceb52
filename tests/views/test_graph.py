import pytest

from lampdsl.analysis.influences import Influence, influences
from lampdsl.errors import UsageError
from lampdsl.model.elaborate.build import build_system
from lampdsl.syntax.source_files import source_from_text
from lampdsl.views.figures.interaction_graph import graph_figure


def build(text):
    return build_system(source_from_text(text))


def test_signs_pass_through_lets_and_show_where_they_vary():
    system = build("""
        param off = 0
        species N = 1; species P = 0; state x = 1
        let eaten = rate * P; let rate = N
        N' = -eaten + off * x
        P' = eaten
        x' = N * (5 - N)
    """)
    assert influences(system) == [
        *[Influence(0, 0, -1, False), Influence(1, 0, -1, False)],
        *[Influence(0, 1, 1, False), Influence(1, 1, 1, False), Influence(0, 2, 1, True)],
    ]


def ring(count):
    return build(f"index i = 1..{count}; species N[i] = 1; N[i]' = N[mod(i, {count}) + 1] - N[i]")


def test_a_network_has_an_arrow_for_each_link_between_states():
    texts = [text.get_text() for text in graph_figure(ring(3)).axes[0].texts]
    assert texts == ["N[1]", "N[2]", "N[3]", "", "", ""]


def test_many_states_give_a_matrix():
    (image,) = graph_figure(ring(20)).axes[0].images
    assert list(image.get_array()[0, :, 3].nonzero()[0]) == [0, 1]


def test_no_states():
    with pytest.raises(UsageError, match="no states"):
        graph_figure(build("let y = t"))
