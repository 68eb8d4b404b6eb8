"""Finding the trunk: chains of sections are followed from many seeds, and compared by their evidence."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Mask, evenly_picked
from arboris.geometry.angles import unit
from arboris.geometry.cylinders import COVERAGE, RADIUS, SCATTER, Z
from arboris.geometry.neighbours import PointIndex
from arboris.wood.fitted.chains import follow, shortest_half
from arboris.wood.fitted.sample import Sample
from arboris.wood.fitted.sections import AXIS, CENTRE, RIVAL_SD, Search, find_section, is_plain
from arboris.wood.fitted.stoutness import chain_evidence
from arboris.wood.fitted.whole_trunk import fit_whole_trunk

#: How far from the foot to look for seeds: about breast height, then past shrubs, buttresses and low forks.
_SEED_DISTANCES = (1.3, 0.7, 2.0, 0.35, 2.8, 3.8, 5.0, 7.0)
#: A trunk may be hidden for this many radii: neighbours' crowns cast long shadows.
HIDDEN = 25
#: The least and the greatest radius of a stem, in metres.
_THINNEST, _THICKEST = 0.004, 3.0
#: Each search for a seed allows this share of the radius of the one before. A thin stem is lost in a wide search.
_FINER = 1 / 3
#: Neighbouring points share their errors, so evidence is less sure than its nats say. A rival is taken to be as likely
#: as its share of the best one's evidence, to this power.
_MARGIN_POWER = 4
#: A chain with less than this share of the best one's evidence is no candidate.
_LEAST_SHARE = 0.1
#: Twigs give no chain of this many sections that are each seen half way round.
MANY_SECTIONS = 8
_UP = np.array([0.0, 0.0, 1.0])


class _Candidate(NamedTuple):
    chain: Floats
    evidence: float


def find_trunks(sample: Sample, foot: Floats) -> list[Floats]:
    """The chains that could be the trunk, each from the ground up, the likeliest first."""
    distance = np.sqrt(sum((sample.xyz[:, d] - foot[d]) ** 2 for d in range(3)))
    size, thinnest = float(distance.max()), max(_THINNEST, 0.6 * sample.spacing)
    found: list[_Candidate] = []
    for reach in np.array(_SEED_DISTANCES) * min(size / 8, 1):
        seeds = _seeds(sample, foot, distance, reach, thinnest)
        while (
            not (found and _is_settled(found[0].chain, foot, reach, size)) and (seed := next(seeds, None)) is not None
        ):
            if any(_passes_through(candidate.chain, seed) for candidate in found):
                continue
            chain = follow(sample, sample.is_wood, seed, thinnest, HIDDEN, not sample.is_wood.all(), foot[2] + 0.05)
            chain = chain[chain[:, Z] > foot[2] + 0.02]
            if len(chain) >= 3 and sample.is_sparse and is_plain(chain).mean() < 0.5:
                chain = fit_whole_trunk(chain, sample, foot)
            if len(chain) >= 3:
                evidence = chain_evidence(chain, size, chain[0, Z] - foot[2]) * _leads_to(chain, foot)
                found.append(_Candidate(chain, evidence))
                found.sort(key=lambda candidate: -candidate.evidence)
    found = [each for each in found if each.evidence > max(_LEAST_SHARE * found[0].evidence, 0)]
    # A candidate is used only once those before it have been refuted, so they are no rivals of its.
    return [_with_rivals(candidate, found[rank + 1 :]) for rank, candidate in enumerate(found)]


def ground_contact(chain: Floats, ground_z: float) -> Floats:
    """Where the line of the lowest sections meets the ground."""
    along = np.linalg.norm(chain[:, CENTRE] - chain[0, CENTRE], axis=1)
    low = chain[along <= max(1.0, 2 * (chain[0, Z] - ground_z))]
    heading = unit(low[-1, CENTRE] - low[0, CENTRE] + 0.2 * low[:, AXIS].mean(axis=0))
    contact = chain[0, CENTRE] - heading * (chain[0, Z] - ground_z) / max(heading[2], 0.3)
    contact[2] = ground_z
    return contact


def _leads_to(chain: Floats, foot: Floats) -> float:
    """1 for a chain that comes down on the foot, falling to 0 as it misses."""
    miss = np.linalg.norm(ground_contact(chain, foot[2]) - foot)
    allowed = 0.15 + 2 * chain[0, RADIUS] + 0.15 * (chain[0, Z] - foot[2])
    return float(1 / (1 + (miss / allowed) ** 4))


def _with_rivals(candidate: _Candidate, rivals: list[_Candidate]) -> Floats:
    """Its chain, with the spread of the rivals' radii about its own, each weighted by how likely it is."""
    chain = candidate.chain.copy()
    squares, weights = np.zeros(len(chain)), np.ones(len(chain))
    for rival, evidence in rivals:
        level = np.maximum.accumulate(rival[:, Z])
        beside = (chain[:, Z] >= level[0]) & (chain[:, Z] <= level[-1])
        weight = beside * (evidence / candidate.evidence) ** _MARGIN_POWER
        squares += weight * (np.interp(chain[:, Z], level, rival[:, RADIUS]) - chain[:, RADIUS]) ** 2
        weights += weight
    chain[:, RIVAL_SD] = np.sqrt(squares / weights)
    return chain


