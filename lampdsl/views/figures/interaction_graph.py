"""The figure of who affects whom: a network, or for many states a matrix."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lampdsl.analysis.influences import Influence, influences
from lampdsl.errors import Diagnostic, UsageError
from lampdsl.model.system import State, System
from lampdsl.views.figures.style import COLOURS, paper_figure, plain

_MAX_NODES = 8
_MAX_NAMED = 50
_MAX_CELLS = 400  # along a side; beyond that, neighbours share a cell, so that a lone link stays visible
_COLOUR = {1: COLOURS[0], -1: COLOURS[1]}
_HEAD = {1: "-|>,head_length=0.7,head_width=0.32", -1: "|-|,widthA=0,widthB=0.42"}
_WORDS = {1: "raises the rate", -1: "lowers the rate"}
_VARIES = "pale: the sign depends on the state"
_PALE = 0.4


def graph_figure(system: System) -> Figure:
    if not system.states:
        raise UsageError(Diagnostic("E434", "there is nothing to draw: the model has no states"))
    links, count = influences(system), len(system.states)
    side = 6.8 if count > 6 else 5.0 if count > 2 else 4.4
    with paper_figure(system.doc or system.name, height=side if count > 2 else 2.2, width=side) as figure:
        draw = _network if count <= _MAX_NODES else _matrix
        handles = draw(figure.add_subplot(), system.states, links)
        figure.legend(handles=handles, loc="outside lower center", ncols=3 if count > 6 else 2)
    return figure


def _network(axes: Axes, states: Sequence[State], links: Sequence[Influence]) -> list[Line2D]:
    """States stand in a ring, clockwise. The effect of each on itself is left out."""
    count = len(states)
    turns = [(math.pi if count == 2 else math.pi / 2) - 2 * math.pi * i / count for i in range(count)]
    places = [(math.cos(turn), math.sin(turn)) if count > 1 else (0, 0) for turn in turns]
    box = {"boxstyle": "round,pad=0.45", "facecolor": "0.96", "edgecolor": "0.4", "linewidth": 0.7}
    nodes = [
        axes.text(x, y, _caption(state), ha="center", va="center", bbox=box, zorder=2)
        for (x, y), state in zip(places, states, strict=True)
    ]
    between = [link for link in links if link.source != link.target]
    for link in between:
        arrow = {
            "arrowstyle": _HEAD[link.sign],
            "connectionstyle": "arc3,rad=0.1",
            "color": _COLOUR[link.sign],
            "linewidth": 1.3,
            "alpha": _PALE if link.varies else 1,
            "patchA": nodes[link.source].get_bbox_patch(),
            "patchB": nodes[link.target].get_bbox_patch(),
            "shrinkA": 2,
            "shrinkB": 5,
        }
        axes.annotate("", places[link.target], places[link.source], arrowprops=arrow, zorder=3)
    heights = [y for _, y in places]
    axes.set(xlim=(-1.4, 1.4), ylim=(min(heights) - 0.25, max(heights) + 0.25))
    axes.set_axis_off()
    handles = [
        Line2D([0, 1], [0, 0], color=_COLOUR[sign], marker=marker, markersize=7, label=_WORDS[sign])
        for sign, marker in ((1, ">"), (-1, "|"))
    ]
    if any(link.varies for link in between):
        handles.append(Line2D([], [], color="0.3", alpha=_PALE, label=_VARIES))
    return handles


def _caption(state: State) -> str:
    name = plain(state.name, width=24)
    return f"{name}\n{plain(state.doc, width=16, lines=2)}" if state.doc else name


def _matrix(axes: Axes, states: Sequence[State], links: Sequence[Influence]) -> list[Patch]:
    count = len(states)
    cells = min(count, _MAX_CELLS)
    image = np.zeros((cells, cells, 4))
    for link in links:
        colour = to_rgba(_COLOUR[link.sign], _PALE if link.varies else 1)
        image[link.target * cells // count, link.source * cells // count] = colour
    axes.imshow(image, interpolation="nearest", extent=(0.5, count + 0.5, count + 0.5, 0.5))
    axes.set(xlabel="more of this state", ylabel="changes the rate of this state")
    axes.spines[:].set_visible(True)
    if count <= _MAX_NAMED:
        names, size = [plain(state.name, width=24, lines=1) for state in states], 8 if count <= 30 else 6
        axes.set_xticks(range(1, count + 1), names, rotation=90, fontsize=size)
        axes.set_yticks(range(1, count + 1), names, fontsize=size)
    handles = [Patch(color=_COLOUR[sign], label=_WORDS[sign]) for sign in (1, -1)]
    if any(link.varies for link in links):
        handles.append(Patch(color="0.3", alpha=_PALE, label=_VARIES))
    return handles
