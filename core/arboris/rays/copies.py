"""Instancing, which open3d lacks: a grid finds the copies that a ray passes, and the ray moves into their frames."""

from collections.abc import Iterator, Sequence

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.voxels import group_members
from arboris.rays.bodies import Body, Hits
from arboris.rays.grid import build_grid, walk

#: A round hands each ray this many copies at first, and this many times more than the round before. Most rays end at
#: one of the first copies that they enter, and those that do not should not need many rounds.
_FIRST_QUOTA, _GROWTH = 1, 3
#: Rays in prototypes' frames that are held at a time.
_CAPACITY = 1 << 18


class Copies:
    """Turned and shifted copies of some bodies, which may themselves hold copies.

    Copy `i` puts the point ``p`` of ``prototypes[which[i]]`` at ``turn[i] @ p + shift[i]``, and adds ``labels[i]`` to
    its labels. With a `tile` (xmin, ymin, xmax, ymax), all copies repeat without end at that period.
    """

    def __init__(
        self,
        prototypes: Sequence[Body],
        which: Ints,
        turn: Floats,
        shift: Floats,
        labels: Ints | None = None,
        tile: Floats | None = None,
    ) -> None:
        self._prototypes, self._which, self._turn, self._labels = prototypes, which.astype(np.int64), turn, labels
        self._grid = build_grid(np.array([body.box for body in prototypes]), self._which, turn, shift, tile)
        self.box = np.array([self._grid.low, self._grid.low + self._grid.cell * self._grid.shape])

    def cast(self, rays: Floats, far: Floats) -> Hits:
        hits, far = Hits.none(len(rays)), np.array(far, np.float64)
        for prototype, ray, copy, entry, local in self._meetings(rays, far):
            found = prototype.cast(local, far[ray] - entry)
            met = np.flatnonzero(np.isfinite(found.distance))
            distance = entry[met] + found.distance[met]
            np.minimum.at(far, ray[met], distance)
            met = met[distance == far[ray[met]]]
            ray, copy = ray[met], copy[met]
            hits.distance[ray] = far[ray]
            hits.normal[ray] = np.einsum("nij,nj->ni", self._turn[copy], found.normal[met])
            hits.labels[ray] = found.labels[met] + (0 if self._labels is None else self._labels[copy])
        return hits

    def blocks(self, rays: Floats) -> Mask:
        far = np.full(len(rays), np.inf)
        for prototype, ray, _, _, local in self._meetings(rays, far):
            far[ray[prototype.blocks(local)]] = 0
        return far == 0

    def _meetings(self, rays: Floats, far: Floats) -> Iterator[tuple[Body, Ints, Ints, Floats, Floats]]:
        """Rays that enter copies of one prototype: which rays, which copies, at what distance, and as it sees them.

        The caller lowers `far` as it finds hits, and a ray is walked no further than that.
        """
        rays = np.ascontiguousarray(rays, np.float64)
        walked, quota = np.zeros(len(rays)), _FIRST_QUOTA
        while len(active := np.flatnonzero(walked < far)):
            while len(active):
                room = min(len(active) * quota, _CAPACITY)
                done, ray, copy, entry, local = walk(self._grid, rays, active, walked, far, quota, room)
                active = active[done:]
                if len(self._prototypes) == 1:
                    yield self._prototypes[0], ray, copy, entry, local
                    continue
                first, members = group_members(self._which[copy], len(self._prototypes))
                for number in np.flatnonzero(np.diff(first)).tolist():
                    own = members[first[number] : first[number + 1]]
                    yield self._prototypes[number], ray[own], copy[own], entry[own], local.take(own, axis=0)
            quota = min(quota * _GROWTH, _CAPACITY)
