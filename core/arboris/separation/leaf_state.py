"""Whether a tree is in leaf, from a few patches of its crown, so that a bare tree costs next to nothing."""

from arboris.arrays import Floats
from arboris.perceptrons.network import load_network
from arboris.separation.geometric import LocalEvidence
from arboris.separation.patches import Patches

#: A patch is too small for the coarsest grid, and whole leaves show best at this grain.
_SCALES, _FINEST_GRAIN = 3, 0.014
#: Forks and tangles of bare twigs pass for foliage up to this share; crowns in leaf mostly show over half.
_LEAFY_SHARE = 0.3
#: In grains as large as a leaf, in metres, bare twigs blur into the same haze as foliage.
_LEAF = 0.07


def patch_evidence(xyz: Floats, patches: Patches) -> LocalEvidence:
    return LocalEvidence(xyz[patches.rows], max(patches.grain, _FINEST_GRAIN), _SCALES)


def is_in_leaf(xyz: Floats, patches: Patches) -> bool | None:
    """Whether enough of the patches' grains look more like foliage than like wood; None if twigs would look so too."""
    evidence = patch_evidence(xyz, patches)
    if (load_network("state").run(evidence.features, evidence.count)[0] < 0.5).mean() <= _LEAFY_SHARE:
        return False
    return True if patches.grain < _LEAF else None
