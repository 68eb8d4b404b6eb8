"""Pieces from which the tests of segmentation build their scenes."""

from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation

from arboris.clouds.cloud import Cloud
from synthetic import grow_tree, scan_leaves, scan_wood


def floor(width=8.0, shape=lambda x, y: 0 * x, density=150, noise=0.005, seed=0):
    """Ground on a square about the origin."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-width / 2, width / 2, (2, int(density * width**2)))
    return np.c_[x, y, shape(x, y) + rng.normal(0, noise, len(x))]


def tree_at(x=0.0, y=0.0, z=0.0, seed=1, leaves=0, spacing=0.025, noise=0.002, azimuths=(0, 120, 240), **shape):
    tree = grow_tree(seed, **shape)
    parts = [scan_wood(tree, seed, spacing, noise, azimuths)]
    if leaves:
        parts.append(scan_leaves(tree, seed, leaves, spacing=spacing))
    return np.vstack(parts) + np.array([x, y, z])


def ball(centre, radii, count, seed=0):
    """Foliage that fills an ellipsoid evenly."""
    rng = np.random.default_rng(seed)
    heading = rng.normal(size=(count, 3))
    return centre + radii * heading / np.linalg.norm(heading, axis=1, keepdims=True) * rng.random((count, 1)) ** (1 / 3)


class Scene:
    """Parts joined into a cloud; `part` holds each point's part, and `shift` leads from the cloud back to the parts."""

    def __init__(self, *parts, **attributes):
        self.xyz = np.vstack(parts)
        self.part = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        by_point = {name: np.array(values)[self.part] for name, values in attributes.items()}
        self.cloud = Cloud.from_points(self.xyz, **by_point)
        self.shift = self.xyz[0] - self.cloud.xyz[0]

    def feet(self, stand):
        return np.array([tree.foot + self.shift for tree in stand.trees])

    def heights(self, stand):
        return [self.cloud.xyz[tree.points, 2].max() - tree.foot[2] for tree in stand.trees]

    def share(self, mask, part):
        return mask[self.part == part].mean()


def tube(x, y, height, radius, top_radius=None, sway=0.0, spacing=0.02, lean_deg=0.0, noise=0.003, seed=0):
    """A round wall of points, whose axis may wind by `sway` metres and lean towards the east."""
    rng = np.random.default_rng(seed)
    z, turn = rng.uniform(0, [[height], [2 * np.pi]], (2, int(2 * np.pi * radius * height / spacing**2)))
    r = np.interp(z, [0, height], [radius, top_radius or radius]) + rng.normal(0, noise, len(z))
    upright = np.c_[sway * np.sin(1.3 * z) + r * np.cos(turn), sway * np.sin(0.9 * z) + r * np.sin(turn), z]
    return Rotation.from_euler("y", lean_deg, degrees=True).apply(upright) + np.array([x, y, 0])


def pylon(height=24.0, base=5.0, per_metre=150.0, noise=0.004, seed=0):
    """A lattice tower about the origin: four legs with crossed braces between them, and two arms along x."""
    rng, signs = np.random.default_rng(seed), np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])

    def corners(z):
        return np.c_[signs * np.interp(z, [0, 0.7 * height, height], [base / 2, base / 7, base / 12]), np.full(4, z)]

    levels, members = height * (1 - np.linspace(1, 0, 9) ** 1.4), []
    for low, high in pairwise(map(corners, levels)):
        beside = np.roll(high, 1, axis=0)
        members += [(a, b, 0.06) for a, b in zip(low, high, strict=True)]
        for starts, ends in ((low, beside), (np.roll(low, 1, axis=0), high), (high, beside)):
            members += [(a, b, 0.03) for a, b in zip(starts, ends, strict=True)]
    for z in (0.7 * height, 0.85 * height):
        members += [(a, [np.sign(a[0]) * base, 0, z], 0.03) for a in np.r_[corners(z), corners(z + 0.06 * height)]]
    parts = []
    for start, end, width in members:
        count = rng.poisson(per_metre * width / 0.06 * np.linalg.norm(end - start))
        # Angle iron: two flanges at right angles.
        flanges = np.linalg.svd((end - start)[None])[2][1:][rng.integers(2, size=count)]
        parts.append(start + rng.random((count, 1)) * (end - start) + flanges * rng.uniform(0, 2 * width, (count, 1)))
    xyz = np.vstack(parts)
    return xyz + rng.normal(0, noise, xyz.shape)


def wires(height=24.0, base=5.0, length=30.0, per_metre=20.0, noise=0.004, seed=0):
    """Four conductors that sag along y from the tips of the `pylon`'s arms."""
    rng = np.random.default_rng(seed)
    y = rng.uniform(-length / 2, length / 2, int(4 * length * per_metre))
    x, z = rng.choice([-base, base], len(y)), rng.choice([0.7 * height, 0.85 * height], len(y))
    return np.c_[x, y, z - 0.12 * np.abs(y) + 0.0006 * y**2] + rng.normal(0, noise, (len(y), 3))
