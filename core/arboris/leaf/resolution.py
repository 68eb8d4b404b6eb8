"""Whether a scan resolves single leaves. Where it does not, a count would be made up."""

import numpy as np

from arboris.arrays import Ints
from arboris.errors import TreeError
from arboris.leaf.sample import LeafSample
from arboris.separation.blades import ROUGHEST, WIDEST_SPACING, Texture

#: With fewer points on the usual leaf, more than a tenth of the leaves have too few to be found.
_FEWEST_POINTS = 60
#: The least share of the foliage's surface that must lie on the leaves that were found.
_LEAST_EXPLAINED = 0.6
_NEEDED = "single leaves need points a fifteenth of a leaf's length apart or closer (about 5 to 10 mm)"
#: A lone point stands for no more surface than a gap of this many times the foliage's usual one.
_WIDEST_GAP = 3


def unresolved(reason: str) -> TreeError:
    return TreeError(f"leaves were not measured: {reason}")


def check_texture(texture: Texture) -> None:
    if not np.isfinite(texture.spacing):
        raise unresolved(f"the scan shows no foliage, so the tree is leafless or too sparsely scanned; {_NEEDED}")
    if texture.spacing > WIDEST_SPACING:
        raise unresolved(f"the points on the foliage are about {1000 * texture.spacing:.0f} mm apart, and {_NEEDED}")
    if texture.roughness > ROUGHEST:
        raise unresolved(
            f"the foliage shows no smooth blades, so it is needles, too sparsely scanned or moved by wind; {_NEEDED}"
        )


def check_leaves(sample: LeafSample, leaf: Ints, texture: Texture) -> None:
    # Counting surface and not points keeps a well-seen lower crown from hiding a top that is not resolved.
    gap = np.minimum(sample.gap, _WIDEST_GAP * np.median(sample.gap[sample.leafiness > 0]))
    surface = sample.leafiness * gap**2
    explained = surface[leaf >= 0].sum() / surface.sum()
    if explained < _LEAST_EXPLAINED:
        raise unresolved(f"only {explained:.0%} of the foliage could be parted into leaves; {_NEEDED}")
    if (usual := np.median(np.bincount(leaf[leaf >= 0]))) < _FEWEST_POINTS:
        needed = 1000 * texture.spacing * np.sqrt(usual / (2 * _FEWEST_POINTS))
        raise unresolved(
            f"the scan resolves them only every {1000 * texture.spacing:.0f} mm, and leaves of this size need points "
            f"about {needed:.0f} mm apart, with little noise"
        )
