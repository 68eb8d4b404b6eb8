"""Whether a tree is in leaf. A few patches of its crown are asked first, so that a bare tree costs next to nothing."""

from arboris.arrays import Floats, Mask
from arboris.separation.geometric import LocalEvidence, wood_by_geometry
from arboris.separation.network import load_network
from arboris.separation.patches import Patches

#: A patch is too small for the coarsest grid, and whole leaves show best at this grain.
_SCALES, _FINEST_GRAIN = 3, 0.014
#: Below the first share of foliage in the patches a tree is bare, and above the second it is in leaf.
_DOUBT = (0.04, 0.35)
#: Forks and tangles of bare twigs pass for foliage up to this share of a tree's points.
_LEAFY_SHARE = 0.25


def patch_evidence(xyz: Floats, patches: Patches) -> LocalEvidence:
    return LocalEvidence(xyz[patches.rows], max(patches.grain, _FINEST_GRAIN), _SCALES)


def foliage_share(xyz: Floats, patches: Patches) -> float:
    """The share of the patches' grains that look more like foliage than like wood in any season."""
    evidence = patch_evidence(xyz, patches)
    return float((load_network("state").run(evidence.features, evidence.count)[0] < 0.5).mean())


def wood_if_in_leaf(xyz: Floats, foot: Floats, patches: Patches) -> Mask | None:
    """The wood of a tree in leaf, by its geometry, or None for a bare tree."""
    share = foliage_share(xyz, patches)
    if share < _DOUBT[0]:
        return None
    is_wood = wood_by_geometry(xyz, foot, patches.grain)
    return is_wood if share > _DOUBT[1] or 1 - is_wood.mean() > _LEAFY_SHARE else None
