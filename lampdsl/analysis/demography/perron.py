"""The dominant eigenvalue of a matrix with no negative entry off its diagonal, however far from normal it is.

Along a river, the stable stages span many powers of ten, and the QR algorithm then gives no right digit.
Noda's iteration (1971) rescales the stages until all rows have the same sum. The eigenvalue is always between
the least and the greatest of those sums.
"""

import numpy as np

from lampdsl.runtime.arrays import Flags, Floats

_AGREEMENT, _MOST_ITERATIONS = 2e-14, 500


def has_no_negative_link(matrices: Floats, is_map: bool) -> Flags:
    """In a map, staying in a stage is a link too."""
    is_link = np.eye(matrices.shape[-1]) < 1 + is_map
    return np.asarray(~((matrices < 0) & is_link).any(axis=(-2, -1)))


def rescaled(matrices: Floats) -> tuple[Floats, Floats, Flags]:
    """Gives similar matrices, the logarithms of their scales, and whether the rows of each now agree.

    The matrices must be irreducible. The scales are then their right eigenvectors.
    """
    matrices, logarithms = matrices.copy(), np.zeros(matrices.shape[:2])
    pending, one = np.arange(len(matrices)), np.eye(matrices.shape[1])
    for _ in range(_MOST_ITERATIONS):
        sums = (own := matrices[pending]).sum(axis=2)
        diagonals, highest = np.diagonal(own, axis1=1, axis2=2), sums.max(axis=1)
        rounding = _AGREEMENT * (abs(highest) + abs(diagonals).max(axis=1))
        is_open = highest - sums.min(axis=1) > rounding
        pending, own = pending[is_open], own[is_open]
        if not len(pending):
            break
        shifts = (highest + rounding)[is_open, None]
        scales = np.linalg.solve(shifts[..., None] * one - own, np.ones((*own.shape[:2], 1)))[..., 0]
        scales = np.maximum(scales, 1 / (shifts - diagonals[is_open]))  # Only rounding gives less.
        matrices[pending] = own * (scales[:, None, :] / scales[:, :, None])
        logarithms[pending] += np.log(scales / scales.max(axis=1, keepdims=True))
    return matrices, logarithms, ~np.isin(np.arange(len(matrices)), pending)
