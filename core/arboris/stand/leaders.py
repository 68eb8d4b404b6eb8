"""The likely course of stems and limbs where foliage hides them."""

from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.balls import points_in_ball
from arboris.geometry.kdtree import KdTree
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import voxelize
from arboris.stand.height_curve import height_curve
from arboris.stand.sections import LENGTH, Section, SectionFinder
from arboris.stand.stems import Stem
from arboris.stand.terrain import Terrain
from arboris.stand.tracks import STEP

_BLOCK = 0.3
#: Wood goes on for at most this many radii, of what it has over the radius that a scan gives to any twig.
_SLENDERNESS, _TWIG = 140.0, 0.02
#: A stem that fades inside its crown tapers faster, for it feeds the branches, and needles swell its radius.
_CROWN_SLENDERNESS = 80.0
_LONGEST = 18.0
#: The relative standard deviation of a length that is judged from a radius.
_LENGTH_DOUBT = 0.35
#: A stem whose hidden length is less than this share of its tracked one shows how tall its kind grows.
_NEARLY = 0.25
#: The radius, in metres, of the sleeve of foliage about a leader,
_SLEEVE = 0.6
#: and the distance, in metres and in its own radii, within which known wood explains foliage.
_EXPLAINS, _EXPLAINS_IN_RADII = 1.0, 10.0
#: A crown's radius grows by this much with each metre below its top.
_CONE = 0.2
#: Crowns grow through each other, so explained foliage still counts for this share.
_SHARED = 0.1
#: A trunk that is this clear until it ends has all its crown to come, and claims more of what others explain.
_ABRUPT, _SHARED_IF_ABRUPT = 0.75, 0.3
#: In cells on one section of a stem. Such a scan does not lose a stem in empty space.
_WELL_SCANNED = 80
#: Within this many metres of its axis, a living stem has this many times as many cells of crown as of bark.
_CARRIED, _CROWN_PER_BARK = 0.8, 2.0
#: A limb of fewer sections is too unsure of its heading to be continued.
_LEAST_LIMB = 8
#: The share of its gain that a leader loses for each radian by which it bends away from its wood.
#: The arms of a fork part at an angle, and lose less.
_STIFFNESS, _FORK_STIFFNESS = 0.8, 0.3
#: A leader goes on while its sleeve is at least this full, against the fuller stretches about it.
_LEAST_FILL = 0.12
#: Where foliage fills less than this share of the sleeve, a step costs up to this much, so that leaders avoid gaps.
_THIN, _GAP_COST = 0.7, 2.0
#: An arm of a fork must gather this many steps of full sleeve.
_LEAST_ARM = 2.5
_MOST_ARMS = 4
#: Wood that is lost with this share of its butt's radius may have forked. Thinner wood goes on within an angle.
_FORK_SHARE, _MOST_BEND = 0.6, np.radians(14)


class Leader(NamedTuple):
    #: Its stem's place in the list of stems.
    stem: int
    #: The trunk or limb that it continues.
    track: list[Section]
    #: Places along it, a step apart.
    line: Floats


def _fan(count: int = 200, widest: float = np.radians(42)) -> Floats:
    """Directions spread evenly about the vertical."""
    z = 1 - (1 - np.cos(widest)) * np.arange(count) / count
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]


