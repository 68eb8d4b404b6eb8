import numpy as np
import pytest

from arboris.geometry.graphs import Links
from arboris.stand.courses import Starts, follow
from arboris.stand.doubts import tip_sd, top_sd, with_overgrown_tops
from arboris.stand.rivals import weigh_rivals
from arboris.stand.stand import StandTree
from arboris.stand.ways import plain_ways


def test_a_top_is_as_unsure_as_its_owner():
    z = np.array([5.0, 10, 14])
    assert top_sd(z, np.array([1.0, 1, 1])) == 0
    assert top_sd(z, np.array([1.0, 1, 0.75])) == pytest.approx(4 * np.sqrt(0.25))
    assert top_sd(z, np.array([1.0, 1, 0.1])) == pytest.approx(4 * np.sqrt(0.1))
    assert top_sd(z, np.array([0.6, 0.6, 1])) == 0


def test_a_sparse_tip_is_less_sure_than_a_dense_one():
    assert tip_sd(np.arange(0, 10, 0.5)) == pytest.approx(1)
    assert tip_sd(np.arange(0, 10, 0.01)) == pytest.approx(0.02)
    assert tip_sd(np.array([3.0])) == 0


def test_the_cells_halfway_between_two_stems_are_contested_and_those_beside_one_are_not():
    cells = np.arange(41, dtype=np.int32)
    links = Links(cells[:-1], cells[1:], np.full(40, 0.1, np.float32))
    ways, rate = plain_ways(np.outer(cells, [0.1, 0, 0]), links), np.ones(2)
    courses = follow(ways, Starts(np.array([0, 40]), np.zeros(2), rate, np.zeros((2, 3))))
    label, rival, chance = weigh_rivals(ways, courses.start, courses, rate, np.zeros(2))
    assert np.array_equal(rival, np.where(chance > 0, 1 - label, -1))
    assert (chance[15:26] > 0).all()
    assert chance[20] == pytest.approx(0.5, abs=1e-3)
    assert (np.diff(chance[:21]) >= 0).all()
    assert chance[[0, 1, 39, 40]].max() == 0


def test_a_stemless_top_is_as_doubtful_as_foliage_goes_on_above_it():
    column = np.c_[np.zeros((100, 2)), np.linspace(0, 9.9, 100)]
    cells = np.vstack([column, column[:60] + np.array([5, 0, 0])])
    label = np.r_[np.where(column[:, 2] < 5, 0, -1), np.ones(60, int)]
    overgrown, free = with_overgrown_tops(cells, label, [StandTree(np.empty(0, int), np.zeros(3), stem_seen=False)] * 2)
    assert (overgrown.top_sd, [flag.code for flag in overgrown.flags]) == (2, ["top_contested"])
    assert (free.top_sd, free.flags) == (0, ())
