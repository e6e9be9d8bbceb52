"""How SciPy's implicit methods factor a large model's Jacobian: as a band if it has one, else as sparse."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lampdsl.runtime.arrays import Floats, Ints

# A band or a pattern with more than this share of the entries gains nothing over a dense matrix.
_SPARSE_SHARE = 0.25
# LSODA estimates a band by one call of the rates for each diagonal, and factors it in time n · width².
_WIDEST_BAND = 400
# With fewer states, a dense factorisation costs less than the Python in SciPy's BDF.
_FEWEST_FOR_BDF = 400


@dataclass(frozen=True)
class Sparsity:
    """With its states in the `order`, the matrix has `band` diagonals below and above the main one."""

    order: Ints
    band: tuple[int, int] | None
    is_sparse: bool

    @property
    def suits_lsoda(self) -> bool:
        return bool(self.band) or not self.is_sparse or len(self.order) < _FEWEST_FOR_BDF


def sparsity_of(rows: Ints, columns: Ints, n: int) -> Sparsity:
    """Orders the states by reverse Cuthill–McKee."""
    from scipy.sparse import csgraph, csr_array

    if len(rows) > _SPARSE_SHARE * n * n:
        return Sparsity(np.arange(n), None, is_sparse=False)
    pattern = csr_array((np.ones(len(rows)), (rows.astype(np.int32), columns.astype(np.int32))), shape=(n, n))
    order = csgraph.reverse_cuthill_mckee(pattern).astype(np.int64)
    position = np.argsort(order)
    below = position[rows] - position[columns]
    band = int(below.max(initial=0)), int(-below.min(initial=0))
    is_narrow = sum(band) <= min(_SPARSE_SHARE * n, _WIDEST_BAND)
    return Sparsity(order, band if is_narrow else None, is_sparse=True)


def finite_part(matrix: Any, present: Ints) -> Any:
    """Gives those rows and columns. An infinite slope, as of a root at zero, holds at one point only."""
    is_dense = isinstance(matrix, np.ndarray)
    part = matrix[np.ix_(present, present)] if is_dense else matrix[present][:, present].tocsc()
    values: Floats = part if is_dense else part.data
    np.nan_to_num(values, copy=False, nan=0.0, posinf=0.0, neginf=0.0)
    return part