def _is_settled(best: Floats, foot: Floats, reach: float, size: float) -> bool:
    """Whether a chain that no rival could beat begins this near to the foot, so that more seeds would waste time."""
    distance = np.linalg.norm(best[:, CENTRE] - foot, axis=1)
    is_long = np.ptp(distance) > 0.3 * size and len(best) >= MANY_SECTIONS
    return bool(is_long and distance[0] < max(reach, 1.0) and np.median(best[:, COVERAGE]) >= 0.5)


def _passes_through(chain: Floats, seed: Floats) -> bool:
    """Whether the chain has the seed's place and radius already."""
    nearest = chain[np.linalg.norm(chain[:, CENTRE] - seed[CENTRE], axis=1).argmin()]
    apart = seed[CENTRE] - nearest[CENTRE]
    along = apart @ nearest[AXIS]
    differs = np.linalg.norm(apart - along * nearest[AXIS]) + abs(seed[RADIUS] - nearest[RADIUS])
    return bool(abs(along) < 0.6 and differs < 0.4 * seed[RADIUS])


def _seeds(sample: Sample, foot: Floats, distance: Floats, reach: float, thinnest: float) -> Iterator[Floats]:
    """Sections of any size at about a distance from the foot: above it, and where a leaning stem would be."""
    usual = 0.15 + float(distance.max()) / 15
    masks = [sample.is_wood] if sample.is_wood.all() else [sample.is_wood, np.ones_like(sample.is_wood)]
    for thickest in (usual, usual * _FINER):
        yield from _seed_near(sample, foot + reach * _UP, _UP, thinnest, thickest, 0.25 + 0.1 * reach, masks)
    # A stump or a short scan can be of any width, so there the points bound the radius, and not the height.
    level = sample.xyz[sample.is_wood & (np.abs(sample.xyz[:, 2] - foot[2] - reach) < 0.15), :2]
    if (
        reach <= _SEED_DISTANCES[0]
        and len(level)
        and (stout := min(0.7 * np.ptp(level, axis=0).max(), _THICKEST)) > usual
    ):
        yield from _seed_near(sample, foot + reach * _UP, _UP, usual, stout, 0.3 + 0.5 * stout, [sample.is_wood])
    shell = sample.xyz[(np.abs(distance - reach) < 0.25) & (sample.xyz[:, 2] - foot[2] > 0.25 * reach)]
    if len(shell) < 10:
        return
    # Seen from its foot, a stem is end-on, and so it is the direction in which the points crowd most.
    bearing = unit(evenly_picked(shell, 300) - foot)
    heading = bearing[PointIndex(bearing).nearest(bearing, max(len(bearing) // 8, 5))[0][:, -1].argmin()]
    thickest = usual
    while thickest > 2 * thinnest:
        yield from _seed_near(sample, foot + reach * heading, heading, thinnest, thickest, thickest, masks)
        thickest *= _FINER


def _seed_near(
    sample: Sample, centre: Floats, axis: Floats, thinnest: float, thickest: float, shift: float, masks: list[Mask]
) -> Iterator[Floats]:
    """One section or none: a short one among the wood if that can be had, else a long one, or one among all points."""
    for usable in masks:
        for half in (shortest_half(sample.spacing, 0.1), 0.5):
            search = Search(thinnest, thickest, shift, half, np.inf, 0.5, 400)
            if (seed := find_section(sample, usable, np.r_[centre, axis, 0], search)) is not None:
                # A thin slice of an oval stem tilts until it looks round, and then has the shorter diameter.
                radius, half = seed[RADIUS], max(half, shortest_half(sample.spacing, seed[RADIUS]))
                search = Search(0.8 * radius, 1.2 * radius, radius / 2, half, seed[SCATTER], 0.5, 0)
                longer = find_section(sample, usable, seed, search)
                yield seed if longer is None else longer
                return
