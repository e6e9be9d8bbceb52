"""Judges an equilibrium by its eigenvalues, its multipliers or its rightmost characteristic roots."""

import math
from collections.abc import Iterator, Sequence

from lampdsl.analysis.arithmetic.exact import Algebraic, Number, ball
from lampdsl.analysis.equilibria.field import VectorField
from lampdsl.analysis.findings import Equilibrium, Stability, Values
from lampdsl.analysis.roots.found import Root
from lampdsl.analysis.stability.response import Response
from lampdsl.analysis.stability.spectrum import Spectrum


def attempts(point: Sequence[Number]) -> Iterator[Sequence[Number]]:
    """Balls settle most questions quickly; algebraic numbers settle the rest."""
    if any(isinstance(value, Algebraic) for value in point):
        yield [ball(value) if isinstance(value, Algebraic) else value for value in point]
    yield point


def judge(field: VectorField, root: Root) -> Equilibrium:
    for point in attempts(root.point):
        response = Response(field, point, totals=True)
        spectrum = Spectrum(proved=root.certain and not response.guessed, is_map=field.dynamics.is_map)
        smooth = True
        for block in response.blocks(range(field.size)):
            part, alike = response.spectrum(block)
            spectrum, smooth = spectrum + part, smooth and alike
        if spectrum.proved:
            break
    # A model's memory adds roots that decay. As many as it has free states lead, and give it its character.
    free = len(field.states) - len(field.laws)
    stability, leading = _stability(spectrum, free), spectrum.exponents[:free]
    swings = [z.imag for z in leading if z.imag > 0]
    slowest = spectrum.abscissa
    return Equilibrium(
        state=Values(zip(field.names, root.floats(), strict=True)),
        stability=stability,
        type="corner" if not smooth else _type(spectrum, stability, free),
        eigenvalues=tuple(z for z in spectrum.eigenvalues if z.real >= spectrum.edge),
        return_time=-1 / slowest if stability == "stable" and slowest else None,
        period=2 * math.pi / swings[0] if swings else None,
        proved=spectrum.proved,
    )


def _stability(spectrum: Spectrum, free: int) -> Stability:
    if spectrum.growing:
        return "saddle" if spectrum.decaying and spectrum.growing < free else "unstable"
    return (
        "stable" if spectrum.is_whole and 0 < spectrum.decaying == len(spectrum.eigenvalues) else "marginal"
    )


def _type(spectrum: Spectrum, stability: Stability, free: int) -> str:
    if not spectrum.is_whole:
        return "undecided"
    swings = any(z.imag for z in spectrum.eigenvalues[:free])
    if stability == "saddle":
        return "saddle-focus" if swings else "saddle"
    if 0 < len(spectrum.eigenvalues) == spectrum.growing + spectrum.decaying:
        return "focus" if swings else "node"
    is_circling = all(
        z.imag for z, e in zip(spectrum.eigenvalues, spectrum.exponents, strict=True) if not e.real
    )
    return "centre" if swings and not spectrum.growing and is_circling else "degenerate"
