"""The tree in a file that holds one."""

import numpy as np

from arboris.clouds.cloud import Cloud
from arboris.errors import TreeError
from arboris.stand.stand import Stand, StandTree
from arboris.stand.terrain import Terrain


def isolate_tree(cloud: Cloud) -> Stand:
    """A stand of the one tree."""
    xyz = cloud.xyz
    if len(xyz) < 10:
        raise TreeError(f"only {len(xyz)} points")
    low = xyz[:, 2].min()
    foot = np.r_[xyz[xyz[:, 2] < low + 0.2, :2].mean(axis=0), low]
    tree = StandTree(np.arange(len(xyz)), foot)
    return Stand(np.zeros(len(xyz), np.uint8), np.ones(len(xyz), np.int32), [tree], Terrain.level(low))
