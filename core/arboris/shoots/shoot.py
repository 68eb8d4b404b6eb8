"""The one shoot, or leaf, of which a tree's foliage consists of copies."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.mesh import Mesh, join_meshes
from arboris.options.foliage import ShootOptions
from arboris.rays.directions import GOLDEN_ANGLE, crosswise, direction

#: The paper's four twigs, the mature one first: length and radius in metres, and the angle at which each leaves.
_TWIGS = ((0.15, 0.003, 0), (0.077, 0.0015, -50), (0.077, 0.0015, 0), (0.077, 0.0015, 60))
_PAPER_LENGTH = _TWIGS[0][0] + _TWIGS[2][0]
#: A needle of 0.46 mm radius is a flat strip of half its girth, which on average casts the same shadow.
_NEEDLE_WIDTH = np.pi * 0.00046
_PAPER_NEEDLES, _PAPER_NEEDLE_LENGTH = 4 * 190, 0.0285
_NEEDLE_ANGLE = _FASCICLE_ANGLE = np.radians(40.5)
_DIVERGENCE = 8 / 13 * 2 * np.pi
#: Beyond this, needles grow wider and not more numerous.
_MOST_NEEDLES = 4000

#: A generic blade of width and length 1, as distances from the midrib and along it; and its area.
_BLADE, _BLADE_AREA = np.array([[0, 0], [0.5, 0.25], [0.4, 0.65], [0, 1], [-0.4, 0.65], [-0.5, 0.25]]), 0.625
#: The length and area that a shape has by default, and the power of the length by which its area grows.
_USUAL = {
    "conifer": (_PAPER_LENGTH, _PAPER_NEEDLES * _PAPER_NEEDLE_LENGTH * _NEEDLE_WIDTH, 1),
    "broadleaf": (0.08, 0.0025, 2),
}
_QUAD = np.array([[0, 1, 2], [0, 2, 3]])


@dataclass(frozen=True)
class Shoot:
    """In its own frame it starts at the origin, runs along z, and spreads along x. Sizes are in metres.

    A conifer's is the shoot of Côté et al. (2009, 2.2), whose text gives the twigs' sizes to the needles and the
    reverse. The twigs scale with `length`; the needles keep their size, and their number follows `area`.
    """

    shape: str
    length: float
    #: One-sided; for needles, half of their whole surface.
    area: float
    needle_length: float
    area_is_assumed: bool = False

    @classmethod
    def from_options(cls, options: ShootOptions) -> "Shoot":
        usual_length, usual_area, power = _USUAL[options.shoot_shape]
        area = options.shoot_area_cm2 and options.shoot_area_cm2 / 1e4
        scale = ((area or usual_area) / usual_area) ** (1 / power)
        length = options.shoot_length_cm / 100 if options.shoot_length_cm else usual_length * scale
        area = area or usual_area * (length / usual_length) ** power
        return cls(options.shoot_shape, length, area, options.needle_length_cm / 100, options.shoot_area_cm2 is None)

    @property
    def twig_area(self) -> float:
        scale = self.length / _PAPER_LENGTH if self.shape == "conifer" else 0
        return sum(2 * np.pi * radius * length for length, radius, _ in _TWIGS) * scale**2

    @property
    def middle(self) -> float:
        """How far along the axis the centre of the leaf area lies."""
        mesh = self.mesh()
        return float(mesh.vertices[mesh.fields["is_leaf"] > 0, 2].mean())

    def mesh(self, most_needles: int = _MOST_NEEDLES) -> Mesh:
        """With the field `is_leaf`. Fewer needles are wider, so the area stays."""
        if self.shape == "broadleaf":
            width = self.area / (_BLADE_AREA * self.length)
            corners = np.column_stack([_BLADE[:, 0] * width, np.zeros(6), _BLADE[:, 1] * self.length])
            return Mesh(corners, np.array([[0, k + 1, k] for k in range(1, 5)]), fields={"is_leaf": np.ones(6)})
        needles = min(self.area / (self.needle_length * _NEEDLE_WIDTH), most_needles)
        pairs, scale = max(round(needles / (2 * len(_TWIGS))), 1), self.length / _PAPER_LENGTH
        width = self.area / (2 * pairs * len(_TWIGS) * self.needle_length)
        parts = []
        for number, (length, radius, angle) in enumerate(_TWIGS):
            axis = direction(angle, 90)
            turn = np.array([np.cross([0, 1, 0], axis), [0, 1, 0], axis])
            start = np.array([0, 0, scale * _TWIGS[0][0] if number else 0])
            parts.append(_quads(_twig(scale * length, scale * radius) @ turn + start, is_leaf=False))
            strips = _needles(pairs, scale * length, scale * radius, self.needle_length, width)
            parts.append(_quads(strips @ turn + start, is_leaf=True))
        return join_meshes(parts)


def _twig(length: float, radius: float) -> Floats:
    """The walls of a square tube with the round twig's surface."""
    ring = direction(90, 90 * np.arange(5)) * radius * np.pi / np.sqrt(8)
    up = np.array([0, 0, length])
    return np.stack([ring[1:], ring[:-1], ring[:-1] + up, ring[1:] + up], axis=1)


def _needles(pairs: int, twig: float, radius: float, length: float, width: float) -> Floats:
    pair, side = np.divmod(np.arange(2 * pairs), 2)
    spread = np.arcsin(np.sin(_FASCICLE_ANGLE / 2) / np.sin(_NEEDLE_ANGLE))
    foot = radius * direction(90, np.degrees(pair * _DIVERGENCE))
    foot[:, 2] = twig * (pair + 0.5) / pairs
    along = direction(np.degrees(_NEEDLE_ANGLE), np.degrees(pair * _DIVERGENCE + (2 * side - 1) * spread))
    u, v = crosswise(along)
    twist = GOLDEN_ANGLE * np.arange(2 * pairs)[:, None]
    across, tip = (u * np.cos(twist) + v * np.sin(twist)) * width / 2, foot + length * along
    return np.stack([foot - across, foot + across, tip + across, tip - across], axis=1)


def _quads(corners: Floats, is_leaf: bool) -> Mesh:
    faces = (4 * np.arange(len(corners))[:, None, None] + _QUAD).reshape(-1, 3)
    return Mesh(corners.reshape(-1, 3), faces, fields={"is_leaf": np.full(4 * len(corners), float(is_leaf))})
