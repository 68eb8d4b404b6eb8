"""Modelling again the trees that a user's corrections touch, and no others."""

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.catalogue.inventory import InventoryOptions
from arboris.clouds.cloud import Cloud
from arboris.clouds.read import CloudSource
from arboris.errors import InputError, warn
from arboris.geometry.neighbours import PointIndex
from arboris.jobs.corrections.added import REACH, stem_at
from arboris.jobs.corrections.corrected import Corrected, model_among
from arboris.jobs.corrections.ownership import find_owners, local_in, sample_rows
from arboris.jobs.corrections.reading import first_options, parts_around
from arboris.jobs.corrections.relabel import relabel
from arboris.measures.tree import NO_STEM_FOUND, Tree, flagged
from arboris.outputs.edits import Review
from arboris.outputs.stored import Package
from arboris.stand.plot import segment_plot
from arboris.stand.stand import CUT_BY_EDGE, StandTree
from arboris.wording import first_few
from arboris.work import Work, core_count

#: A scan is the inventory's if it holds this share of the sampled points of the trees around a correction.
_MOST_FOUND = 0.5
#: A tree that loses or gains a smaller share of its points keeps its model.
_NOTICEABLE = 0.02
#: In metres. Trees further from a correction have no part in it.
_AROUND = 12.0
#: The segmentation's foot is a tree's own if it lies this near, in metres, to where the tree stands.
_SAME_STEM = 1.0


def correct(
    package: Package, review: Review, sources: Sequence[CloudSource], tree_id_field: str | None, work: Work
) -> Review:
    """The review with its merges and added points, or the labels of `tree_id_field`, taken in."""
    if package.run["job"] != "inventory":
        raise InputError(f"{package.path}: --scan corrects a plot's inventory; model these trees' files again instead.")
    options, work = first_options(package), replace(work, workers=core_count())
    inventory = Corrected(package, {tree.tree_id: tree for tree in review.trees}, review.basis.last_tree_id)
    merges = _merges(review.trees)
    touched = [*(inventory.trees[i] for i in merges), *review.added.values()]
    if tree_id_field and touched:
        raise InputError(
            "--tree-id-field takes the trees from the scan's labels; take in merges and added points first."
        )
    if tree_id_field:
        relabel(inventory, sources, replace(options, tree_id_field=tree_id_field), work)
    elif not touched:
        warn(f"{package.path}: no tree is to be merged and no point was added, so --scan is not used.")
    else:
        places = np.array([[tree.x, tree.y, 0] for tree in touched], float)
        added = dict(enumerate(review.added, len(merges)))
        for cloud, rows in parts_around(sources, options, places, work):
            part = _Part(inventory, cloud, places[rows], options, work)
            for row in rows:
                if row in added:
                    part.add(added[row], touched[row])
                else:
                    part.merge(touched[row].tree_id, merges[touched[row].tree_id])
    return replace(
        review,
        trees=list(inventory.trees.values()),
        added={},
        renewed=inventory.renewed & inventory.trees.keys(),
        new_rows=inventory.rows,
        basis=replace(review.basis, last_tree_id=inventory.last_id),
    )


def _merges(trees: Sequence[Tree]) -> dict[int, list[int]]:
    """For each tree that takes in others, these."""
    into, merges = {tree.tree_id: tree.merge_into for tree in trees}, dict[int, list[int]]()
    for tree_id, target in into.items():
        while target is not None and into[target] is not None:
            target = into[target]
        if target is not None:
            merges.setdefault(target, []).append(tree_id)
    return merges


