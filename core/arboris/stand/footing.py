"""Making the terrain agree with the stems: where a stem's bark ends, there is the ground."""

from dataclasses import replace
from functools import cache

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.neighbours import PointIndex
from arboris.stand.feet import butt_of
from arboris.stand.section_evidence import wall_width
from arboris.stand.sections import CELL, LENGTH, SectionFinder
from arboris.stand.stand import BREAST_HEIGHT
from arboris.stand.stems import Stem
from arboris.stand.terrain import Terrain

#: Ground departs from a smooth surface by between these shares of the distance to where it was seen.
_SMOOTH, _ROUGH = 0.07, 0.3
#: The terrain is judged at this many places about a foot, by this many cells of ground; the bark needs as many.
_WITNESSES = 12
#: Bark that ends more metres than this from the terrain shows a hidden butt, not rough ground.
_HIDDEN = 0.5
#: Just under the end of the bark, litter and echoes may have any of these shares of its cells for each metre.
_BELOW_BARK = (0.1, 0.2, 0.35, 0.5, 0.7)
#: They thin out within any of these depths in metres, from litter's to that of deep echoes, down to this share.
_FADING, _STRAYS = (0.05, 0.15, 0.4, 1.0), 0.01
#: The end of the bark is sought in layers of this many metres, up to breast height over and under the terrain.
_LAYER = CELL / 4
#: The slope is taken this many metres from a stem, clear of the pit or mound that a wrong terrain has at its foot.
_CLEAR_OF_FOOT = 2.0
#: Ground that is farther from a foot, in metres, says no more of it than none at all.
_FAR = 10.0
#: Without ground, a stem that ends higher over another's foot than this slope explains has lost its butt.
_STEEPEST = 0.7


def fit_to_feet(plants: Floats, floor: Floats, stems: list[Stem], terrain: Terrain) -> tuple[Terrain, Floats]:
    """The terrain, moved at each stem towards the lower end of its bark, and the deviation of each foot's height.

    `floor` holds the cells on the ground and under it. Terrain and bark are weighed by how well each is seen, so
    plain ground decides alone, and the bark where the ground is sparse, hidden, or broken by a wall.
    """
    feet = np.array([stem.foot(terrain) for stem in stems])
    radii = np.array([stem.trunk[0].radius for stem in stems])
    low = np.vstack([floor, plants[terrain.above(plants) < LENGTH]])
    low = low[PointIndex(feet * [1, 1, 0]).nearest(low * [1, 1, 0], 1, radii.max() + BREAST_HEIGHT)[1][:, 0] >= 0]
    finder = SectionFinder(PointIndex(low), np.ones(len(low), np.int64))
    distance, bend = _about(floor[terrain.above(floor) > -CELL], feet, radii, terrain)
    slope = _usual_slope(_rings(feet, radii + _CLEAR_OF_FOOT), terrain)
    gap, bark_sd = np.array([_end_of_bark(finder, *each) for each in zip(stems, feet, slope, strict=True)]).T
    # How far bark and terrain disagree all over the stand tells how rough this ground is.
    scatter = np.sqrt(np.mean(np.clip(gap**2 - bark_sd**2, 0, _HIDDEN**2)))
    roughness = np.clip(scatter, _SMOOTH * distance, _ROUGH * distance)
    terrain_sd = np.linalg.norm([roughness, bend, _depth_of_echoes(floor, feet, terrain)], axis=0)
    both = np.hypot(terrain_sd, bark_sd)
    # Bark that ends far above the terrain is hidden below that, and says nothing of the ground.
    trust = np.exp(-((np.maximum(gap, 0) / (3 * both)) ** 4))
    share = trust * (terrain_sd / both) ** 2
    # Where it is open whether the butt is hidden, the foot may be at either height.
    foot_sd = np.sqrt(terrain_sd**2 * (1 - share) + share * (1 - trust) * gap**2)
    return terrain.moved_to(np.c_[feet[:, :2], feet[:, 2] + share * gap]), foot_sd


def _rings(feet: Floats, radii: Floats) -> Floats:
    """Places on a level circle about each foot, one foot after the other."""
    turn = np.linspace(0, 2 * np.pi, _WITNESSES, endpoint=False)
    return (feet[:, None] + np.c_[np.cos(turn), np.sin(turn), 0 * turn] * radii[:, None, None]).reshape(-1, 3)


def _usual_slope(rings: Floats, terrain: Terrain) -> Floats:
    """The terrain's median slope along x and y on each ring."""
    rises = [terrain.height_at(rings + step) - terrain.height_at(rings - step) for step in CELL * np.eye(3)[:2]]
    return np.median(np.reshape(rises, (2, -1, _WITNESSES)), axis=2).T / (2 * CELL)


