"""Pieces from which the tests of segmentation build their scenes."""

import numpy as np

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
