"""Names for the kinds of array that the library passes around, and two ways to pick from them."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]


def take_rows(values: Array, rows: Index | Mask) -> Array:
    """`values[rows]`, several times faster. Columns that were contiguous stay so, which speeds up sums over rows."""
    index = rows.nonzero()[0] if rows.dtype == bool else rows
    return values.T.take(index, axis=-1).T if values.flags.f_contiguous else values.take(index, axis=0)


def only(known: Mask, values: Array, otherwise: float = 0.0) -> Array:
    """The values where they are `known`, and `otherwise` elsewhere. If all are known, it makes no copy."""
    return values if np.count_nonzero(known) == known.size else np.where(known, values, otherwise)
