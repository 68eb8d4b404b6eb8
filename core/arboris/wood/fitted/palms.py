"""Palms, whose wood is the trunk alone.

A palm's trunk is still thick where it ends, gives off no limb, and carries a rosette: leaves that all spring from its
top, spread away from it and droop below it. A crown that merely hides its limbs neither spreads so nor droops.
"""

from dataclasses import replace

import numpy as np

from arboris.arrays import Floats, evenly_picked
from arboris.flags import VOLUME, Flag
from arboris.geometry.angles import unit
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.shape import local_shape
from arboris.geometry.voxels import voxelize
from arboris.wood.branching import carried_length
from arboris.wood.model import RadiusSource, WoodModel
from arboris.wood.scan import TreeScan

PALM = Flag("palm", "taken for a palm: its volume is the trunk's alone, without the fronds", VOLUME)

#: The trunk's top has at least this share of its usual radius, which is at least this many metres.
_BLUNT, _THINNEST = 0.65, 0.05
#: A frond's stalk has less than this share of the trunk's radius.
_STALK = 0.4
#: Fronds spring from the top metres of the trunk, and reach no further from it than the second number.
_HEAD, _LONGEST_FROND = 1.0, 7.0
#: They spread by at least this many radii of the trunk. The splinters of a broken stem do not.
_SPREAD = 6
#: Foliage that reaches this many times as far as it spreads is a conifer's spire above the last fit.
_SPIRE = 2
#: This share of all that the trunk carries springs from there, and this share of it hangs no higher than the head.
_FROM_HEAD, _DROOPING = 0.85, 0.1
#: Foliage points away from the top where its local direction has at least this cosine with the line from there. By
#: chance a fifth of it does, and in a rosette more than the second share.
_OUTWARD, _RADIATING = 0.8, 0.33
#: The local direction is that of so many cells of this size, in metres.
_LOCAL_CELLS, _CELL = 40, 0.08


def without_fronds(wood: WoodModel, scan: TreeScan) -> WoodModel:
    """A palm's trunk; any other tree as it is."""
    is_fitted = wood.radius_source == RadiusSource.FITTED
    fits = np.flatnonzero(is_fitted & (wood.order == 0))
    if not len(fits) or scan.is_wood.all() or (usual := float(np.median(wood.radius[fits]))) < _THINNEST:
        return wood
    top = fits[wood.radius[fits] >= _BLUNT * usual][-1]
    trunk, below_head = np.flatnonzero(wood.order[: top + 1] == 0), wood.travelled[top] - _HEAD
    limbs = is_fitted & (wood.radius > _STALK * usual) & ~np.isin(np.arange(len(is_fitted)), trunk)
    if wood.length[limbs].sum() > _HEAD or wood.travelled.max() > wood.travelled[top] + 2 * _LONGEST_FROND:
        return wood
    carried = carried_length(wood.length, wood.parent) - (wood.travelled[top] - wood.travelled)
    if carried[trunk[wood.travelled[trunk] <= max(below_head, 0)][-1]] < _FROM_HEAD * carried[0]:
        return wood
    if not _is_rosette(scan.xyz[~scan.is_wood] - wood.position[top], usual):
        return wood
    assert wood.radius_sd is not None
    return replace(
        wood,
        position=wood.position[trunk],
        parent=np.arange(len(trunk)) - 1,
        radius=wood.radius[trunk],
        radius_sd=wood.radius_sd[trunk],
        radius_source=wood.radius_source[trunk],
        continues=wood.continues[trunk],
        flags=(*wood.flags, PALM),
    )


def _is_rosette(foliage: Floats, radius: float) -> bool:
    """Of foliage whose places are given from the top of a trunk of this radius."""
    cells = voxelize(foliage, _CELL).centre
    if len(cells) < 5 * _LOCAL_CELLS or np.mean(cells[:, 2] < _HEAD / 2) < _DROOPING:
        return False
    spread, reach = np.quantile([np.hypot(*cells.T[:2]), np.linalg.norm(cells, axis=1)], 0.95, axis=1)
    if spread < _SPREAD * radius or reach > min(_LONGEST_FROND, _SPIRE * spread):
        return False
    probes = evenly_picked(cells, 500)
    direction = local_shape(cells, PointIndex(cells).nearest(probes, _LOCAL_CELLS)[1]).direction
    return bool(np.mean(np.abs(np.einsum("ij,ij->i", direction, unit(probes))) > _OUTWARD) > _RADIATING)
