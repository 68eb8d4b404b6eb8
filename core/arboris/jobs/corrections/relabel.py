"""Modelling again the trees whose points a user has cut or relabelled in a point cloud editor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arboris.arrays import Ints
from arboris.catalogue.inventory import InventoryOptions
from arboris.clouds.attributes import unique_names
from arboris.clouds.read import CloudSource, name_of
from arboris.clouds.survey import likely_count
from arboris.errors import InputError, warn
from arboris.geometry.neighbours import PointIndex
from arboris.jobs.corrections.corrected import Corrected, model_among
from arboris.jobs.corrections.ownership import sample_rows
from arboris.jobs.corrections.reading import parts_around
from arboris.jobs.tiles import plan
from arboris.measures.tree import Tree
from arboris.stand.plot import segment_plot
from arboris.work import Work

#: A tree's count of points may differ by this share without any edit, as saving a cloud rounds some onto others.
_ROUNDED = 0.001


def relabel(inventory: Corrected, sources: Sequence[CloudSource], options: InventoryOptions, work: Work) -> None:
    """Take the trees from the labels of a cloud, which may hold only a part of the inventory."""
    if likely_count(sources) > plan.MAX_POINTS:
        raise InputError(
            f"{name_of(sources[0])}: it is too large to relabel at once; cut out the part that you changed."
        )
    ((cloud, _),) = parts_around(sources, options, np.empty((0, 3)), work)
    stand, index = segment_plot(cloud, options, work), PointIndex(cloud.xyz)
    labelled = {found.given_id or 0: found for found in stand.trees}
    label = cloud.attributes[unique_names([options.tree_id_field or ""])[0]]
    trees = {tree.tree_id: tree for tree in inventory.with_models(list(inventory.trees))}
    samples = {tree_id: sample_rows(index, cloud, tree) for tree_id, tree in trees.items()}
    if not any((label[rows[rows >= 0]] == tree_id).any() for tree_id, rows in samples.items()):
        raise InputError(
            f"{cloud.name}: no point has its tree's id of {inventory.package.path} in {options.tree_id_field}; "
            "give the labelled cloud of that inventory."
        )
    changed = []
    for tree_id, found in labelled.items():
        if tree_id not in trees:
            if tree_id <= inventory.last_id:
                warn(f"{cloud.name}: tree {tree_id} was deleted from the inventory, so its points are left out.")
            else:
                changed.append((Tree(frame=cloud.frame, tree_id=tree_id), found))
        elif _differs(trees[tree_id], samples[tree_id], label):
            changed.append((trees[tree_id], found))
    for tree_id, rows in samples.items():
        if tree_id not in labelled and (rows >= 0).any():
            del inventory.trees[tree_id]  # Its points are in the cloud, under other labels.
    modelled = model_among(
        cloud, stand, [replace(found, given_id=tree.given_id) for tree, found in changed], options, work
    )
    for (earlier, _), tree in zip(changed, modelled, strict=True):
        inventory.renew(earlier, tree)
    inventory.last_id = max([inventory.last_id, *inventory.trees])


def _differs(tree: Tree, sample: Ints, label: Ints) -> bool:
    """Whether the user has cut or relabelled any of the tree's sampled points, or changed the number of all."""
    count, before = np.sum(label == tree.tree_id), tree.point_count or 0
    return bool(abs(count - before) > _ROUNDED * before or (sample < 0).any() or (label[sample] != tree.tree_id).any())