def find_leaders(cells: Floats, finder: SectionFinder, stems: list[Stem], terrain: Terrain) -> list[Leader]:
    """The lines that continue the stems' trunks and limbs.

    Wood that is still thick where it is lost must go on. It does so through the foliage that no other wood explains,
    and ends with that foliage. Thin ends, which have the least choice, go first.
    """
    blocks = voxelize(cells, _BLOCK, anchored=True)
    index, found = PointIndex(blocks.centre), np.empty(len(blocks.count), np.int64)
    tracks = [
        (number, track) for number, stem in enumerate(stems) if not stem.impostor for track in (stem.trunk, *stem.limbs)
    ]
    free = np.ones(len(blocks.count))

    butts = [np.median([section.radius for section in stem.trunk[:5]]) for stem in stems]

    def explain(number: int, places: Floats, hidden: float) -> None:
        """A crown widens downwards from its top, which is `hidden` metres above the last place."""
        depth = hidden + STEP * np.arange(len(places), 0, -1)
        reach = _EXPLAINS + np.minimum(_CONE * depth, _EXPLAINS_IN_RADII * butts[number])
        _explain(index.tree, index.xyz, places, reach, free, found)

    for number, track in tracks:
        explain(number, np.array(track)[:-2, :3].copy(), 2 * STEP)
    top, doubt = _likely_tops(stems, terrain)
    fan, leaders = _fan(), []
    for number, track in sorted(tracks, key=lambda pair: _end_of(pair[1]).radius):
        end, is_trunk = _end_of(track), track is stems[number].trunk
        steps = _steps_ahead(end, top[number], doubt[number])
        if steps < 2 or not (is_trunk or len(track) >= _LEAST_LIMB):
            continue
        forks = is_trunk and end.radius > _FORK_SHARE * butts[number] and end.contrast > _ABRUPT
        if end.contrast > _ABRUPT and _is_broken(finder, end):
            continue
        heading = np.array([end.slope_x, end.slope_y, 1.0])
        bend = np.arccos(np.minimum(fan @ heading / np.linalg.norm(heading), 1))
        open_to = bend < (np.inf if forks else _MOST_BEND)
        ease = np.maximum(1 - (_FORK_STIFFNESS if forks else _STIFFNESS) * bend[open_to], 0)
        length, start = steps * STEP, np.array(end.middle)
        near = found[: points_in_ball(index.tree, end.x, end.y, end.z + length / 2, 0.7 * length, found)].copy()
        for arm in range(_MOST_ARMS if forks else 1):
            sleeves = _sleeves(index.xyz, free, near, start, fan[open_to], steps)
            shared = _SHARED_IF_ABRUPT if forks and not arm else _SHARED
            direction, taken = _best_line(sleeves, ease, shared, _LEAST_ARM if arm else 0.5)
            if not taken:
                break
            line = start + fan[open_to][direction] * STEP * (np.arange(taken)[:, None] + 0.5)
            explain(number, line[1:], 0.0)
            leaders.append(Leader(number, track, line))
    return leaders


def _hidden_length(end: Section) -> float:
    return max((_SLENDERNESS if end.contrast > _ABRUPT else _CROWN_SLENDERNESS) * (end.radius - _TWIG), 0.0)


def _steps_ahead(end: Section, top: float, doubt: float) -> int:
    """How far lost wood may go: by its thickness, and by its tree's likely top as far as that is the surer guide."""
    length = _hidden_length(end)
    if length > 2 * STEP:
        trust = 1 / (1 + (doubt / (_LENGTH_DOUBT * max(length, top - end.z))) ** 2)
        length += trust * (top - end.z - length)
    return int(min(length, _LONGEST) / STEP)


def _likely_tops(stems: list[Stem], terrain: Terrain) -> tuple[Floats, Floats]:
    """The z of each stem's top and its standard deviation, from the stems that were tracked nearly to theirs."""
    ground = np.array([stem.foot(terrain)[2] for stem in stems])
    ends = [_end_of(stem.trunk) for stem in stems]
    tracked, hidden = np.array([end.z for end in ends]) - ground, np.array([_hidden_length(end) for end in ends])
    radius = np.array([np.median([section.radius for section in stem.trunk[:8]]) for stem in stems])
    height, doubt = height_curve(radius, tracked + hidden, hidden < _NEARLY * tracked)
    return ground + height, doubt


