"""Trees that the plot's edge cuts."""

from copy import copy

import numpy as np
import shapely

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.hulls import convex_outline
from arboris.geometry.voxels import voxelize

#: The width, in metres, of the strips along the edge in which a crown is counted.
_STRIP = 0.2
#: The loss of a smaller share of a crown is within the error of its measures.
_NOTABLE_LOSS = 0.1
#: So many of a tree's lowest cells tell where its stem is, and as many of its highest where its top is.
_END_CELLS = 5


class Outline:
    """The convex outline of a scan, from above."""

    def __init__(self, xyz: Floats) -> None:
        #: Each side's outward unit normal and offset; none where the points span no area.
        self._sides = np.empty((0, 3))
        if (ring := convex_outline(xyz)) is not None:
            ring = ring[:: 1 if shapely.linearrings(ring).is_ccw else -1]
            east, north = np.diff(ring, axis=0).T
            normal = np.c_[north, -east] / np.hypot(east, north)[:, None]
            self._sides = np.c_[normal, -(normal * ring[1:]).sum(axis=1)]

    def shifted(self, by: Floats) -> "Outline":
        shifted = copy(self)
        shifted._sides = self._sides - np.outer(self._sides[:, :2] @ by[:2], [0, 0, 1])
        return shifted

    def borders(self, xyz: Floats) -> Mask:
        """Which points lie right at the edge."""
        return self.depth(xyz) < _STRIP

    def cuts(self, tree: Floats) -> bool:
        """Whether the edge has taken a notable share of a tree, or perhaps its top."""
        if not self.borders(tree).any():
            return False
        # Counted in cells, the stem's many points do not outweigh the crown.
        tree = voxelize(tree, _STRIP, anchored=True).centre
        strip = (self.depth(tree, np.inf) / _STRIP).clip(0).astype(np.int64)
        top_at_edge = np.median(strip[np.argsort(tree[:, 2])[-_END_CELLS:]]) == 0
        stem = int(np.median(strip[np.argsort(tree[:, 2])[:_END_CELLS]]))
        return bool(top_at_edge) or _lost_share(np.bincount(strip), stem) > _NOTABLE_LOSS

    def depth(self, xyz: Floats, exact_to: float = 1.0) -> Floats:
        """The distance inwards from the edge, exact up to so many metres; negative outside."""
        x, y, depth = xyz[:, 0].copy(), xyz[:, 1].copy(), np.full(len(xyz), np.inf)
        if not len(xyz):
            return depth
        corners = np.array([(u, v, 1) for u in (x.min(), x.max()) for v in (y.min(), y.max())])
        for a, b, c in self._sides[(self._sides @ corners.T).max(axis=1) > -exact_to]:
            np.minimum(depth, -(a * x + b * y + c), out=depth)
        return depth


def _lost_share(cells: Ints, stem: int) -> float:
    """The share of a crown that lay beyond the edge, from its cells in each strip from the edge inwards.

    That is taken to mirror its far side: what lies farther from the stem's strip than the edge does, or, if that is
    more, what is thinner than the crown is at the edge.

    >>> _lost_share(np.array([20, 40, 20, 10]), stem=2)
    0.1
    """
    far_side = cells[min(2 * stem, np.flatnonzero(cells >= cells[0])[-1]) + 1 :].sum()
    return float(far_side / (far_side + cells.sum()))
