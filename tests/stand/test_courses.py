import numpy as np
import pytest

from arboris.geometry.neighbours import PointIndex
from arboris.stand.courses import Starts, follow
from arboris.stand.growth import link_cells
from arboris.stand.ways import plain_ways


def line(start, end):
    return np.linspace(start, end, int(np.linalg.norm(np.subtract(end, start)) / 0.08))


def owners(cells, roots, rate=(1.0, 1.0)):
    links = link_cells(PointIndex(cells), np.ones(len(cells), np.int64)).links
    return follow(
        plain_ways(cells, links), Starts(np.array(roots), np.zeros(2), np.array(rate), np.zeros((2, 3)))
    ).start


@pytest.mark.parametrize("seed", range(5))
def test_a_limb_that_crosses_a_nearer_stem_s_limb_stays_with_its_own(seed):
    long, short = line((-2, 0, -2), (2, 0, 2)), line((1.2, 0.05, -1.2), (-2, 0.05, 2))
    cells = np.r_[long, short] + np.random.default_rng(seed).normal(0, 0.003, (len(long) + len(short), 3))
    beyond = cells[:, 2] > 0.5
    truth = np.arange(len(cells)) >= len(long)
    assert np.array_equal(owners(cells, [0, len(long)])[beyond], truth[beyond])


def test_a_stem_of_half_the_rate_reaches_twice_as_far():
    cells = line((0, 0, 0), (9, 0, 0))
    assert (owners(cells, [0, len(cells) - 1], (0.5, 1.0)) == 0).mean() == pytest.approx(2 / 3, abs=0.02)


def test_what_lies_halfway_up_belongs_to_the_wood_below_it():
    cells = line((0, 0, 0), (0, 0, 6))
    assert (owners(cells, [0, len(cells) - 1])[cells[:, 2] < 4.5] == 0).all()
