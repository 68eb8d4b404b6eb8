"""Trials on shifted copies, and their vote."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from arboris.options.stand import StandOptions
from arboris.stand.consensus import _is_in_doubt, agree
from arboris.stand.doubts import STEM_HIDDEN, TOP_CONTESTED
from arboris.stand.plot import segment_plot
from arboris.stand.stand import StandTree
from arboris.stand.trial import Outcome
from arboris.work import Work
from scenes import Scene, floor, tree_at

#: One cell at each metre from 1 to 20 m up.
CELLS = np.c_[np.zeros((20, 2)), np.arange(1.0, 21)]


def tree(x, **fields):
    return StandTree(np.empty(0, np.int64), np.array([x, 0.0, 0.0]), **fields)


def trial(runs, *trees):
    """`runs` are pairs of a label and its number of cells, from the bottom up."""
    label = np.repeat(*np.array(runs).T)
    assert len(label) == len(CELLS)
    return Outcome(label, list(trees))


def test_trials_that_number_the_same_trees_differently_agree_on_them():
    one, other = trial([(0, 8), (1, 12)], tree(0), tree(3)), trial([(1, 8), (0, 12)], tree(3), tree(0))
    agreed = agree(CELLS, [one, other, other])
    assert np.array_equal(agreed.label, one.label)
    assert [(found.foot[0], found.top_sd, found.top_offset) for found in agreed.trees] == [(0, 0, 0), (3, 0, 0)]


def test_a_tree_of_one_trial_in_three_is_dropped_and_one_of_two_is_kept():
    whole, split = trial([(0, 20)], tree(0)), trial([(0, 14), (1, 6)], tree(0), tree(3))
    assert np.array_equal(agree(CELLS, [split, whole, whole]).label, whole.label)
    assert np.array_equal(agree(CELLS, [whole, split, split]).label, split.label)


def test_a_top_that_two_trials_in_five_give_to_a_tree_moves_its_height_and_is_its_doubt():
    low, high = (trial([(0, top), (1, 20 - top)], tree(0, top_sd=1.0), tree(3)) for top in (10, 15))
    agreed = agree(CELLS, [high, low, low, high, low])
    assert np.array_equal(agreed.label, low.label)
    small, tall = agreed.trees
    # Tops of 10, 10, 10, 15 and 15 m have a mean of 35/3 without the extremes, and a mean square of 55/9 about it.
    assert replace(small, points=np.arange(10)).height(CELLS) == pytest.approx(35 / 3)
    assert (small.top_sd, small.flags) == (pytest.approx((1 + 55 / 9) ** 0.5), (TOP_CONTESTED,))
    assert (tall.top_sd, tall.flags) == (0, ())


def test_one_trial_s_blunder_leaves_the_height_but_not_its_deviation():
    low, high = (trial([(0, top), (1, 20 - top)], tree(0), tree(3)) for top in (10, 15))
    small = agree(CELLS, [high, low, low, low, low]).trees[0]
    assert (small.top_offset, small.top_sd) == pytest.approx((0, 5**0.5))


def test_a_foot_is_the_median_and_a_flag_needs_most_trials():
    odd = trial([(0, 20)], tree(0.9, flags=(STEM_HIDDEN,)))
    (found,) = agree(CELLS, [odd, trial([(0, 20)], tree(0.1)), trial([(0, 20)], tree(0))]).trees
    assert (found.foot[0], found.flags) == (0.1, ())
    assert agree(CELLS, [trial([(0, 20)], tree(0)), odd, odd]).trees[0].flags == (STEM_HIDDEN,)


def test_what_all_trials_take_for_trees_is_not_lost_where_they_part_it_differently():
    cells = np.c_[np.zeros((40, 2)), np.arange(40.0)]
    labels = [np.zeros(40, int), np.arange(40) // 10, np.arange(40) % 4]
    trials = [
        Outcome(label, [tree(10 * turn + x) for x in range(label.max() + 1)]) for turn, label in enumerate(labels)
    ]
    agreed = agree(cells, trials)
    assert len(agreed.trees) == 1
    assert (agreed.label == 0).all()


def test_trials_without_any_tree_agree_on_none():
    agreed = agree(CELLS, [trial([(-1, 20)])] * 3)
    assert (agreed.trees, set(agreed.label)) == ([], {-1})


def test_only_a_plot_with_stems_and_much_contested_is_in_doubt():
    clear, tangled, stemless = tree(0, contested_share=0.02), tree(0, contested_share=0.3), tree(0, stem_seen=False)
    assert [_is_in_doubt(trees) for trees in ([], [clear] * 9 + [tangled], [stemless] * 3)] == [False] * 3
    assert [_is_in_doubt(trees) for trees in ([clear, tangled], [clear] * 4 + [stemless])] == [True] * 2


@pytest.fixture(scope="module")
def scene():
    ground = floor(12, lambda x, y: 0.3 * x, density=60)
    return Scene(ground, tree_at(-1, 0, -0.3, height=8), tree_at(1, 0.5, 0.3, seed=2, height=11))


def test_shifted_trials_give_the_true_feet_and_heights_on_a_slope(scene):
    stand = segment_plot(scene.cloud, StandOptions(trials=5))
    assert scene.feet(stand) == pytest.approx(np.array([[-1, 0, -0.3], [1, 0.5, 0.3]]), abs=0.06)
    assert [found.height(scene.cloud.xyz) for found in stand.trees] == pytest.approx([8, 11], abs=0.4)
    assert stand.terrain.above(np.array([found.foot for found in stand.trees])) == pytest.approx([0, 0], abs=1e-6)


def test_the_vote_depends_on_neither_the_workers_nor_the_order_of_the_points(scene):
    order, options = np.random.default_rng(0).permutation(len(scene.xyz)), StandOptions(trials=3)
    stand = segment_plot(scene.cloud, options)
    shuffled = segment_plot(replace(scene.cloud, xyz=scene.cloud.xyz[order]), options, Work(2))
    assert np.array_equal(shuffled.tree_id, stand.tree_id[order])
    assert cdist(scene.feet(shuffled), scene.feet(stand)).diagonal().max() < 1e-6
