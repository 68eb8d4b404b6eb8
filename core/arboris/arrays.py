"""Names for the array types that signatures use, and what is shared in sampling and summing up arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

#: The standard deviation of normal errors over the median of their sizes, which outliers do not move.
SD_PER_MEDIAN = 1.4826
#: The multiples of these three numbers, less their whole parts, fill a cube evenly, and so stand in for random draws.
EVEN_STEPS = (0.8191725134, 0.6710436067, 0.5497004779)


def chance(odds: Any) -> Any:
    """The probability that log odds stand for. Unlike the usual formula, this does not overflow.

    >>> chance(np.log([1, 3])).round(2).tolist()
    [0.5, 0.75]
    """
    return (1 + np.tanh(odds / 2)) / 2


def evenly_picked(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """At most so many of the rows, at a fixed stride."""
    return rows[:: len(rows) // most + 1]
