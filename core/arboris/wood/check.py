"""Holding a finished wood model against its points, and against what trees can be.

Nothing here knows how the model was made, so the check serves every method and does not share the fit's mistakes.
"""

from dataclasses import dataclass, replace

import numpy as np

from arboris.arrays import Floats, Ints, Mask, evenly_picked
from arboris.flags import DBH, HEIGHT, VOLUME, Flag, worded
from arboris.geometry.angles import unit
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.wood.distance import nearest_frustum
from arboris.wood.model import RadiusSource, WoodModel
from arboris.wood.scan import TreeScan

THROUGH_AIR = Flag("stem_through_air", "the scan has points on only {percent:.0f} % of the modelled stem", DBH + VOLUME)
POINTS_INSIDE = Flag("points_inside_stem", "{percent:.0f} % of the stem's points lie inside its model", DBH + VOLUME)
OFF_ITS_FOOT = Flag("stem_off_foot", "the modelled stem meets the ground {metres:.1f} m from its foot", DBH + VOLUME)
WOOD_LEFT_OUT = Flag("wood_left_out", "{percent:.0f} % of the wood's points lie far from the model", VOLUME)
THICKENS = Flag("stem_thickens", "the modelled stem is {percent:.0f} % thicker higher up", DBH + VOLUME)
ODD_SLENDERNESS = Flag(
    "odd_slenderness", "the tree is {times:.0f} times as long as it is thick, which few are", HEIGHT + VOLUME
)

#: Shares are taken over samples of this many points: those around the stem, and those of all the wood.
_STEM_SAMPLE, _WOOD_SAMPLE = 12_000, 300
#: The stem is checked where it has at least this share of its usual radius. That holds nearly all of its volume.
_THICK_PART = 0.6
#: A stem seen from one side has points on 40 % of its wall. A circle through twigs has less than this share.
_LEAST_SEEN = 0.3
#: The core is this share of the radius. Noise and furrows put few points in it, so more than the second share of the
#: stem's points there show that the model is too thick.
_CORE, _MOST_INSIDE = 0.6, 0.2
#: A wood point is left out if it lies this many metres from the model. Up to the second number's share of them may
#: be, since fragments of neighbours' crowns come with most trees.
_FAR, _MOST_LEFT_OUT = 0.3, 0.25
#: Forks and burls thicken a stem by less than this factor.
_MOST_THICKENING = 1.5
#: Old trees in the open are about 15 times as long as thick, and poles in a thicket 200 times.
_SLENDERNESS = (12, 250)
#: Places round each segment's wall at which points are looked for.
_PROBES = 12
#: A probe counts as seen if a point lies within the points' spacing plus this share of the radius.
_PROBE_REACH = 0.1
#: A stem with a fit beyond this share of its length ends bluntly, so it may well be stout for its length.
_NEAR_END = 0.6
#: The `Fault.radius_error` of the faults whose own size says nothing of it.
_THROUGH_AIR_ERROR, _OFF_FOOT_ERROR, _SLENDERNESS_ERROR = 0.5, 0.15, 0.25


@dataclass(frozen=True)
class Fault:
    flag: Flag
    #: How far off the radii may be for it, as a share of them.
    radius_error: float

    @property
    def refutes(self) -> bool:
        """Whether another stem could do better. A tree may be stout only because its top is not in the scan."""
        return self.flag.code not in (ODD_SLENDERNESS.code, WOOD_LEFT_OUT.code)


def check_wood(wood: WoodModel, scan: TreeScan) -> list[Fault]:
    """What is wrong with the model; nothing if it agrees with the points and could be a tree."""
    trunk = np.flatnonzero((wood.order == 0) & (wood.travelled - wood.length >= wood.bole_start))
    trunk = trunk[trunk > 0]
    if not len(trunk):
        return []
    # The lowest third gives the usual radius, since neither butt swell nor taper rules there.
    usual = float(
        np.median(wood.radius[trunk[: np.searchsorted(wood.travelled[trunk], wood.travelled[trunk[-1]] / 3) + 1]])
    )
    thick = trunk[wood.radius[trunk] >= _THICK_PART * usual]
    return [*_against_stem_points(wood, scan, thick), *_left_out(wood, scan), *_against_trees(wood, trunk, usual)]


def with_faults(wood: WoodModel, faults: list[Fault]) -> WoodModel:
    """The model with the faults' flags, and with deviations that cover the worst of them."""
    if not faults:
        return wood
    # A fault that does not refute the stem leaves its fitted radii as sure as they were.
    inferred = wood.radius_source == RadiusSource.INFERRED
    error = np.max([fault.radius_error * (inferred | fault.refutes) for fault in faults], axis=0) * wood.radius
    sd = None if wood.radius_sd is None else np.hypot(wood.radius_sd, error)
    return replace(wood, radius_sd=sd, flags=(*wood.flags, *(fault.flag for fault in faults)))


