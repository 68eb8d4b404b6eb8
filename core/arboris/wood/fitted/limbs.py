"""Turning the strands that are thick enough into chains of fitted sections."""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.balls import points_in_drum
from arboris.geometry.cylinders import RADIUS, RADIUS_SE, SCATTER, Z
from arboris.geometry.kdtree import KdTree
from arboris.geometry.kernel import kernel
from arboris.wood.branching import continuations, heirs, most_beyond
from arboris.wood.fitted.chains import LONGEST_STEP, follow, shortest_half
from arboris.wood.fitted.fixtures import Fixture, find_fixture
from arboris.wood.fitted.sample import Sample
from arboris.wood.fitted.sections import AXIS, CENTRE, CLEAR_EVIDENCE, EVIDENCE, SECTION_FIELDS, Search, find_section
from arboris.wood.fitted.skeleton import FittedSkeleton, enclosing
from arboris.wood.fitted.stoutness import are_credible, chain_evidence, largest_plausible, usual_stoutness

#: Below about this radius, the beam's width and the scans' misalignment are what a fit measures.
THINNEST_FITTED = 0.01
#: Even a stout branch is this many times longer than its radius; shorter strands are not tried.
SLENDERNESS = 50
#: A limb is followed across a hidden stretch of up to this many of its radii.
_HIDDEN = 8
#: One or two circles can be drawn through twigs by chance, but not two clear ones in a row.
_FEWEST_SECTIONS = 3
#: In metres. Branches can join a limb only at its nodes, so longer steps are divided.
_LONGEST_SEGMENT = 0.4
#: A chain's points lie within this many times its scatter of the wall, or this share of the radius if that is more.
_WALL_SCATTERS, _WALL_SHARE = 3, 0.12
#: A circle with a smaller radius than this many point spacings has too few points round it to be fitted.
_THINNEST_IN_SPACINGS = 0.7
#: `Search.axis_sd` and `Search.trials` for a limb's first section. A strand gives only a rough direction.
_SEED_AXIS_SD, _SEED_TRIALS = 0.3, 60


def thinnest_limb(sample: Sample) -> float:
    return max(THINNEST_FITTED, _THINNEST_IN_SPACINGS * sample.spacing)


def add_chain(
    skeleton: FittedSkeleton, sample: Sample, free: Mask, anchor: int, chain: Floats, lead_in: Floats
) -> FittedSkeleton:
    """Hang a chain on a node, by way of the places `lead_in`, and take its points out of `free`."""
    position, extent, section = _chain_nodes(chain, sample.spacing)
    position = np.concatenate([lead_in, position])
    section = np.concatenate([np.full((len(lead_in), SECTION_FIELDS), np.nan), section])
    extent = np.concatenate([np.full(len(lead_in), extent[0]), extent])
    parent = np.r_[anchor, len(skeleton) + np.arange(len(position) - 1)]
    line = np.concatenate([skeleton.position[anchor, None], position])
    _take_points(sample.index.tree, line, np.r_[extent[0], extent], free, sample.scratch)
    return skeleton.extended(position, parent, extent, np.zeros(len(parent)), np.isfinite(section[:, RADIUS]), section)


def hidden_stretch(start: Floats, end: Floats) -> Floats:
    """Places between two others that lie too far apart for the wood between them to count as fitted."""
    length = float(np.linalg.norm(end - start))
    return np.linspace(start, end, int(np.ceil(length / _LONGEST_SEGMENT)) + 1 if length > LONGEST_STEP else 2)[1:-1]


def _chain_nodes(chain: Floats, spacing: float) -> tuple[Floats, Floats, Floats]:
    """Position, extent and section of each node. Long steps are divided, so that branches can join along them."""
    steps = np.linalg.norm(np.diff(chain[:, CENTRE], axis=0), axis=1)
    parts = np.ceil(steps / _LONGEST_SEGMENT).astype(int).clip(1)
    before = np.repeat(np.arange(len(steps)), parts)
    share = (np.arange(len(before)) + 1 - np.repeat(np.cumsum(parts) - parts, parts)) / parts[before]
    rows = np.concatenate([chain[:1], chain[before] + share[:, None] * (chain[before + 1] - chain[before])])
    extent = (
        rows[:, RADIUS] + np.maximum(_WALL_SCATTERS * rows[:, SCATTER], _WALL_SHARE * rows[:, RADIUS]) + 0.5 * spacing
    )
    position, between = rows[:, CENTRE].copy(), np.flatnonzero(share < 1)
    # A node between two sections that meet counts as fitted, with a wide error so that their points do not count
    # twice. One in a hidden stretch has no section.
    rows[between + 1, RADIUS_SE] *= 3
    rows[between[steps[before[between]] > LONGEST_STEP] + 1] = np.nan
    return position, extent, rows


