"""The distances between the skeletons of two GeoPackages."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS
from scipy.spatial import KDTree

from arboris.arrays import Floats
from arboris.errors import InputError
from arboris.geometry.pairs import pair_greedily
from arboris.jobs.public import takes
from arboris.jobs.results import InventorySource, package_of
from arboris.jobs.summary import Summary
from arboris.measures.skeletons import skeleton_distances
from arboris.measures.tree import Tree
from arboris.options.declare import Options
from arboris.outputs.stored import Package
from arboris.work import Progress, Work

#: Two models are of one tree if their stems stand within this many metres.
_SAME_STEM = 1.0
#: Trees from separate files often all stand at zero. This cost, in metres, pairs those of the same name first.
_OTHER_SOURCE = 10.0


@dataclass(frozen=True)
class Skeletons:
    #: For each pair: `tree_id`, `reference_id` and the distances.
    pairs: list[dict[str, Any]]
    #: The modelled trees that the reference lacks.
    unpaired: list[int]

    def summary(self) -> Summary:
        headings = ["Tree", "Reference", "To ref. m", "From ref. m", "Hausdorff m", "Mean m", "Point to edge m"]
        rows = [[f"{v:.4f}" if isinstance(v, float) else str(v) for v in pair.values()] for pair in self.pairs]
        lines = [f"Not in the reference: tree {', '.join(map(str, self.unpaired))}."] if self.unpaired else []
        return Summary(headings, rows, lines, {"pairs": self.pairs, "unpaired": self.unpaired})


@takes(Options)
def skeletons(
    inventory: InventorySource, reference: InventorySource, *, progress: Progress | None = None, **options: Any
) -> Skeletons:
    """Compare each tree's skeleton with that of the reference's tree at the same place (Fan et al. 2023, 2.6.1).

    Parameters
    ----------
    inventory
        A GeoPackage that Arboris wrote, or an `Inventory`.
    reference
        Another, of the same scan.

    Returns
    -------
    Skeletons
        With the distances of the ``pairs``, and the ids of the trees that are ``unpaired``.

    Examples
    --------
    >>> other = arboris.model("oak.laz", method="adtree")
    >>> arboris.skeletons(other, "oak.gpkg").pairs[0]["mean_hausdorff_m"] < 0.2
    True
    """
    Options.from_keywords(options)
    ours, opened, work = package_of(inventory), package_of(reference), Work(progress=progress)
    if ours.frame.crs and opened.frame.crs and not CRS(ours.frame.crs).equals(opened.frame.crs, ignore_axis_order=True):
        raise InputError(f"{ours.path} and {opened.path} are in different coordinate systems; model both in one.")
    # Read in one frame, both are in the same local metres.
    theirs = replace(opened, frame=ours.frame)
    partner, pairs, unpaired = _partners(ours, theirs), [], []
    for tree in ours.trees():
        tree_id = tree.tree_id
        other = next(theirs.trees({partner[tree_id]})).wood if tree_id in partner else None
        if tree.wood is not None and other is not None:
            pairs.append({"tree_id": tree_id, "reference_id": partner[tree_id]} | skeleton_distances(tree.wood, other))
            work.report("Comparing skeletons", len(pairs), len(partner))
        elif tree.wood is not None:
            unpaired.append(tree_id)
    if not pairs:
        raise InputError(
            f"{ours.path}: none of its modelled trees stands within {_SAME_STEM:g} m of a modelled tree of "
            f"{theirs.path}; give two results for the same scan."
        )
    return Skeletons(pairs, unpaired)


def _partners(ours: Package, theirs: Package) -> dict[int, int]:
    """The reference's tree_id for each of ours, closest pairs first."""
    (a, places), (b, others) = _standing(ours), _standing(theirs)
    near = KDTree(places).sparse_distance_matrix(KDTree(others), _SAME_STEM, output_type="ndarray")
    cost = [gap + _OTHER_SOURCE * (a[i].source != b[j].source) for i, j, gap in near]
    return pair_greedily((a[i].tree_id, b[j].tree_id) for i, j, _ in near[np.argsort(cost, kind="stable")])


def _standing(package: Package) -> tuple[list[Tree], Floats]:
    trees = [tree for tree in package.trees(models=False) if tree.position is not None]
    return trees, np.array([tree.position for tree in trees]).reshape(-1, 3)[:, :2]