class _Part:
    """A cloud that holds some corrections' surroundings, with the tree that each of its points now belongs to."""

    def __init__(
        self, inventory: Corrected, cloud: Cloud, places: Floats, options: InventoryOptions, work: Work
    ) -> None:
        self._inventory, self._cloud, self._options, self._work = inventory, cloud, options, work
        placed = [tree for tree in inventory.trees.values() if tree.position is not None]
        stems = cloud.frame.to_local(np.array([[tree.x, tree.y, 0] for tree in placed], float).reshape(-1, 3))
        apart = np.linalg.norm(stems[:, None, :2] - cloud.frame.to_local(places)[:, :2], axis=2).min(axis=1)
        # The nearest tree serves to recognise the scan, however far off it is.
        near = [tree.tree_id for tree, d in zip(placed, apart, strict=True) if d < _AROUND or d == apart.min()]
        trees = inventory.with_models(near)
        samples = _samples(cloud, trees, inventory.package)
        self._stand = segment_plot(cloud, options, work)
        self._owner = find_owners(cloud, self._stand, trees, samples)
        self._near = near

    def merge(self, target: int, others: Sequence[int]) -> None:
        for other in others:
            if other not in self._near or not (self._owner == other).any():
                raise InputError(
                    f"{self._inventory.package.path}: tree {other}: merge_into is {target}, but the two stand over "
                    f"{_AROUND:g} m apart, or the scan lacks its points; check the id."
                )
            self._owner[self._owner == other] = target
            kept, merged = self._inventory.trees[target], self._inventory.trees.pop(other)
            remark = "; ".join(filter(None, [kept.edits.remark, merged.edits.remark])) or None
            self._inventory.trees[target] = replace(kept, edits=replace(kept.edits, remark=remark))
        self._remodel([target])

    def add(self, row: int, mark: Tree) -> None:
        """`mark` is the point that the user has added in this row of `stems`, with what they typed there."""
        assert mark.position is not None
        inventory, place = self._inventory, local_in(self._cloud, mark, mark.position[None])[0]
        mark = replace(mark, tree_id=inventory.new_id())
        inventory.rows[mark.tree_id] = row
        found = stem_at(self._cloud, self._stand, place, self._known_stems())
        modelled = self._model([found])[0] if found else None
        if found is None or modelled is None or modelled.dbh_source != "fitted":
            place[2] = self._stand.terrain.height_at(place[None])[0]
            inventory.renew(mark, flagged(Tree(frame=self._cloud.frame, position=place), NO_STEM_FOUND))
            warn(f"No further stem was found within {REACH:g} m of the point that is now tree {mark.tree_id}.")
            return
        ids, lost = np.unique(self._owner[found.points], return_counts=True)
        losers = [
            i for i, n in zip(ids.tolist(), lost, strict=True) if i and n > _NOTICEABLE * np.sum(self._owner == i)
        ]
        self._owner[found.points] = mark.tree_id
        self._near.append(mark.tree_id)
        inventory.renew(mark, modelled)
        self._remodel(losers)

    def _known_stems(self) -> Floats:
        trees = [self._inventory.trees[i] for i in self._near if i in self._inventory.trees]
        stems = [
            [*local_in(self._cloud, tree, tree.position[None])[0, :2], (tree.scan_dbh_cm or 0) / 200]
            for tree in trees
            if tree.position is not None
        ]
        return np.reshape(stems, (-1, 3))

    def _remodel(self, tree_ids: Sequence[int]) -> None:
        earlier = self._inventory.with_models(tree_ids)
        found = [self._as_found(tree, np.flatnonzero(self._owner == tree.tree_id)) for tree in earlier]
        for before, modelled in zip(earlier, self._model(found), strict=True):
            self._inventory.renew(before, modelled)

    def _as_found(self, tree: Tree, points: Ints) -> StandTree:
        """With the foot and the doubts of the segment that holds the tree's stem, and the edge's cut of any other."""
        assert tree.position is not None
        foot = local_in(self._cloud, tree, (tree.position if tree.wood is None else tree.wood.position[0])[None])[0]
        segments = [self._stand.trees[number - 1] for number in np.unique(self._stand.tree_id[points]) if number]
        own = min(segments, key=lambda found: float(np.hypot(*(found.foot - foot)[:2])), default=None)
        if own is None or np.hypot(*(own.foot - foot)[:2]) > _SAME_STEM:
            return StandTree(points, foot, stem_seen=tree.wood is not None)
        cut = [CUT_BY_EDGE] if any(CUT_BY_EDGE in found.flags for found in segments) else []
        z = self._cloud.xyz[:, 2]
        offset = own.top_offset if len(points) and z[points].max() == z[own.points].max() else 0.0
        return replace(own, points=points, top_offset=offset, flags=tuple(dict.fromkeys([*own.flags, *cut])))

    def _model(self, found: Sequence[StandTree]) -> list[Tree]:
        return model_among(self._cloud, self._stand, found, self._options, self._work)


def _samples(cloud: Cloud, trees: Sequence[Tree], package: Package) -> list[Ints]:
    """The cloud's rows of each tree's sampled points. Raises InputError unless the cloud is the inventory's scan."""
    index = PointIndex(cloud.xyz) if len(cloud.xyz) else None
    samples = [sample_rows(index, cloud, tree) for tree in trees] if index else []
    if not index or (trees and max(np.mean(rows >= 0) if len(rows) else 0 for rows in samples) < _MOST_FOUND):
        raise InputError(
            f"{cloud.name}: this is not the scan that {package.path} was made from, or lacks the part that was "
            f"corrected; give {first_few(json.loads(package.run['inputs']), 3)}."
        )
    return samples
