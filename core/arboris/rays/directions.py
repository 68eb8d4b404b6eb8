"""Directions, and even or random samples of them. Azimuths run clockwise from north (+y)."""

import numpy as np
from numpy.typing import ArrayLike

from arboris.arrays import Floats

GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
#: The root of x³ = x + 1, which does for a square what the golden ratio does for a line.
_PLASTIC = 1.324717957244746


def direction(zenith_deg: ArrayLike, azimuth_deg: ArrayLike) -> Floats:
    """Unit vectors, on a new last axis.

    >>> direction(90, 90).round(9).tolist()
    [1.0, 0.0, 0.0]
    """
    zenith, azimuth = np.broadcast_arrays(np.radians(zenith_deg), np.radians(azimuth_deg))
    return np.stack([np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)], axis=-1)


def crosswise(axes: Floats) -> tuple[Floats, Floats]:
    """For (n, 3) unit vectors, a level and a rising unit vector that make a right-handed frame with each."""
    level = np.hypot(axes[:, 0], axes[:, 1])
    upright = level < 1e-9
    east, north = np.where(upright, 0, axes[:, 0]), np.where(upright, 1, axes[:, 1])
    side = np.column_stack([-north, east, np.zeros(len(axes))]) / np.where(upright, 1, level)[:, None]
    return side, np.cross(axes, side)


def even_square(count: int, offset: Floats) -> Floats:
    """Points that cover the unit square evenly; with a random `offset`, each of them is uniform on it."""
    return (offset + np.arange(count)[:, None] / np.array([_PLASTIC, _PLASTIC**2])) % 1


def even_cap(count: int, widest_deg: float) -> tuple[Floats, Floats]:
    """Zenith angles and azimuths in degrees that share the solid angle about the zenith equally."""
    height = 1 - (np.arange(count) + 0.5) / count * (1 - np.cos(np.radians(widest_deg)))
    return np.degrees(np.arccos(height)), np.degrees(np.arange(count) * GOLDEN_ANGLE) % 360


def uniform(count: int, rng: np.random.Generator) -> Floats:
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def lambertian(normals: Floats, rng: np.random.Generator) -> Floats:
    """Random directions, each as likely as its cosine with the normal."""
    vectors = normals + (1 - 1e-9) * uniform(len(normals), rng)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