def add_limbs(
    skeleton: FittedSkeleton, guides: FittedSkeleton, sample: Sample, free: Mask
) -> tuple[FittedSkeleton, list[Fixture]]:
    """Seek a section along each strand of `guides` (the skeleton plus strands), and follow it both ways.

    Also returns the stakes that were met, which are no limbs.
    """
    thinnest, first = thinnest_limb(sample), len(skeleton)
    ahead = most_beyond(guides.parent, guides.travelled) - guides.travelled
    heir = heirs(guides.parent, continuations(guides.parent, ahead + guides.length))
    behind = np.where(guides.parent >= first, guides.parent, np.arange(len(guides)))
    heading = guides.position[heir[heir]] - guides.position[behind[behind]]
    heading /= np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-9)
    places = np.flatnonzero(guides.seen & (ahead > SLENDERNESS * thinnest) & (np.arange(len(guides)) >= first))
    # A strand's points are those nearest to it; once a chain has taken them, the strand has nothing to add.
    witness = sample.index.nearest(guides.position[places], 1)[1][:, 0]
    thickest = float(np.nanmax(skeleton.section[:, RADIUS], initial=0)) or np.inf
    scatter = float(np.nanmedian(skeleton.section[:, SCATTER])) if skeleton.is_fitted.any() else np.inf
    size = guides.size
    plausible = largest_plausible(usual_stoutness(guides, size) or 1 / SLENDERNESS, size)
    usable, stakes = free & sample.is_wood, []
    for place, point in list(zip(places.tolist(), witness, strict=True))[::2]:
        if not usable[point]:
            continue
        high = min(thickest, 2 * thinnest + 1.5 * ahead[place] / SLENDERNESS)
        guess = np.concatenate([guides.position[place], heading[place], [0]])
        half = 1.5 * shortest_half(sample.spacing, high / 2)
        seed = find_section(
            sample, usable, guess, Search(thinnest, high, 0.7 * high, half, scatter, _SEED_AXIS_SD, _SEED_TRIALS)
        )
        if seed is None:
            continue
        chain = follow(sample, usable, seed, thinnest, _HIDDEN, modelled=skeleton)
        if not _is_long_enough(chain) or chain_evidence(chain, ahead[place]) <= 0:
            continue
        upwards = chain if chain[0, Z] < chain[-1, Z] else chain[::-1]
        if (
            skeleton.is_fitted.any()
            and (stake := find_fixture(upwards, sample, skeleton.position[0, 2]))
            and not stake.is_shelter
        ):
            stakes.append(stake)
            usable &= ~stake.holds(sample.xyz)
        elif seed[RADIUS] <= plausible[place] or are_credible(chain, plausible[place], skeleton).mean() >= 0.5:
            anchor, lead_in = _way_in(skeleton, guides, first, place, chain[0])
            # A chain that was followed back past its way in would be joined to the tree through the air.
            way = lead_in[-1] if len(lead_in) else skeleton.position[anchor]
            apart = np.linalg.norm(chain[:, CENTRE] - way, axis=1)
            if apart[0] - apart.min() > _LONGEST_SEGMENT:
                chain = chain[apart.argmin() :]
                anchor, lead_in = _way_in(skeleton, guides, first, place, chain[0])
            if _is_long_enough(chain):
                skeleton = add_chain(skeleton, sample, usable, anchor, chain, lead_in)
    return skeleton, stakes


def _is_long_enough(chain: Floats) -> bool:
    return len(chain) >= _FEWEST_SECTIONS or int(np.sum(chain[:, EVIDENCE] > CLEAR_EVIDENCE)) > 1


def _holder(skeleton: FittedSkeleton, place: Floats, margin: float) -> int:
    return enclosing(skeleton.position, skeleton.parent, skeleton.extent, place, margin)


def _way_in(
    skeleton: FittedSkeleton, guides: FittedSkeleton, first: int, place: int, base: Floats
) -> tuple[int, Floats]:
    """The node that a chain hangs on, and the stretch of strand between that node and the chain's base."""
    if (anchor := _holder(skeleton, base[CENTRE], 2 * base[RADIUS])) >= 0:
        return anchor, np.empty((0, 3))
    route = []
    while place >= first:
        route.append(guides.position[place])
        place = guides.parent[place]
    lead_in: list[Floats] = []
    for position in route[int(np.linalg.norm(route - base[CENTRE], axis=1).argmin()) :]:
        if (anchor := _holder(skeleton, position, base[RADIUS])) >= 0:
            place = anchor
            break
        if lead_in or (base[CENTRE] - position) @ base[AXIS] > 2 * base[RADIUS]:
            lead_in.append(position)
    return place, np.array(lead_in[::-1]).reshape(-1, 3)


@kernel
def _take_points(tree: KdTree, line: Floats, extent: Floats, free: Mask, found: Ints) -> None:
    middle, axis = np.empty(3), np.empty(3)
    for i in range(1, len(line)):
        length = 1e-9
        for d in range(3):
            middle[d], axis[d] = (line[i, d] + line[i - 1, d]) / 2, line[i, d] - line[i - 1, d]
            length += axis[d] ** 2
        length = np.sqrt(length)
        for d in range(3):
            axis[d] /= length
        radius = max(extent[i], extent[i - 1])
        for j in range(points_in_drum(tree, middle, axis, radius, length / 2 + 0.3 * radius, found)):
            free[found[j]] = False
