import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from arboris.stand.canopy import votes as voting
from arboris.stand.canopy.election import confer, elect, find_candidates, follow
from arboris.stand.canopy.pyramid import RADII, Sums, build_pyramid, clump
from arboris.stand.canopy.votes import Votes, cast_votes
from canopy_scenes import TREES, fly_over, ground_at


def turned(xyz, turn):
    return xyz @ np.array([[np.cos(turn), np.sin(turn), 0], [-np.sin(turn), np.cos(turn), 0], [0, 0, 1]])


def canopy(trees=TREES, side=30):
    """Clumps, their heights, their distances from the edge, and their rows of `trees`."""
    xyz, owner = fly_over(trees, side=side)
    clumps = clump(xyz[owner > 0])
    tree = np.empty(len(clumps.count), int)
    tree[clumps.of_point] = owner[owner > 0] - 1
    return clumps.centre, clumps.centre[:, 2] - ground_at(clumps.centre), np.full(len(tree), np.inf), tree


@pytest.mark.parametrize("seed", range(3))
def test_clumps_are_small_and_the_same_wherever_the_scan_lies(seed):
    rng = np.random.default_rng(seed)
    xyz = rng.uniform(0, 3, (2000, 3))
    group = clump(xyz).of_point
    assert max(pdist(xyz[group == n, :2]).max(initial=0) for n in range(group.max() + 1)) <= 2 * RADII[0]
    moved = clump(turned(xyz, rng.uniform(0, 7)) + rng.uniform(-50, 50, 3)).of_point
    assert ((group[:, None] == group) == (moved[:, None] == moved)).all()


@pytest.mark.parametrize("count", [3, 5, 12])
def test_sums_multiply_as_the_full_matrix_does(count):
    rng = np.random.default_rng(count)
    weights, columns = rng.random((30, count), np.float32), rng.integers(0, 20, (30, count), np.int32)
    full, values = np.zeros((30, 20)), rng.random((20, 7))
    np.add.at(full, (np.arange(30)[:, None], columns), weights)
    assert Sums(weights, columns) @ values == pytest.approx(full @ values, rel=1e-5)


def test_links_tell_the_way_in_which_values_grow():
    xyz = np.stack(np.meshgrid(*[np.arange(7.0)] * 3), axis=-1).reshape(-1, 3) * [0.5, 0.5, 0.625]
    by = build_pyramid(xyz, xyz[:, 2], xyz[:, 0])[0].around.operators(slice(None))
    middle = len(xyz) // 2
    assert (by.mean @ xyz)[middle] == pytest.approx(xyz[middle], abs=0.01)
    east, north = (by.gradient @ (xyz[:, 0] - 2 * xyz[:, 1])).reshape(-1, 2)[middle]
    assert east > 0
    assert north == pytest.approx(-2 * east, rel=1e-3)
    assert (by.rise @ xyz[:, 2])[middle] > 0
    assert (by.divergence @ xyz[:, :2].ravel())[middle] == pytest.approx(2 * east, rel=1e-3)


def test_clumps_vote_for_the_top_of_their_own_tree():
    xyz, height, depth, tree = canopy()
    miss = cast_votes(xyz, height, depth).top - np.c_[TREES[:, :2], ground_at(TREES[:, :2]) + TREES[:, 2]][tree]
    assert np.quantile(np.hypot(*miss[:, :2].T), 0.9) < 0.6
    assert np.quantile(np.abs(miss[:, 2]), 0.9) < 1.5


@pytest.mark.parametrize("turn", [0.4, 2.0])
def test_votes_turn_and_move_with_the_scan(turn):
    xyz, height, depth, _ = canopy()
    votes, moved = cast_votes(xyz, height, depth), cast_votes(turned(xyz, turn) + 17.3, height, depth)
    assert moved.top == pytest.approx(turned(votes.top, turn) + 17.3, abs=0.01)
    assert moved.merit == pytest.approx(votes.merit, abs=0.01)


def test_a_scan_that_votes_in_parts_votes_as_the_whole(monkeypatch):
    trees = np.array([(x, y, 15 + x % 7 + y % 5, 2.5) for x in range(4, 70, 6) for y in (8, 14, 20)])
    scan = canopy(trees, side=70)[:3]
    whole = cast_votes(*scan)
    monkeypatch.setattr(voting, "_MOST_CLUMPS", len(scan[0]) // 2)
    parts = cast_votes(*scan)
    assert (parts.xyz == whole.xyz).all()
    assert 0 < np.abs(parts.top - whole.top).max() < 0.3


def test_each_crowd_of_votes_elects_one_leader_and_a_lone_vote_none():
    tops, sizes = np.array([[0, 0, 20], [4, 0, 20], [0, 4, 12], [9, 9, 20]]), [200, 60, 15, 1]
    tree = np.repeat(np.arange(4), sizes)
    rng, none = np.random.default_rng(0), np.zeros((len(tree), 6))
    top = tops[tree] + rng.normal(0, 0.15, (len(tree), 3))
    votes = Votes(tops[tree] - [0, 0, 3], top, none[:, :2], none, none[:, 0], rng.uniform(1, 3, len(tree)))
    leaders = elect(votes, find_candidates(votes))
    assert sorted(cdist(top[leaders], tops).argmin(axis=1)) == [0, 1, 2]
    own, sure = follow(votes, votes.of(leaders))
    assert (tree[leaders[own]] == tree)[:-1].all()
    assert sure[:-1].min() > 0.5 > sure[-1]


def test_leaders_take_their_followers_mean_vote_and_two_of_one_tree_become_one():
    # Votes in rings about two tops, of which the first has a leader on either side.
    turn = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    ring, tops = np.c_[np.cos(turn), np.sin(turn), 0 * turn], np.array([[0, 0, 20], [12, 0, 20]])
    top, none = np.r_[tops[0] + ring, tops[1] + 0.2 * ring], np.zeros((80, 6))
    votes = Votes(top - [0, 0, 3], top, none[:, :2], none, none[:, 0], none[:, 0] + 2)
    leaders = confer(votes, votes.of(np.array([0, 20, 40])))
    assert len(leaders.top) == 2
    assert leaders.top[1] == pytest.approx(tops[1], abs=0.03)
    assert follow(votes, leaders)[0].tolist() == [0] * 40 + [1] * 40
