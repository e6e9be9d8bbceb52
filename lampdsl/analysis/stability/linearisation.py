"""The Jacobian at a root: one matrix where the rates are smooth, and one for each side where they are not."""

import random
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb, fmpq

from lampdsl.analysis.arithmetic.exact import Exact, Number, ball, sign_of
from lampdsl.analysis.arithmetic.signs import ANY, NOT_NEGATIVE, Signs
from lampdsl.analysis.arithmetic.walk import Undefined
from lampdsl.analysis.equilibria.field import VectorField

Entries = dict[tuple[int, int], Number]

# Stands for an infinite derivative, as of sqrt(N) at 0, so that the algebra can go on.
STEEP = fmpq(2) ** 1100
_NEAR = fmpq(1, 2**100)
_SIDES = 32


@dataclass(frozen=True)
class Linearisation:
    """`guessed` says that rounding hid a sign, or that the sides were sampled."""

    sides: list[Entries]
    guessed: bool


def linearise(field: VectorField, point: Sequence[Number]) -> Linearisation:
    """Its columns are the dynamics' variables."""
    exact = Exact(dict(zip(field.states, point, strict=True)))
    try:
        point = [*point, *map(exact.finite, field.dynamics.resting.values())]
    except Undefined:
        return Linearisation([], guessed=True)
    exact.known |= dict(zip(field.dynamics.variables, point, strict=True))
    try:
        entries = {place: exact.finite(derivative) for place, derivative in field.jacobian.items()}
        for rate in field.dynamics.changes if field.has_switches else ():
            exact(rate)
        if not exact.on_switch:
            return Linearisation([_sparse(entries)], exact.guessed)
    except Undefined:
        pass
    sides = []
    for direction in _directions(field, point):
        try:
            sides.append(_sparse(_limit(field, point, direction)))
        except Undefined:
            continue
    return Linearisation(sides, guessed=True)


def within_totals(field: VectorField, entries: Entries) -> Entries:
    """Gives the Jacobian of the states that the conservation laws leave free, without their zeros."""
    exact = Exact({})
    laws = {law.pivot: law.weights for law in field.laws}
    reduced: Entries = defaultdict(fmpq)
    for (row, column), derivative in entries.items():
        if row in laws:
            continue
        if column not in laws:
            reduced[row, column] += derivative
        for other, weight in laws.get(column, {}).items():
            if other != column:
                reduced[row, other] += -derivative * exact(weight)
    return _sparse(reduced)


def _sparse(entries: Entries) -> Entries:
    return {
        place: derivative
        for place, derivative in entries.items()
        if not (isinstance(derivative, fmpq) and derivative == 0)
    }


def _directions(field: VectorField, point: Sequence[Number]) -> list[list[Number]]:
    """Ways out of the point that keep the totals, and take no species below 0."""
    generator, exact = random.Random(0), Exact({})
    # What recalls a species is no more negative than the species.
    recalled = Signs(
        dict.fromkeys(field.states, ANY) | {field.states[i]: NOT_NEGATIVE for i in field.species}
    )
    inner = enumerate(field.dynamics.resting.values(), len(field.states))
    bounded = [*field.species, *(index for index, value in inner if -1 not in recalled(value))]
    absent = [index for index in bounded if sign_of(point[index]) == 0]
    directions = []
    for _ in range(20 * _SIDES):
        direction = [
            fmpq(generator.choice((-1, 1)) * generator.randint(100, 999), 10 ** generator.randint(0, 5))
            for _ in point
        ]
        for index in absent:
            direction[index] = abs(direction[index])
        for law in field.laws:
            others = (
                -exact(weight) * direction[index]
                for index, weight in law.weights.items()
                if index != law.pivot
            )
            direction[law.pivot] = sum(others, fmpq(0))
        if all(sign_of(direction[index]) != -1 for index in absent):
            directions.append(direction)
        if len(directions) == _SIDES:
            break
    return directions


def _limit(field: VectorField, point: Sequence[Number], direction: Sequence[Number]) -> Entries:
    """Tells what each slope tends to from its values at two distances, the second vanishingly smaller."""
    near, nearer = (
        Exact(
            {
                x: ball(at + distance * way)
                for x, at, way in zip(field.dynamics.variables, point, direction, strict=True)
            }
        )
        for distance in (_NEAR, _NEAR**2)
    )
    entries: Entries = {}
    for place, derivative in field.jacobian.items():
        first, second = ball(near.finite(derivative)), ball(nearer.finite(derivative))
        if abs(second) > 1.5 * abs(first):
            entries[place] = STEEP * nearer.sign(second)
        elif abs(second) > abs(first) / 1.5:
            entries[place] = arb(second.mid(), (abs(second - first) + abs(second) * 2.0**-150).abs_upper())
    for index, rate in enumerate(field.dynamics.changes):
        first, second = ball(near.finite(rate)), ball(nearer.finite(rate))
        if abs(second) > abs(first) / 1.5 and sign_of(direction[index]):  # The rate jumps.
            entries[index, index] = STEEP * nearer.sign(second) * nearer.sign(direction[index])
    return entries
