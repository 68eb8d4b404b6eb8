"""Giving each cell of a thinned cloud to the stem that carries it."""

from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.graphs import Links, bridge_gaps, neighbour_links
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_rows
from arboris.stand.bough_ends import find_hidden_tips, find_joints
from arboris.stand.boughs import trace_boughs
from arboris.stand.courses import Starts, favour_wood, follow
from arboris.stand.edges import Outline
from arboris.stand.leaders import Leader, find_leaders
from arboris.stand.rivals import Ownership, weigh_rivals
from arboris.stand.sections import LENGTH, Section, SectionFinder
from arboris.stand.stand import BREAST_HEIGHT
from arboris.stand.stems import Stem
from arboris.stand.terrain import Terrain
from arboris.stand.thickets import find_cores
from arboris.stand.tracks import STEP
from arboris.stand.ways import Ways, lay_ways, plain_ways
from arboris.work import SERIAL, Work

_NEIGHBOURS = 8
#: No tree reaches over a wider gap, in metres.
_WIDEST_GAP = 2.0
#: The price of a link of the usual length is its length. It rises with this power, so that paths keep to unbroken wood.
_POWER = 3.0
#: Links shorter than this share of the usual are no cheaper by the metre, or paths would run far along dense twigs.
_SHORTEST = 0.7
#: Trees grow upwards, so a metre's rise costs less than a metre sideways.
_RISE = 0.7
#: What stands lower than this, and is no stem, is the foot of a shrub.
_SHRUB_FOOT = 0.5
#: Leaving a stem low down costs this much more, so that a shrub keeps what touches the stem.
_SHRUB_HEIGHT, _HANDICAP = 2.0, 2.5
#: A course costs its full price from a stem of this radius, and less from a thicker one, which carries longer branches.
_USUAL_RADIUS = 0.15
#: Branches tend upwards as they leave a stem, but may take any direction.
_FIRST_HEADING = (0.0, 0.0, 0.5)
#: Unseen wood is a guess, and starts behind by this much, and by this much more with each metre of it. Both grow with
#: the square of the points in a cell of the stem, for a dense scan would have shown the wood.
_DOUBT, _DOUBT_PER_METRE = 0.025, 0.01
#: A crown reaches a metre and this many radii of its butt from its stem and limbs.
_REACH_IN_RADII = 15.0
#: A post or a liana starts this far behind, and so gets only what no tree is near.
_NO_CROWN = 5.0
#: A track's last sections are apt to run on into a neighbour's wood, and so claim nothing, unless few others are left.
_UNSURE_END, _FEWEST_SECTIONS = 2, 4


class _Sources(NamedTuple):
    cells: Ints
    #: The stem that each stands for, or -1.
    label: Ints
    cost: Floats
    #: The metres of unseen wood between each and its stem.
    guessed: Floats


class Linked(NamedTuple):
    """What `grow_trees` needs of the cells alone, and so can be worked out while stems are sought. It serves once."""

    #: With their prices in place of their lengths.
    links: Links
    #: The cells, from the most like wood to the least.
    by_woodiness: Ints


def link_cells(index: PointIndex, count: Ints) -> Linked:
    links = neighbour_links(*index.neighbours(_NEIGHBOURS, _WIDEST_GAP))
    links += bridge_gaps(index, links, _WIDEST_GAP)
    if len(links.a):
        spacing = _spacing(links.a, links.b, links.length, len(index.xyz))
        # Halfway between the local spacing and the whole scan's: a sparse crown is no gap, but wood is better.
        _turn_into_prices(index.xyz, links.a, links.b, links.length, np.sqrt(spacing * np.median(spacing)))
    return Linked(links, np.argsort(-favour_wood(index.xyz, count, links), kind="stable"))