def _against_stem_points(wood: WoodModel, scan: TreeScan, stem: Ints) -> list[Fault]:
    start, end, radius = wood.start[stem], wood.position[stem], wood.radius[stem]
    ends, margin = np.vstack([start[:1], end]), 2 * radius.max()
    in_box = _within(scan.xyz, ends.min(axis=0) - margin, ends.max(axis=0) + margin)
    xyz = scan.xyz[evenly_picked(np.flatnonzero(in_box), _STEM_SAMPLE)]
    if not len(xyz):
        return []
    off, segment = nearest_frustum(xyz, start, end, wood.start_radius[stem], radius, solid=True)
    depth = off / radius[segment]
    near = depth < 1 - _CORE
    if near.sum() < 2 * _PROBES:
        return []
    index = PointIndex(xyz[near])
    spacing = float(np.median(index.nearest(evenly_picked(index.xyz, 300), 4)[0][:, 3]))
    fitted = wood.radius_source[stem] == RadiusSource.FITTED
    seen = _seen_share(index, start, end, radius, spacing)
    faults = []
    # Inferred wood claims no points of its own: it may well be hidden.
    if fitted.any() and (share := np.average(seen[fitted], weights=wood.volume[stem][fitted] + 1e-12)) < _LEAST_SEEN:
        faults.append(Fault(worded(THROUGH_AIR, percent=100 * share), _THROUGH_AIR_ERROR))
    # Points inside the model are no fault above its last fit, or where the stem is hardly thicker than their spacing:
    # there the model was laid through the middle of the points.
    below_a_fit = np.cumsum(fitted[::-1])[::-1] > 0
    resolved = near & (below_a_fit if fitted.any() else radius > 2 * spacing)[segment]
    inside = np.sum(resolved & (depth < _CORE - 1)) / max(resolved.sum(), 2 * _PROBES)
    if inside > _MOST_INSIDE:
        faults.append(Fault(worded(POINTS_INSIDE, percent=100 * inside), inside / 2))
    if (
        not wood.bole_start
        and seen[0] < _LEAST_SEEN
        and (miss := _from_foot(wood.position[0], scan)) > _FAR + 2 * radius[0]
    ):
        faults.append(Fault(worded(OFF_ITS_FOOT, metres=miss), _OFF_FOOT_ERROR))
    return faults


@kernel
def _within(xyz: Floats, low: Floats, high: Floats) -> Mask:
    inside = np.ones(len(xyz), np.bool_)
    for i in range(len(xyz)):
        for d in range(3):
            inside[i] &= (low[d] < xyz[i, d]) & (xyz[i, d] < high[d])
    return inside


def _from_foot(base: Floats, scan: TreeScan) -> float:
    """How far the stem's base is from the lowest wood, or where none is seen at the ground, from the foot."""
    low = scan.xyz[scan.is_wood & (scan.xyz[:, 2] < scan.foot[2] + _FAR / 2)]
    return float(np.linalg.norm((low if len(low) else scan.foot[None]) - base, axis=1).min())


def _seen_share(index: PointIndex, start: Floats, end: Floats, radius: Floats, spacing: float) -> Floats:
    """For each segment, the share of the places round its middle that have a point next to them."""
    axis = unit(end - start)
    u = unit(np.cross(axis, np.eye(3)[np.abs(axis).argmin(axis=1)]))
    turn = np.linspace(0, 2 * np.pi, _PROBES, endpoint=False)[:, None, None]
    probes = (start + end) / 2 + radius[:, None] * (np.cos(turn) * u + np.sin(turn) * np.cross(axis, u))
    gap = index.nearest(probes.reshape(-1, 3), 1)[0].reshape(_PROBES, -1)
    return (gap < spacing + _PROBE_REACH * radius).mean(axis=0)


def _left_out(wood: WoodModel, scan: TreeScan) -> list[Fault]:
    points = scan.xyz[evenly_picked(np.flatnonzero(scan.is_wood), _WOOD_SAMPLE)]
    if not len(points):
        return []
    off, _ = nearest_frustum(points, wood.start, wood.position, wood.start_radius, wood.radius, solid=True)
    share = float(np.mean(off > _FAR))
    return [Fault(worded(WOOD_LEFT_OUT, percent=100 * share), share / 2)] if share > _MOST_LEFT_OUT else []


def _against_trees(wood: WoodModel, trunk: Ints, usual: float) -> list[Fault]:
    faults, radius, length = [], wood.radius[trunk], wood.travelled[trunk[-1]]
    thickening = float(np.max(radius / np.minimum.accumulate(radius), where=radius > usual, initial=1))
    if thickening > _MOST_THICKENING:
        faults.append(Fault(worded(THICKENS, percent=100 * (thickening - 1)), (1 - 1 / thickening) / 2))
    # A stump or a scan that ends low is stout, but is still measured to be thick near its end.
    blunt = ((wood.radius_source[trunk] == RadiusSource.FITTED) & (wood.travelled[trunk] > _NEAR_END * length)).any()
    slenderness = length / (2 * usual)
    if slenderness > _SLENDERNESS[1] or (slenderness < _SLENDERNESS[0] and not blunt):
        faults.append(Fault(worded(ODD_SLENDERNESS, times=slenderness), _SLENDERNESS_ERROR))
    return faults
