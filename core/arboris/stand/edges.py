"""Trees that the plot's edge cuts."""

import numpy as np

from arboris.arrays import Floats

#: The strips along the edge, in metres, whose densities are compared.
_OUTER, _INNER = 0.2, 1.0
#: A whole round crown that just touches the edge has a sixth of the inner strip's density in the outer one.
_CUT_DENSITY = 0.35
#: A smaller share of a tree in the outer strip is the tip of a branch.
_LEAST_SHARE = 0.004


class Outline:
    """The convex outline of a scan, from above."""

    def __init__(self, xyz: Floats) -> None:
        from scipy.spatial import ConvexHull, QhullError

        try:
            self._sides = ConvexHull(xyz[:, :2]).equations
        except (QhullError, ValueError):
            self._sides = np.empty((0, 3))

    def cuts(self, tree: Floats) -> bool:
        """Whether a tree's points stay dense right up to the edge, where a whole crown would thin out."""
        middle = tree[:, :2].mean(axis=0)
        reach = np.hypot(*(tree[:, :2] - middle).T).max() + _INNER
        sides = self._sides[self._sides[:, :2] @ middle + self._sides[:, 2] > -reach]
        depth = -(tree[:, :2] @ sides[:, :2].T + sides[:, 2]).max(axis=1, initial=-np.inf)
        outer, inner = (depth < _OUTER).sum(), ((depth >= _OUTER) & (depth < _INNER)).sum()
        dense = outer / _OUTER >= _CUT_DENSITY * inner / (_INNER - _OUTER)
        return bool(dense and outer >= max(_LEAST_SHARE * len(tree), 2))