def grow_trees(
    index: PointIndex,
    count: Ints,
    linked: Linked,
    stems: list[Stem],
    terrain: Terrain,
    edge: Outline | None = None,
    shrubs: bool = True,
    work: Work = SERIAL,
) -> Ownership:
    """Each cell's place in `stems`, or -1 for shrubs, crowns that reach in over the edge, and what no stem reaches.

    Trees grow from the stem upwards, as in Wang et al. 2024 (2.2.2), but by cheapest courses, not random walks,
    and from the whole of each tracked stem and limb, so that a tall tree is as near to its top as a small one is.
    """
    height = terrain.above(index.xyz)
    finder = SectionFinder(index, count)
    gaps = _gaps(stems)
    owner, unseen = _stem_cells(finder, len(count), stems, gaps, terrain)

    def find_sources() -> _Sources:
        leaders = find_leaders(index.xyz, finder, stems, terrain) if len(stems) > 1 else []
        parts = _wood_sources(index, count, stems, leaders, owner, unseen, gaps)
        if shrubs:
            undergrowth = np.r_[np.flatnonzero(height < _SHRUB_FOOT), find_cores(index, count, stems, terrain)]
            parts.append(_of_no_tree(undergrowth[owner[undergrowth] < 0]))
        if edge:
            border = np.flatnonzero(edge.borders(index.xyz))
            parts.append(_of_no_tree(_from_outside(index.xyz, border, stems, leaders)))
        return _Sources(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    # An orchard tree's crown begins at breast height.
    tops = np.array([stem.trunk[-1].z - STEP for stem in stems])
    low_stem = (
        (owner >= 0) & (height < _SHRUB_HEIGHT) & ((height < BREAST_HEIGHT - 0.3) | (index.xyz[:, 2] < tops[owner]))
    )
    sure = (owner >= 0) & (unseen == 0)
    ways, sources = work.both(lambda: _find_ways(index, count, linked, sure, low_stem, len(stems) > 1), find_sources)
    places = ways.of_cell[sources.cells]
    radius = np.array([np.median([section.radius for section in stem.trunk[:8]]) for stem in stems])
    rate = np.r_[np.sqrt(_USUAL_RADIUS / radius), 1.0][sources.label]
    starts = Starts(places, sources.cost + ways.least_toll[places], rate, np.tile(_FIRST_HEADING, (len(rate), 1)))
    courses = follow(ways, starts)
    label = np.r_[sources.label, -1][courses.start]
    label[ways.of_cell[sure]] = owner[sure]
    _, rival, chance = weigh_rivals(ways, label, courses, rate, sources.guessed)
    return Ownership(label[ways.of_cell], rival[ways.of_cell], np.where(sure, 0, chance[ways.of_cell]))


def _wood_sources(
    index: PointIndex,
    count: Ints,
    stems: list[Stem],
    leaders: list[Leader],
    owner: Ints,
    unseen: Floats,
    gaps: dict[Section, float],
) -> list[_Sources]:
    """The cells of the tracked wood, and those along each leader. The more of it is guessed, the dearer its start."""
    wood = np.flatnonzero(owner >= 0)
    density = np.bincount(owner[wood], count[wood], len(stems)) / np.bincount(owner[wood], None, len(stems)).clip(1)
    behind = _DOUBT * unseen[wood] * density[owner[wood]] ** 2
    behind[np.array([stem.impostor is not None for stem in stems])[owner[wood]]] = _NO_CROWN
    return [
        _Sources(wood, owner[wood], behind, unseen[wood]),
        *(_along(index, count, owner, leader, gaps[leader.track[0]], density[leader.stem]) for leader in leaders),
    ]


def _find_ways(index: PointIndex, count: Ints, linked: Linked, on_stem: Mask, low_stem: Mask, contested: bool) -> Ways:
    """Boughs are traced only where crowns are `contested`."""
    links, by_woodiness = linked
    links.length[low_stem.take(links.a) != low_stem.take(links.b)] += _HANDICAP
    if not contested:
        return plain_ways(index.xyz, links)
    boughs = trace_boughs(index, count, on_stem, by_woodiness[~on_stem[by_woodiness]])
    joints, tips = find_joints(index, boughs, on_stem & ~low_stem), find_hidden_tips(index, count, boughs, on_stem)
    return lay_ways(index.xyz, links, boughs, joints + tips)


@kernel
def _spacing(a: Ints, b: Ints, length: Floats, cells: int) -> Floats:
    """The mean length of each cell's links."""
    total, count = np.zeros(cells), np.zeros(cells, np.int32)
    for link in range(len(a)):
        for cell in (a[link], b[link]):
            total[cell] += length[link]
            count[cell] += 1
    for cell in range(cells):
        total[cell] /= max(count[cell], 1)
    return total


@kernel
def _turn_into_prices(cells: Floats, a: Ints, b: Ints, length: Floats, usual: Floats) -> None:
    for link in range(len(a)):
        rise = cells[a[link], 2] - cells[b[link], 2]
        run = np.sqrt(max(length[link] ** 2 - (1 - _RISE**2) * rise**2, 0.0))
        length[link] = run * max(length[link] / min(usual[a[link]], usual[b[link]]), _SHORTEST) ** (_POWER - 1)


def _stem_cells(
    finder: SectionFinder, cells: int, stems: list[Stem], gaps: dict[Section, float], terrain: Terrain
) -> tuple[Ints, Floats]:
    """The stem that each cell is part of, or -1, and the metres between a limb and the rest of that stem."""
    owner, unseen = np.full(cells, -1), np.zeros(cells)
    for number, stem in enumerate(stems):
        lowest, foot = stem.trunk[0], stem.foot(terrain)[2]
        butt = [lowest.at(z) for z in np.arange(lowest.z - STEP, foot - STEP, -STEP)]
        for section in butt + [section for section in stem.trunk if section.z < foot + _SHRUB_HEIGHT]:
            # Butts swell, and are seldom round.
            swell = 1.3 + 0.5 * (section.z < foot + STEP)
            owner[finder.inside(section._replace(radius=swell * section.radius + 0.03), 1.2 * STEP)] = number
    for number, stem in enumerate(stems):
        for track in reversed([stem.trunk, *stem.limbs]):
            for section in track[: max(len(track) - _UNSURE_END, _FEWEST_SECTIONS)]:
                inside = finder.inside(section, 1.2 * STEP)
                owner[inside], unseen[inside] = number, gaps[track[0]]
    return owner, unseen


def _gaps(stems: list[Stem]) -> dict[Section, float]:
    """For each track, by its first section: the metres of unseen wood between it and the rest of its stem."""
    tracks = [(number, track) for number, stem in enumerate(stems) for track in (stem.trunk, *stem.limbs)]
    middles = np.array([section.middle for _, track in tracks for section in track])
    of_track = np.repeat(np.arange(len(tracks)), [len(track) for _, track in tracks])
    of_stem = np.array([number for number, _ in tracks])[of_track]
    rows, gaps = group_rows(of_stem, len(stems)), {stem.trunk[0]: 0.0 for stem in stems}
    index, starts = PointIndex(middles), [track[0] for _, track in tracks]
    apart, near = index.nearest(np.array([start.middle for start in starts]), _NEIGHBOURS, STEP)
    points_at = index.nearest(np.array([start.at(start.z - LENGTH / 2).middle for start in starts]), 1)[1][:, 0]
    for place, (number, track) in enumerate(tracks):
        if track is not stems[number].trunk:
            rest = rows[number][of_track[rows[number]] != place]
            own = float(np.linalg.norm(middles[rest] - track[0].middle, axis=1).min())
            is_by_neighbour = ((apart[place] < min(STEP, own / 2)) & (of_track[near[place]] != place)).any()
            # The section's own length spans some of the gap, unless it is a neighbour's wood that it comes from.
            # A limb that points back at its own stem's wood only passes the neighbour.
            from_neighbour = is_by_neighbour and points_at[place] not in rest
            gaps[track[0]] = own if from_neighbour else max(own - LENGTH / 2, 0.0)
    return gaps


def _along(index: PointIndex, count: Ints, owner: Ints, leader: Leader, gap: float, density: float) -> _Sources:
    """The cells along a leader, whose track is `gap` metres from the rest of its stem."""
    behind = _DOUBT * gap * density**2
    near = index.nearest(leader.line, 6, 0.5)[1]
    free = (near >= 0) & (owner[near] < 0)
    # However well the stem was scanned, foliage that is thinly scanned itself may hide its leader.
    density = min(density, count[near[free]].mean() ** 2) if free.any() else density
    metres = STEP * np.nonzero(free)[0]
    return _Sources(
        near[free], np.full(free.sum(), leader.stem), behind + (_DOUBT + _DOUBT_PER_METRE * metres) * density**2, metres
    )


def _of_no_tree(cells: Ints) -> _Sources:
    return _Sources(cells, np.full(len(cells), -1), np.zeros(len(cells)), np.zeros(len(cells)))


def _from_outside(cells: Floats, border: Ints, stems: list[Stem], leaders: list[Leader]) -> Ints:
    """Those cells on the edge that are beyond the reach of the nearer stems."""
    lines = [(n, np.array(track)[:, :3]) for n, stem in enumerate(stems) for track in (stem.trunk, *stem.limbs)]
    lines += [(leader.stem, leader.line) for leader in leaders]
    reach = np.concatenate([np.full(len(line), 1 + _REACH_IN_RADII * stems[n].trunk[0].radius) for n, line in lines])
    distance, nearest = PointIndex(np.concatenate([line for _, line in lines])).nearest(cells[border], 24)
    return border[(distance > reach[nearest]).all(axis=1)]
