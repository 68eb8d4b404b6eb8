"""The directions of vectors, with angles in degrees. x, y and z are on the last axis."""

import numpy as np

from arboris.arrays import Floats


def unit(vectors: Floats) -> Floats:
    """Vectors scaled to length 1; a zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def zenith(vectors: Floats) -> Floats:
    """From straight up.

    >>> zenith(np.array([[0.0, 0, 2], [3, 4, 5], [0, 0, -1]])).tolist()
    [0.0, 45.0, 180.0]
    """
    return np.degrees(np.arctan2(np.hypot(vectors[..., 0], vectors[..., 1]), vectors[..., 2]))


def azimuth(vectors: Floats) -> Floats:
    """Clockwise from north (+y).

    >>> azimuth(np.array([[1.0, 0, 0], [-1, 0, 5]])).tolist()
    [90.0, 270.0]
    """
    return np.degrees(np.arctan2(vectors[..., 0], vectors[..., 1])) % 360
