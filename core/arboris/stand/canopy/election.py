"""From the clumps' votes to trees: a few clumps are elected to lead one each, and all others follow the best claim."""

import numpy as np
from scipy.sparse import csc_array
from scipy.special import expit

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import PointIndex
from arboris.stand.canopy.pyramid import gather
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
_ROWS = 20_000


def find_candidates(votes: Votes) -> Ints:
    """The clumps that may lead a tree, the best first."""
    order = np.argsort(-votes.merit, kind="stable")
    order = order[expit(votes.merit[order]) > _LEAST_MERIT]
    if not len(order):
        return order
    group = gather(PointIndex(votes.top[order] * _UPRIGHT), np.arange(len(order)), _SAME_VOTE)
    rows = order[np.unique(group, return_index=True)[1]]
    near, odds = _claims_on(votes.of(rows), votes.of(rows), _RIVALS)
    odds += claims(votes.of(rows[:, None]), votes.of(rows[near]))
    return rows[_unbeaten(near, odds > 0)]


def elect(votes: Votes, candidates: Ints) -> Ints:
    """The candidates that explain enough which no better one does."""
    near, odds = _claims_on(votes, votes.of(candidates), _CLAIMANTS)
    clump, rank = np.nonzero(near >= 0)
    claimed = csc_array((expit(odds[clump, rank]), (clump, near[clump, rank])), (len(near), len(candidates)))
    least = _LEAST_CLUMPS / expit(votes.merit[candidates]) ** _POWER
    return candidates[_add_enough(claimed.indptr, claimed.indices, claimed.data, least, np.zeros(len(near)))]


def follow(votes: Votes, leaders: Ints) -> tuple[Ints, Floats]:
    """For each clump, the leader with the best claim on it, and the chance that this is right."""
    near, odds = _claims_on(votes, votes.of(leaders), _CLAIMANTS)
    return near[np.arange(len(near)), odds.argmax(axis=1)], expit(odds.max(axis=1))


def _claims_on(votes: Votes, claimants: Votes, count: int) -> tuple[Ints, Floats]:
    """The claimants whose votes are nearest to each clump's, or -1, and the log odds of their claims."""
    near = PointIndex(claimants.top * _UPRIGHT).nearest(votes.top * _UPRIGHT, count)[1]
    odds = np.empty(near.shape, np.float32)
    for first in range(0, len(near), _ROWS):
        rows = slice(first, first + _ROWS)
        odds[rows] = claims(claimants.of(near[rows]), votes.of((rows, None)))
    return near, np.where(near < 0, -np.inf, odds)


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
def _add_enough(start: Ints, clump: Ints, chance: Floats, least: Floats, explained: Floats) -> Mask:
    elected = np.zeros(len(least), np.bool_)
    for p in range(len(least)):
        claimed = new = 0.0
        for i in range(start[p], start[p + 1]):
            claimed += chance[i]
            new += max(chance[i] - explained[clump[i]], 0)
        elected[p] = new > max(_NEW_SHARE * claimed, least[p])
        if elected[p]:
            for i in range(start[p], start[p + 1]):
                explained[clump[i]] = max(explained[clump[i]], chance[i])
    return elected
