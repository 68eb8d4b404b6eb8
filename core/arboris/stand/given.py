"""Trees that the user has already told apart, by an attribute of the cloud."""

import numpy as np

from arboris.arrays import Ints, Mask
from arboris.clouds.attributes import unique_names
from arboris.clouds.cloud import Cloud
from arboris.errors import InputError
from arboris.geometry.voxels import group_rows
from arboris.stand.feet import butt_of
from arboris.stand.stand import StandTree
from arboris.stand.terrain import Terrain

#: Programs mark a missing id with the largest number that its type holds.
_NO_ID = 2**31 - 1
#: A stem is seen if it has this many points between these heights, in metres.
_LEAST_STEM_POINTS, _STEM_HEIGHTS = 20, (0.5, 3.0)


def check_ids(cloud: Cloud, field: str | None) -> None:
    """Raise InputError unless the attribute, if one is named, holds tree ids."""
    if field:
        _ids(cloud, field)


def has_no_tree(cloud: Cloud, field: str | None) -> bool:
    """Whether an attribute is named, and marks none of these points as a tree's."""
    return bool(field and not _marked(cloud, field).any())


def given_trees(cloud: Cloud, field: str, usable: Mask, terrain: Terrain) -> tuple[Ints, list[StandTree]]:
    """Each point's tree or -1, and the trees by rising id."""
    ids = _ids(cloud, field)
    member = usable & (ids > 0)
    label = np.full(len(ids), -1)
    numbers, label[member] = np.unique(ids[member], return_inverse=True)
    trees = []
    for number, points in zip(numbers.tolist(), group_rows(label, len(numbers)), strict=True):
        xyz = cloud.xyz[points]
        foot, height = butt_of(xyz), terrain.above(xyz)
        stem_seen = np.sum((height > _STEM_HEIGHTS[0]) & (height < _STEM_HEIGHTS[1])) >= _LEAST_STEM_POINTS
        if not stem_seen:
            foot = xyz[height.argmax()].copy()
        if terrain.ground_seen or not stem_seen:
            foot[2] = terrain.height_at(foot[None])[0]
        trees.append(StandTree(points, foot, stem_seen=bool(stem_seen), given_id=number))
    return label, trees


def _marked(cloud: Cloud, field: str) -> np.ndarray:
    """The attribute, with 0 for every mark of a missing id."""
    name = unique_names([field])[0]
    if name not in cloud.attributes:
        known = f"its attributes are {', '.join(cloud.attributes)}" if cloud.attributes else "it has coordinates alone"
        raise InputError(f"{cloud.name} has no attribute {field!r} for --tree-id-field; {known}.")
    values = cloud.attributes[name]
    return np.where((values > 0) & (values < np.float64(_NO_ID)), values, 0)


def _ids(cloud: Cloud, field: str) -> Ints:
    values = _marked(cloud, field)
    if values.ndim > 1 or (values % 1).any() or not values.any():
        raise InputError(
            f"{cloud.name}: the attribute {field!r} holds no tree ids; --tree-id-field needs whole numbers from 1 up."
        )
    return values.astype(np.int64)
