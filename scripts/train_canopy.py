"""Fit the two perceptrons that find crowns from above to generated flights, and write their weights.

    python scripts/train_canopy.py

Run it after any change to the features in arboris.stand.canopy. It needs scikit-learn. No real scan is used.
"""

from dataclasses import replace

import numpy as np

from arboris.geometry.voxels import voxelize
from arboris.perceptrons.network import Network
from arboris.stand.canopy.crowns import BLOCK, FLOOR
from arboris.stand.canopy.members import Claims, describe_points
from arboris.stand.canopy.summits import Summits
from arboris.stand.edges import Outline
from training.fitting import fit
from training.flights import SIDE, Flight, fly

STANDS, POINTS_PER_FLIGHT = 1000, 600
#: Most summits are no tops, and this share of those is enough.
NOES_KEPT = 0.25
#: Claims are learnt among the summits that are at least this likely to be tops, so false ones are among them.
LIKELY = 0.2
EDGE = Outline(SIDE * np.array([[0, 0], [0, 1], [1, 0], [1, 1]]))


def in_blocks(flight: Flight) -> Flight:
    high = flight.above(flight.xyz) > FLOOR
    blocks = voxelize(flight.xyz[high], BLOCK)
    tree = np.empty(len(blocks.count), np.int16)
    tree[blocks.of_point] = flight.tree[high]
    return replace(flight, xyz=blocks.centre, tree=tree)


def top_samples(flight: Flight) -> tuple[np.ndarray, np.ndarray]:
    """The summits nearest to the top of a tree that stands in the scan are tops. The next nearest are left out."""
    summits = Summits(flight.xyz, flight.above(flight.xyz), EDGE)
    tree, highest = flight.tree[summits.point], np.full(len(flight.tops) + 1, -np.inf)
    np.maximum.at(highest, flight.tree, flight.xyz[:, 2])
    top, points = flight.tops[tree], np.bincount(flight.tree + 1, minlength=len(highest))[tree + 1]
    seen = (tree >= 0) & (points >= 5) & (top[:, 2] - highest[tree] < 1 + 0.15 * summits.height)
    miss = (np.hypot(*(summits.place - top)[:, :2].T) + highest[tree] - summits.place[:, 2]) / summits.radius
    miss, least = np.where(seen & (EDGE.depth(top) > 0), miss, np.inf), np.full(len(highest), np.inf)
    np.minimum.at(least, tree, miss)
    is_top = (miss < 1.3) & (miss <= least[tree] + 0.2)
    rows = np.flatnonzero(is_top | ((miss > 0.7) & (np.random.default_rng(0).random(len(miss)) < NOES_KEPT)))
    return summits.features(rows), is_top[rows]


def member_samples(flight: Flight, tops: Network) -> tuple[np.ndarray, np.ndarray]:
    """A tree's points belong to the likeliest of its summits. Claims by its other summits are left out."""
    height = flight.above(flight.xyz)
    summits = Summits(flight.xyz, height, EDGE)
    chance, hidden = tops.run(summits.features, len(summits.point))
    rows = summits.apart(np.argsort(-chance)[: max(np.sum(chance > LIKELY), 1)])
    some = np.random.default_rng(0).permutation(len(height))[:POINTS_PER_FLIGHT]
    claims, described = Claims(summits, rows, chance, hidden), describe_points(flight.xyz, height)
    point, top, features = claims.features(flight.xyz[some], described[some])
    tree = flight.tree[summits.point[rows]]
    first = np.isin(top, np.unique(tree, return_index=True)[1])
    return features[first], (tree[top] == flight.tree[some[point]])[first]


if __name__ == "__main__":
    flights = [in_blocks(flight) for seed in range(STANDS) for flight in fly(seed, 2)]
    flights = [flight for flight in flights if len(flight.xyz) > 100]
    tops = fit("top", map(top_samples, flights), (96, 32), decay=0.03, noes_kept=NOES_KEPT)
    fit("member", (member_samples(flight, tops) for flight in flights[::4]), (48, 16), decay=0.01)