def _is_broken(finder: SectionFinder, end: Section) -> bool:
    """Whether a well-scanned stem carries no crown where it ends. The crowns higher up are then others'.

    The cells are counted over a section's length below the end of the bark and above it. A track runs on past that end
    for up to half a section, since its last sections still hold some bark.
    """
    slices = [end.at(end.z - steps * STEP) for steps in range(round(LENGTH / STEP) + 1)]
    cells = np.array([len(finder.inside(each, STEP)) for each in slices])
    overshoot = int(np.argmax(cells >= cells.max() / 2))
    if overshoot > len(slices) // 2:  # The bark thins out by degrees, as it does where foliage hides it.
        return False
    top = slices[overshoot]
    bark = len(finder.inside(top.at(top.z - LENGTH / 2 - STEP), LENGTH))
    # To be taken for broken would cost a living tree its crown, so a crown over either end speaks for it.
    crown = (
        len(finder.inside(side._replace(radius=_CARRIED), LENGTH)) - len(finder.inside(side, LENGTH))
        for side in (top.at(top.z - LENGTH / 2), top.at(top.z + LENGTH / 2), end.at(end.z + LENGTH / 2))
    )
    return bark >= _WELL_SCANNED and max(crown) < _CROWN_PER_BARK * bark


def _end_of(track: list[Section]) -> Section:
    """The last sections of a track are its least sure, and foliage swells them. Wood does not thicken upwards."""
    radii = np.array([section.radius for section in track])
    slope = np.mean([section.slope for section in track[-5:]], axis=0)
    contrast = float(np.median([section.contrast for section in track[-7:]]))
    return Section(*track[-1].middle, slope[0], slope[1], float(np.quantile(radii[-12:], 0.15)), contrast=contrast)


def _best_line(sleeves: Floats, ease: Floats, shared: float, least: float) -> tuple[int, int]:
    """Its direction and its number of steps, which is 0 if no line gains the `least`."""
    whole, unexplained = sleeves
    if not whole.any():
        return 0, 0
    full = np.quantile(whole[whole > 0], 0.6)
    fill = np.tanh((unexplained + shared * (whole - unexplained)) / full)
    # A neighbour's branches cross the line in layers, with gaps between. The arms of a fork begin bare.
    fill[:, 3:] -= _GAP_COST * np.maximum(1 - whole[:, 3:] / (_THIN * full), 0)
    gain = np.cumsum(fill - _LEAST_FILL, axis=1) * ease[:, None]
    # Beyond two steps of empty space is another tree's crown.
    empty = whole < 0.03 * full
    gain[:, 2:][np.cumsum(empty[:, 1:-1] & empty[:, 2:], axis=1) > 0] = 0
    direction, last = np.unravel_index(gain.argmax(), gain.shape)
    return int(direction), int(last + 1 if gain[direction, last] > least else 0)


@kernel
def _sleeves(xyz: Floats, free: Floats, near: Ints, start: Floats, fan: Floats, steps: int) -> Floats:
    """The blocks in each step of the sleeve in each direction: all, and the free ones.

    Blocks count alike however many points they hold, for a scan from the ground thins out towards the tops.
    """
    sleeves = np.zeros((2, len(fan), steps))
    for j in range(len(near)):
        x, y, z = xyz[near[j], 0] - start[0], xyz[near[j], 1] - start[1], xyz[near[j], 2] - start[2]
        if z > 0 and x * x + y * y < (z + _SLEEVE) ** 2:
            for d in range(len(fan)):
                along = x * fan[d, 0] + y * fan[d, 1] + z * fan[d, 2]
                off = (x * x + y * y + z * z - along * along) / _SLEEVE**2
                if off < 1 and 0 <= along < steps * STEP:
                    step = min(int(along / STEP), steps - 1)
                    sleeves[0, d, step] += 1 - off
                    sleeves[1, d, step] += (1 - off) * free[near[j]]
    return sleeves


@kernel
def _explain(tree: KdTree, xyz: Floats, places: Floats, reach: Floats, free: Floats, found: Ints) -> None:
    for p in range(len(places)):
        x, y, z = places[p, 0], places[p, 1], places[p, 2]
        for j in range(points_in_ball(tree, x, y, z, reach[p], found)):
            i = found[j]
            squared = (xyz[i, 0] - x) ** 2 + (xyz[i, 1] - y) ** 2 + (xyz[i, 2] - z) ** 2
            free[i] = min(free[i], (squared / reach[p] ** 2) ** 2)
