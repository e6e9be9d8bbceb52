"""What a projection matrix says: its blocks, its dominant eigenvalue, and the vectors that go with that.

The entry in row i and column j leads from stage j to stage i.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lampdsl.analysis.demography.batch import alike
from lampdsl.analysis.demography.perron import has_no_negative_link, rescaled
from lampdsl.analysis.stability.spectrum import blocks
from lampdsl.runtime.arrays import Flags, Floats

Block = list[int]

# Growth rates that differ by less than this share of the matrix's fastest rate are the same.
_SAME = 1e-10
# Up to so many stages, the balancing that LAPACK does is enough.
_SMALL = 3


def exponents(matrices: Floats, is_map: bool) -> NDArray[np.complex128]:
    """Gives the eigenvalues of each matrix, or for a map their logarithms."""
    values = (matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)).astype(complex)
    with np.errstate(divide="ignore"):
        return np.log(values) if is_map else values


def block_rates(matrices: Floats, is_map: bool) -> Floats:
    """Gives the growth rate of each irreducible matrix."""
    rates, is_open = np.empty(len(matrices)), np.ones(len(matrices), bool)
    if matrices.shape[-1] > _SMALL:
        points, matrices = np.flatnonzero(has_no_negative_link(matrices, is_map)), matrices.copy()
        matrices[points], _, agree = rescaled(matrices[points])
        values = np.median(matrices[points[agree]].sum(axis=2), axis=1)
        rates[points[agree]], is_open[points[agree]] = np.log(values) if is_map else values, False
    rates[is_open] = exponents(matrices[is_open], is_map).real.max(axis=1)
    return rates


def rates_by_block(matrices: Floats, parts: Iterable[Block], is_map: bool) -> Floats:
    """Gives them as [block, matrix]. Solved together, equal eigenvalues would lose half their digits."""
    return np.array([block_rates(matrices[:, np.c_[block], block], is_map) for block in parts])


def abscissas(matrices: Floats) -> Floats:
    """Gives the largest real part of an eigenvalue of each matrix."""
    found, links = np.empty(len(matrices)), matrices != 0
    for _, members in alike(links.reshape(len(links), matrices.shape[1] ** 2)):
        found[members] = rates_by_block(matrices[members], blocks_of(links[members[0]]), False).max(axis=0)
    return found


def blocks_of(links: Flags) -> list[Block]:
    """Gives the groups of stages that all lead to each other."""
    return blocks(range(len(links)), [(row, column) for row, column in np.argwhere(links).tolist()])


class Structure:
    """Which stages lead to which. `blocks` leaves out those without any of the first `own` stages."""

    def __init__(self, links: Flags, own: int) -> None:
        self.links = links
        self.blocks = [block for block in blocks_of(links) if block[0] < own]

    def reached(self, stages: Iterable[int]) -> set[int]:
        """Gives these stages, and all that they lead to."""
        return set(self._distances(stages))

    def period(self, block: Block) -> int:
        """Gives the greatest common divisor of the lengths of its loops."""
        distances = self._distances(block[:1])
        inner = np.argwhere(self.links[np.ix_(block, block)])
        return math.gcd(*(distances[block[j]] + 1 - distances[block[i]] for i, j in inner))

    def _distances(self, stages: Iterable[int]) -> dict[int, int]:
        distances = dict.fromkeys(stages, 0)
        queue = list(distances)
        for stage in queue:
            for later in np.flatnonzero(self.links[:, stage]).tolist():
                if later not in distances:
                    distances[later] = distances[stage] + 1
                    queue.append(later)
        return distances


@dataclass(frozen=True)
class Dominance:
    """`rates` has the growth rate of each of the structure's blocks, and `leaders` the blocks with the most.

    `right` and `left` are the dominant eigenvectors, where there is just one of each. `gap` is how much more
    slowly the next mode grows, if there is one. `period` is above 1 for a matrix that is imprimitive.
    """

    structure: Structure
    rates: list[float]
    leaders: list[Block]
    is_real: bool
    right: Floats | None
    left: Floats | None
    gap: float | None
    period: int


def dominance(matrix: Floats, own: int, is_map: bool) -> Dominance:
    structure = Structure(matrix != 0, own)
    each = [exponents(_scaled(matrix, block)[0], is_map) for block in structure.blocks]
    rates, modes = [float(values.real.max()) for values in each], np.concatenate(each)
    rate, tolerance = max(rates), _SAME * (1 if is_map else abs(modes).max())
    leaders = [block for block, own in zip(structure.blocks, rates, strict=True) if own >= rate - tolerance]
    is_real = rate > -math.inf and bool((abs(modes - rate) <= tolerance).any())
    right = left = gap = None
    if is_real:
        value = math.exp(rate) if is_map else rate
        right, left = (_eigenvector(side, value, leaders) for side in (matrix, matrix.T))
    if len(modes) > 1 and rate > -math.inf:
        gap = rate - float(np.sort(modes.real)[-2])
        gap = gap if gap > tolerance else 0.0
    period = math.lcm(*(structure.period(block) or 1 for block in leaders)) if is_map else 1
    return Dominance(structure, rates, leaders, is_real, right, left, gap, period)


def _scaled(matrix: Floats, block: Block) -> tuple[Floats, Floats, bool]:
    """Gives a matrix that is similar to the block, its scales, and whether those are its eigenvector."""
    own = matrix[np.ix_(block, block)]
    if not has_no_negative_link(own, is_map=False):
        return own, np.ones(len(block)), False
    (scaled,), (logarithms,), (agree,) = rescaled(own[None])
    return scaled, np.exp(logarithms - logarithms.max()), bool(agree)


def _eigenvector(matrix: Floats, value: float, leaders: Collection[Block]) -> Floats | None:
    """It lives on a leading block that leads to no other, and on what follows. Elsewhere it is just 0."""
    structure = Structure(matrix != 0, len(matrix))
    reaches = [(block, structure.reached(block) - set(block)) for block in leaders]
    last = [pair for pair in reaches if not any(other[0] in pair[1] for other in leaders)]
    if len(last) > 1:
        return None
    block, later = last[0][0], sorted(last[0][1])
    scaled, scales, agree = _scaled(matrix, block)
    vector = np.zeros(len(matrix))
    vector[block] = scales
    if not agree:
        values, vectors = np.linalg.eig(scaled)
        vector[block] *= vectors[:, abs(values - value).argmin()].real
    vector *= np.sign(vector[abs(vector).argmax()])
    if later:
        shifted = value * np.eye(len(later)) - matrix[np.ix_(later, later)]
        try:
            vector[later] = np.linalg.solve(shifted, matrix[np.ix_(later, block)] @ vector[block])
        except np.linalg.LinAlgError:
            return None
    return vector + 0.0