def _about(ground: Floats, feet: Floats, radii: Floats, terrain: Terrain) -> tuple[Floats, Floats]:
    """About each foot: the distance to the seen ground, and the terrain's bend away from a plane."""
    about = _rings(feet, radii + terrain.cell)
    distance = PointIndex(ground * [1, 1, 0]).nearest(about * [1, 1, 0], _WITNESSES)[0][:, -1].clip(max=_FAR)
    outward = about.reshape(len(feet), -1, 3)[..., :2] - feet[:, None, :2]
    plane = feet[:, 2:] + np.einsum("ijk,ik->ij", outward, _usual_slope(about, terrain))
    bend = np.sqrt(np.mean((terrain.height_at(about).reshape(plane.shape) - plane) ** 2, axis=1))
    return distance.reshape(len(feet), -1).mean(axis=1), bend


def _depth_of_echoes(floor: Floats, feet: Floats, terrain: Terrain) -> Floats:
    """The mean depth under the terrain of the cells about each foot. Among many echoes, the ground is a guess."""
    near = PointIndex(floor * [1, 1, 0]).nearest(feet * [1, 1, 0], 2 * _WITNESSES)[1]
    return np.r_[np.clip(-terrain.above(floor), 0, _HIDDEN), 0][near].mean(axis=1)


def _end_of_bark(finder: SectionFinder, stem: Stem, foot: Floats, slope: Floats) -> tuple[float, float]:
    """The height over the foot under which the stem has far fewer cells than above, and its deviation."""
    butt = stem.trunk[0].at(foot[2])._replace(x=foot[0], y=foot[1])
    butt = butt._replace(radius=butt.radius + wall_width(butt.radius))
    offset = finder.cells[finder.inside(butt, 2 * BREAST_HEIGHT)] - foot
    z = np.sort(offset[:, 2] - offset[:, :2] @ slope)[::-1]
    if len(z) < _WITNESSES:
        return 0.0, np.inf
    spacing = max(2 * (z[0] - z[len(z) // 2]) / len(z), 1e-6)
    # Poisson's likelihood of the layers' counts, for each place of the end and each thing that may lie under it.
    log_shares, totals = _profiles()
    ends = z[0] - _LAYER * np.arange(1, len(totals) + 1)
    counts = np.bincount(((z[0] - z) / _LAYER).astype(int), minlength=len(ends))[: len(ends)]
    evidence = log_shares @ counts - totals * _LAYER / spacing
    chance = np.exp(evidence - evidence.max()).sum(axis=1)
    end = float(np.average(ends, weights=chance))
    unsure = np.average((ends - end) ** 2, weights=chance) ** 0.5
    return end, float(np.linalg.norm([CELL / 2, 3 * spacing, unsure]))


@cache
def _profiles() -> tuple[Floats, Floats]:
    """The cells that a layer should hold, as a share of a layer of bark: its logarithm, and its sum over the layers.

    The axes are the bark's last layer, the kind of litter or echoes under it, and the layer, counted from the top.
    One even share for all that lies under the bark would take a crowd of shallow echoes for more bark.
    """
    layers = np.arange(0, 2 * BREAST_HEIGHT, _LAYER)
    depth = layers - layers[:, None]
    kinds = [share * np.exp(-depth.clip(0) / fading) + _STRAYS for share in _BELOW_BARK for fading in _FADING]
    shares = np.where(depth[:, None] > 0, np.stack(kinds, axis=1), 1.0)
    return np.log(shares), shares.sum(axis=2)


def level_with_feet(index: PointIndex, count: Ints, stems: list[Stem], terrain: Terrain) -> tuple[Terrain, Floats]:
    """As `fit_to_feet` for a cloud without ground: the terrain runs through the ends of the stems that reach it."""
    finder = SectionFinder(index, count)
    butts = [index.xyz[finder.inside(stem.trunk[0], 3 * BREAST_HEIGHT)] for stem in stems]
    feet = np.array([butt_of(butt) for butt in butts])
    near = feet[PointIndex(feet * [1, 1, 0]).nearest(feet * [1, 1, 0], min(len(feet), 8))[1]] - feet[:, None]
    floating = (-near[..., 2] > 0.5 + _STEEPEST * np.hypot(near[..., 0], near[..., 1])).any(axis=1)
    level = Terrain.through(feet[~floating], terrain.corner, terrain.cell, terrain.z.shape)
    distance = PointIndex(feet[~floating] * [1, 1, 0]).nearest(feet * [1, 1, 0], 1)[0][:, 0]
    # Whatever removed the ground took some of each butt with it.
    return replace(level, seen=terrain.seen), np.hypot(CELL, _SMOOTH * distance)
