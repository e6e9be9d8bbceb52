"""Bells and sigmoids of a state. Far from one the rates show nothing of it, so a step could leap over it.

Each is a function of an argument that matters only near 0, on the scale of 1. A step is too long if, within
that range, the argument moves by more than a few units.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from lampdsl.codegen.ir.graph import Graph, Node, schedule
from lampdsl.codegen.passes.enclosure import Enclosure
from lampdsl.codegen.passes.switches import EXPONENTIAL, is_steep_power, sharpened_nodes
from lampdsl.model.primitives import PRIMITIVES

_SATURATING = {each.op for each in PRIMITIVES if each.saturates}
# Beyond these, a function is flat to the last digit. A bell's scale may lie in its exponent.
_SIGMOID_REACH, _BELL_REACH = 40.0, 100.0
# A step may move an argument by this much, and by this share of its distance from 0.
_LONGEST_MOVE, _SHARE_OF_DISTANCE = 4.0, 0.25
_FACTORS = ("*", "/", "named", "negative")
_MONOMIAL = ("state", "input", "named", "negative", "*")


class Steep(NamedTuple):
    argument: Node
    reach: float
    is_power: bool = False


def steep_arguments(g: Graph, rates: Sequence[Node], moving: Collection[Node]) -> list[Steep]:
    """`moving` has the nodes that change with the states."""
    nodes = schedule(rates)
    sharpened, gentle, monomials = sharpened_nodes(nodes), set[Node](), set[Node]()
    for node in nodes:
        args = [arg for arg in node.args if not arg.is_constant]
        is_scaled = node.op == "/" and node.args[1].is_constant
        if (node.op in _MONOMIAL or is_scaled) and monomials.issuperset(args):
            monomials.add(node)
        is_linear = (
            node.op in ("+", "-", "named", "negative") or is_scaled or (node.op == "*" and len(args) == 1)
        )
        if node in monomials or (is_linear and gentle.issuperset(args)):
            gentle.add(node)

    # A power of a difference makes a window at any exponent.
    with_powers = set[Node]()
    for node in nodes:
        is_power = node.op == "**" and (
            is_steep_power(node) or (node.args[1].number >= 2 and node.args[0] not in monomials)
        )
        if (is_power and node in moving) or (node.op in _FACTORS and not with_powers.isdisjoint(node.args)):
            with_powers.add(node)

    found = []
    for node in (node for node in nodes if node in moving):
        if node.op in _SATURATING and (u := node.args[0]):
            if node.op not in EXPONENTIAL:
                found.append(Steep(u, _SIGMOID_REACH))
            elif node in sharpened or u not in gentle:  # An Ivlev or Ricker term has no window.
                found.append(Steep(u, _BELL_REACH))
        elif (
            node.op == "+" and node in sharpened and not with_powers.isdisjoint(node.args)
        ):  # Hill's function.
            sides = sorted(node.args, key=lambda arg: arg not in with_powers)
            found.append(Steep(g("-", *(_logarithm(g, arg) for arg in sides)), _SIGMOID_REACH, True))
        elif is_steep_power(node) and node.args[0] not in monomials:
            found.append(Steep(_logarithm(g, node), _SIGMOID_REACH, True))
    return list(dict.fromkeys(found))


def _logarithm(g: Graph, node: Node, depth: int = 8) -> Node:
    """Gives that of its magnitude, even where the node itself would underflow."""
    if not depth or node.op not in (*_FACTORS, "**"):
        return g("log", g("abs", node))
    first, *others = (_logarithm(g, arg, depth - 1) for arg in node.args)
    if node.op == "**":
        return g("*", node.args[1], first)
    return g("+" if node.op == "*" else "-", first, *others) if others else first


def is_too_long(enclosure: Enclosure, terms: Sequence[Steep]) -> Node:
    """The enclosure's ranges are those of one step."""
    g, verdicts = enclosure.graph, []
    for term in terms:
        low, high = (
            g("minimum", g("maximum", end, -term.reach), term.reach) for end in enclosure(term.argument)
        )
        distance = g("maximum", g("maximum", low, g("negative", high)), 0)
        verdicts.append(
            g("<", g("+", _LONGEST_MOVE, g("*", _SHARE_OF_DISTANCE, distance)), g("-", high, low))
        )
    return g("number", g.fold("or", verdicts))
