"""How surely each cell is its tree's: by how much the course from that tree is cheaper than the next best one."""

from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints, chance
from arboris.geometry.kernel import kernel
from arboris.stand.courses import STRAIGHT, Courses, Starts, follow
from arboris.stand.ways import Ways

#: The cost of a course is in doubt by this much, by this share of itself, and by this for each metre of unseen wood.
_LEAST_DOUBT, _DOUBT_SHARE, _DOUBT_PER_METRE = 0.02, 0.15, 0.1
#: A rival whose course is dearer by this many doubts has a chance of 2 %, and is not followed.
_HOPELESS = 4.0


class Ownership(NamedTuple):
    #: Each cell's tree, or -1.
    label: Ints
    #: The owner with the next best claim, or -1, and the chance, up to a half, that the cell is really that one's.
    rival: Ints
    chance: Floats


def weigh_rivals(ways: Ways, label: Ints, courses: Courses, rate: Floats, unseen: Floats) -> Ownership:
    """The ownership of the places of the `ways`.

    `rate` and `unseen`, the metres of wood that were guessed, are given for each start of the `courses`.
    A rival's course enters a tree by one of the links between the two, and goes on inside it.
    """
    cost, rate, unseen = courses.cost, np.r_[rate, 1][courses.start], np.r_[unseen, 0][courses.start]
    first, target, price = ways.links
    crossing = _crossing(first, target, label)
    entry, outside = np.searchsorted(first, crossing, "right") - 1, target[crossing]
    toll = np.where(ways.bough[entry] == ways.bough[outside], 0, ways.least_toll[entry])
    entry_cost = cost[outside] + rate[outside] * (STRAIGHT * price[crossing] + toll)
    doubt = _LEAST_DOUBT / 2 + _DOUBT_SHARE * cost + _DOUBT_PER_METRE * unseen
    # With the rival's doubt taken off its cost and the owner's added to the limit, no hopeless course is followed.
    allowance = _HOPELESS * np.where(courses.start >= 0, doubt, 0)
    entry_cost -= allowance[outside]
    order = np.argsort(entry_cost)
    best = order[np.unique(entry[order], return_index=True)[1]]
    gates = outside[best]
    starts = Starts(entry[best], entry_cost[best], rate[gates], courses.heading[gates].astype(float))
    rivals = follow(ways, starts, cost + allowance, label)
    reached = np.flatnonzero(rivals.start >= 0)
    through = gates[rivals.start[reached]]
    margin = (rivals.cost[reached] + allowance[through] - cost[reached]).clip(0)
    rival, its_chance = np.full(len(label), -1), np.zeros(len(label))
    rival[reached] = label[through]
    its_chance[reached] = chance(-margin / (doubt[reached] + doubt[through]))
    return Ownership(label, rival, its_chance)


@kernel
def _crossing(first: Ints, target: Ints, label: Ints) -> Ints:
    """The links that lead from one owner's place to another's."""
    found, count = np.empty(len(target) + 1, np.int64), 0
    for place in range(len(label)):
        for link in range(first[place], first[place + 1]):
            found[count] = link
            count += label[target[link]] != label[place]
    return found[:count].copy()
