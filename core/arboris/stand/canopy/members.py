"""Which of the tops about it a point belongs to."""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.neighbours import PointIndex
from arboris.perceptrons.network import load_network
from arboris.stand.canopy.summits import LAYERS, RINGS, Summits
from arboris.work import SERIAL, Work

#: Of the nearest tops, those few are weighed whose crowns a point is the fewest radii from, up to this many.
_NEAREST, _RIVALS, _FARTHEST = 10, 3, 4.0
#: The points that tell to which side the foliage about a point thickens. Crowns are longer than wide.
_AROUND, _UPRIGHT = 16, np.array([1, 1, 0.6])
_POINTS_PER_TASK = 10_000


def describe_points(xyz: Floats, height: Floats) -> Floats:
    """Rows of the way to the middle of each point's neighbours, and the logarithms of their distance and its height."""
    index = PointIndex(xyz * _UPRIGHT)

    def describe(part: slice) -> Floats:
        distance, near = index.nearest(index.xyz[part], min(_AROUND + 1, len(xyz)))
        pull = xyz[near[:, 1:]].mean(axis=1) - xyz[part]
        return np.c_[pull, np.log(distance[:, -1] + 0.01), np.log(height[part])].astype(np.float32)

    return np.concatenate([describe(part) for part in _parts(len(xyz))])


def _parts(count: int) -> list[slice]:
    return [slice(first, first + _POINTS_PER_TASK) for first in range(0, count, _POINTS_PER_TASK)]


class Claims:
    """The claims of some summits, taken for the tops of trees, on the points about them."""

    def __init__(self, summits: Summits, rows: Ints, chance: Floats, hidden: Floats) -> None:
        """`chance` and `hidden` are what the perceptron for tops gives for all summits."""
        self._top, self._height, self._radius = summits.place[rows], summits.height[rows], summits.radius[rows]
        self._plan, self._chance = PointIndex(self._top * [1, 1, 0]), chance[rows]
        self._bins, roof = summits.surroundings(rows)
        self._whole = np.c_[roof[:, 1:, 1::2].reshape(len(rows), -1), hidden[rows]]

    def settle(self, xyz: Floats, described: Floats, work: Work = SERIAL) -> tuple[Ints, Floats]:
        """The top with the best claim on each point, and the chance that it is right, which is 0 if none has any."""

        def settle_part(part: slice) -> tuple[Ints, Floats]:
            point, top, features = self.features(xyz[part], described[part])
            chance = load_network("member").run(features.__getitem__, len(point))[0]
            count = len(xyz[part])
            own, sure, order = np.zeros(count, np.int64), np.zeros(count), np.argsort(chance, kind="stable")
            own[point[order]], sure[point[order]] = top[order], chance[order]
            return own, sure

        parts = work.map(settle_part, _parts(len(xyz)))
        return np.concatenate([own for own, _ in parts]), np.concatenate([sure for _, sure in parts])

    def features(self, xyz: Floats, described: Floats) -> tuple[Ints, Ints, Floats]:
        """For each claim: the point, the top, and the evidence, which includes the strongest other claim."""
        rival, out, down, cost = self._rivals(xyz)
        way = (self._top[rival] - xyz[:, None])[..., :2] / (out * self._radius[rival] + 1e-6)[..., None]
        height, pulled = self._height[rival], np.einsum("ijk,ik->ij", way, described[:, :2])
        depth = (np.log1p(down.clip(0)), (down * self._radius[rival] / height).clip(-1))
        claim = np.stack(
            [out.clip(0, _FARTHEST), *depth, np.log(height), np.log(cost + 0.2), self._chance[rival], pulled], 2
        )
        point, rank = np.nonzero(cost < _FARTHEST)
        top, other = rival[point, rank], (rank == 0).astype(int)
        ring = np.searchsorted(RINGS[:-1], out[point, rank])
        layer = np.searchsorted(np.negative(LAYERS), down[point, rank])
        inner, outer, over = (ring - 1).clip(0), (ring + 1).clip(0, len(RINGS) - 1), (layer - 1).clip(0)
        bins = ((ring, layer), (inner, layer), (outer, layer), (ring, over), (inner, over), (2, over))
        agreement = np.einsum("ij,ij->i", way[point, rank], way[point, other])[:, None]
        evidence = [claim[point, rank], claim[point, other], agreement, described[point, 2:], self._whole[top]]
        return point, top, np.hstack([*evidence, *(self._bins[top, r, y] for r, y in bins)], dtype=np.float32)

    def _rivals(self, xyz: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """The tops, the point's distance from each outwards and downwards in expected radii, and a rough cost."""
        distance, rival = self._plan.nearest(xyz * [1, 1, 0], _NEAREST)
        radius, drop = self._radius[rival], self._top[rival, 2] - xyz[:, 2:]
        out, down = np.where(rival < 0, _FARTHEST, distance / radius), drop / radius
        cost = out / (0.4 + 0.3 * down).clip(0.4, 1.2) + 0.5 * (drop / self._height[rival]).clip(0) ** 2
        cost = np.where((rival >= 0) & (down > -0.5), cost, np.inf).clip(0, 3 * _FARTHEST)
        best = np.arange(len(xyz))[:, None], np.argsort(cost, axis=1, kind="stable")[:, :_RIVALS]
        return rival[best], out[best], down[best], cost[best]
