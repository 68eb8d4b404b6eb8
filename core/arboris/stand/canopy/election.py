"""From the clumps' votes to trees: a few clumps are elected to lead one each, and all others follow the best claim."""

from collections.abc import Callable

import numpy as np

from arboris.arrays import Floats, Ints, Mask, chance
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_members
from arboris.stand.canopy.pyramid import first_of_each, gather
from arboris.stand.canopy.votes import Votes, claims

#: Votes are less sure of a top's height than of its place, so the height counts for less in their distances.
_UPRIGHT = np.array([1, 1, 0.3])
#: Of the votes within this many metres, only the one of most merit is a candidate, and none under this merit.
_SAME_VOTE, _LEAST_MERIT = 0.3, 0.2
#: A candidate withdraws if it is likely of one tree with a better one, among so many nearest.
_RIVALS = 16
#: A clump weighs the claims of this many of the nearest candidates.
_CLAIMANTS = 6
#: A candidate is elected if this share of what it claims is no better one's,
_NEW_SHARE = 0.4
#: and if these clumps are more than `_LEAST_CLUMPS / merit**_POWER`: a small crown needs high merit, a large one not.
_LEAST_CLUMPS, _POWER = 2.0, 4
#: The clumps whose claims fit in the processor's cache.
_ROWS = 4096


def find_candidates(votes: Votes) -> Ints:
    """The clumps that may lead a tree, the best first."""
    order = np.argsort(-votes.merit, kind="stable")
    order = order[chance(votes.merit[order]) > _LEAST_MERIT]
    if not len(order):
        return order
    group = gather(PointIndex(votes.top[order] * _UPRIGHT), np.arange(len(order)), _SAME_VOTE)
    rows = order[first_of_each(group)]
    return rows[_are_distinct(votes.of(rows))]


def elect(votes: Votes, candidates: Ints) -> Ints:
    """The candidates that explain enough which no better one does."""
    near, odds = _claims_on(votes, votes.of(candidates))
    start, claim = group_members(near.ravel(), len(candidates))
    least = _LEAST_CLUMPS / chance(votes.merit[candidates]) ** _POWER
    return candidates[_add_enough(start, claim // _CLAIMANTS, chance(odds).ravel()[claim], least, np.zeros(len(near)))]


def confer(votes: Votes, leaders: Votes) -> Votes:
    """The leaders, each with the mean vote of its followers. Of those that then speak for one tree, the best stays.

    One clump sees only its own side of a crown, so its vote alone would claim a lopsided one.
    """
    own, sure = follow(votes, leaders)
    # A vote counts by the chances that it is of this tree and that it is sound, and by the inverse of its variance.
    weight = sure * chance(votes.merit) * np.exp(-2 * votes.doubt[:, 0])
    total = np.bincount(own, weight, len(leaders.top))[:, None]

    def mean(values: Floats, alone: Floats) -> Floats:
        sums = np.column_stack([np.bincount(own, weight * column, len(alone)) for column in values.T])
        return np.divide(sums, total, out=alone.copy(), where=total > 0)

    leaders = leaders._replace(top=mean(votes.top, leaders.top), terms=mean(votes.terms, leaders.terms))
    return leaders.of(_are_distinct(leaders))


def follow(votes: Votes, leaders: Votes) -> tuple[Ints, Floats]:
    """For each clump, the leader with the best claim on it, and the chance that this is right."""
    near, odds = _claims_on(votes, leaders)
    return near[np.arange(len(near)), odds.argmax(axis=1)], chance(odds.max(axis=1))


def _are_distinct(rivals: Votes) -> Mask:
    """Of votes in the order of their merit, those that are not likely of one tree with a better one."""
    near = _nearest_votes(rivals, rivals, _RIVALS)
    odds = _weigh(lambda own, other: claims(other, own) + claims(own, other), rivals, rivals, near)
    return _unbeaten(near, odds > 0)


def _claims_on(votes: Votes, claimants: Votes) -> tuple[Ints, Floats]:
    """The claimants whose votes are nearest to each clump's, or -1, and the log odds of their claims."""
    near = _nearest_votes(votes, claimants, _CLAIMANTS)
    return near, _weigh(lambda own, other: claims(other, own), votes, claimants, near)


def _nearest_votes(votes: Votes, others: Votes, count: int) -> Ints:
    return PointIndex(others.top * _UPRIGHT).nearest(votes.top * _UPRIGHT, count)[1]


def _weigh(odds_of: Callable[[Votes, Votes], Floats], votes: Votes, others: Votes, near: Ints) -> Floats:
    """The log odds for each clump and each of the others `near` it."""
    odds = np.empty(near.shape, np.float32)
    for first in range(0, len(near), _ROWS):
        rows = slice(first, first + _ROWS)
        # On such short rows, `take` is several times as fast as indexing.
        odds[rows] = odds_of(votes.of((rows, None)), Votes(*(column.take(near[rows], axis=0) for column in others)))
    odds[near < 0] = -np.inf
    return odds


@kernel
def _unbeaten(near: Ints, is_same: Mask) -> Mask:
    stays = np.zeros(len(near), np.bool_)
    for p in range(len(near)):
        beaten = False
        for j in range(near.shape[1]):
            beaten |= is_same[p, j] and stays[near[p, j]]
        stays[p] = not beaten
    return stays


@kernel
def _add_enough(start: Ints, clump: Ints, sure: Floats, least: Floats, explained: Floats) -> Mask:
    elected = np.zeros(len(least), np.bool_)
    for p in range(len(least)):
        claimed = new = 0.0
        for i in range(start[p], start[p + 1]):
            claimed += sure[i]
            new += max(sure[i] - explained[clump[i]], 0)
        elected[p] = new > max(_NEW_SHARE * claimed, least[p])
        if elected[p]:
            for i in range(start[p], start[p + 1]):
                explained[clump[i]] = max(explained[clump[i]], sure[i])
    return elected
