"""Pieces, and pairs of them, as quadric surfaces over their best planes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import kernel
from arboris.geometry.voxels import group_members

_SIDES = 16
_STEP = 2 * np.pi / _SIDES
#: The directions in a plane in which a piece's reach is measured. Its hull is the polygon of these reaches.
COMPASS = np.array([np.cos(_STEP * np.arange(_SIDES)), np.sin(_STEP * np.arange(_SIDES))])
#: Added to the normal equations, in square metres, so that points in a row still give a surface.
_RIDGE = 1e-12


def hull_area(reach: Floats) -> Floats:
    """Of the convex polygon that reaches so far in each direction of `COMPASS`.

    >>> float(hull_area((np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) @ COMPASS).max(axis=0)).round(9))
    4.0
    """
    return (reach * (np.roll(reach, 1, axis=-1) - reach * np.cos(_STEP))).sum(axis=-1) / np.sin(_STEP)


@dataclass(frozen=True)
class Fit:
    """Quadrics, each through one piece or through several."""

    #: The mean squared distance from it, and the area of the hull in its plane, of each of its pieces.
    misfit: Floats
    areas: Floats
    #: The hull of all of them.
    area: Floats
    length: Floats
    width: Floats
    #: The frame of the plane, and the heights over it as factors of 1, u, v, u², uv and v².
    centre: Floats
    axes: Floats
    quadric: Floats

    def distance(self, which: Ints, xyz: Floats) -> Floats:
        """Of each point from its quadric, along the plane's normal."""
        u, v, w = np.einsum("nij,nj->in", self.axes[which], xyz - self.centre[which])
        return np.abs(w - np.einsum("ni,in->n", self.quadric[which], [np.ones(len(u)), u, v, u * u, u * v, v * v]))


class Sheets:
    """The pieces of a sample. Points of piece -1 belong to none."""

    def __init__(self, xyz: Floats, piece: Ints) -> None:
        self.xyz, self.count = xyz, int(piece.max(initial=-1)) + 1
        self.first, self.members = group_members(piece, self.count)
        self.size = np.diff(self.first)
        every = np.arange(self.count)
        start = xyz[self.members[self.first[:-1]]]
        sums = self._sums(every, start, np.tile(np.eye(3), (self.count, 1, 1)), np.ones(self.count))[0]
        linear = [1, 2, 6]
        shift = sums[:, 0, linear]
        self.centre = start + shift
        self.covariance = sums[:, linear][:, :, linear] - shift[:, :, None] * shift[:, None]

    @cached_property
    def alone(self) -> Fit:
        return self.fit(np.arange(self.count)[None])

    def points(self, piece: int) -> Ints:
        return self.members[self.first[piece] : self.first[piece + 1]]

    def deviations(self, which: Ints, xyz: Floats) -> Floats:
        """How far each point is from the middle of its piece, in their plane. The rim of an ellipse is at 2."""
        places = np.einsum("nij,nj->ni", self.alone.axes[which, :2], xyz - self.centre[which])
        variance = np.linalg.eigvalsh(self.covariance)[:, :0:-1] + _RIDGE
        return np.sqrt((places**2 / variance[which]).sum(axis=1))

    def fit(self, pieces: Ints) -> Fit:
        """One quadric for each column of `pieces`."""
        share = self.size[pieces] / self.size[pieces].sum(axis=0)
        centre = np.einsum("pn,pni->ni", share, self.centre[pieces])
        offset = self.centre[pieces] - centre
        spread = np.einsum("pn,pnij->nij", share, self.covariance[pieces] + offset[..., None] * offset[..., None, :])
        axes = principal_axes(spread)
        stretch = elongation(spread)
        parts = (self._sums(row, centre, axes, stretch) for row in pieces)
        sums, reach = (np.array(part) for part in zip(*parts, strict=True))
        joint = np.einsum("pn,pnij->nij", share, sums)
        quadric = np.linalg.solve(joint[:, :6, :6] + _RIDGE * np.eye(6), joint[:, :6, 6:])[..., 0]
        residual = np.c_[quadric, -np.ones(len(quadric))]
        misfit, outer = np.einsum("ni,pnij,nj->pn", residual, sums, residual), reach.max(axis=0)
        across = outer + np.roll(outer, _SIDES // 2, axis=1)
        sizes = hull_area(reach) / stretch, hull_area(outer) / stretch, across[:, 0], across[:, _SIDES // 4] / stretch
        return Fit(np.maximum(misfit, 0), *sizes, centre, axes, quadric)

    def _sums(self, pieces: Ints, centre: Floats, axes: Floats, stretch: Floats) -> tuple[Floats, Floats]:
        return _sums(self.xyz, self.first, self.members, pieces.copy(), centre.copy(), axes, stretch, COMPASS)


def elongation(covariance: Floats) -> Floats:
    """Length over width. Hulls are measured with the width stretched by this, or a narrow one would seem too large."""
    variance = np.linalg.eigvalsh(covariance) + _RIDGE
    return np.sqrt(variance[..., 2] / variance[..., 1])


def principal_axes(covariance: Floats) -> Floats:
    """Rows from the direction of the largest variance to the normal."""
    return np.swapaxes(np.linalg.eigh(covariance)[1], -1, -2)[..., ::-1, :].copy()


@kernel
def _sums(
    xyz: Floats,
    first: Ints,
    members: Ints,
    pieces: Ints,
    centre: Floats,
    axes: Floats,
    stretch: Floats,
    compass: Floats,
) -> tuple[Floats, Floats]:
    """In each given frame, the mean products of 1, u, v, u², uv, v² and w over a piece, and the piece's reaches."""
    sums, reach = np.zeros((len(pieces), 7, 7)), np.full((len(pieces), _SIDES), -np.inf)
    term = np.ones(7)
    for n in range(len(pieces)):
        start, stop = first[pieces[n]], first[pieces[n] + 1]
        for m in range(start, stop):
            u = v = w = 0.0
            for d in range(3):
                x = xyz[members[m], d] - centre[n, d]
                u, v, w = u + x * axes[n, 0, d], v + x * axes[n, 1, d], w + x * axes[n, 2, d]
            term[1], term[2], term[3], term[4], term[5], term[6] = u, v, u * u, u * v, v * v, w
            for i in range(7):
                weighted = term[i] / (stop - start)
                for j in range(7):
                    sums[n, i, j] += weighted * term[j]
            for k in range(_SIDES):
                reach[n, k] = max(reach[n, k], u * compass[0, k] + v * stretch[n] * compass[1, k])
    return sums, reach
