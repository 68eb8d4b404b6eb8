import numpy as np
import pytest

from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import voxelize
from arboris.stand.boughs import trace_boughs
from arboris.stand.growth import grow_trees, link_cells
from arboris.stand.sections import CELL, Section
from arboris.stand.stems import Stem
from arboris.stand.terrain import Terrain
from arboris.stand.tracks import STEP


def rod(rng, start, end, radius):
    """Points on a cylinder, about 2.5 cm apart."""
    along = np.subtract(end, start, dtype=float)
    count = int(np.linalg.norm(along) * 2 * np.pi * radius / 0.025**2)
    outwards = np.cross(along, rng.normal(size=(count, 3)))
    return start + rng.random((count, 1)) * along + radius * outwards / np.linalg.norm(outwards, axis=1)[:, None]


def traced(xyz, rng):
    cells = voxelize(xyz, CELL)
    everywhere = rng.permutation(len(cells.count))
    boughs = trace_boughs(PointIndex(cells.centre), cells.count, np.zeros(len(everywhere), bool), everywhere)
    return boughs, np.r_[boughs.bough, -1][boughs.of_cell[cells.of_point]]


@pytest.mark.parametrize("seed", range(5))
def test_rods_that_cross_are_one_bough_each(seed):
    rng = np.random.default_rng(seed)
    one, other = rod(rng, (-2, 0, -1), (2, 0, 1), 0.03), rod(rng, (1, -1, -2), (-1, 1, 2), 0.015)
    xyz = np.r_[one, other]
    boughs, bough = traced(xyz, rng)
    plain = np.abs(np.linalg.norm(xyz, axis=1) - 1) < 0.7
    first, second = np.unique(bough[: len(one)][plain[: len(one)]]), np.unique(bough[len(one) :][plain[len(one) :]])
    assert sorted([*first, *second]) == [0, 1]
    assert np.abs(boughs.position[boughs.bough == first, 1]).max() < 0.03
    assert np.median(boughs.density[boughs.bough == second]) == pytest.approx(len(other) / np.sqrt(24), rel=0.2)
    assert (np.sum(np.diff(boughs.position, axis=0) * boughs.direction[1:], axis=1) > 0)[
        np.diff(boughs.bough) == 0
    ].all()


@pytest.mark.parametrize("count", [0, 1, 20_000])
def test_evenly_filled_space_has_hardly_a_bough(count):
    rng = np.random.default_rng(0)
    cells = rng.uniform(0, 2, (count, 3))
    boughs = trace_boughs(PointIndex(cells), np.ones(count, np.int64), np.zeros(count, bool), np.arange(count))
    assert (boughs.of_cell >= 0).sum() <= 0.01 * count


@pytest.mark.parametrize("seed", range(5))
def test_a_limb_that_brushes_a_neighbour_s_trunk_stays_with_its_own(seed):
    rng = np.random.default_rng(seed)
    limb = rod(rng, (0.1, 0, 4), (6, 0.28, 7), 0.03)
    cells = voxelize(np.r_[limb, rod(rng, (0, 0, 0), (0, 0, 10), 0.1), rod(rng, (3, 0, 0), (3, 0, 10), 0.1)], CELL)
    stems = [Stem([Section(x, 0, z, 0, 0, 0.1, 9, 1) for z in np.arange(0.6, 10, STEP)], []) for x in (0.0, 3.0)]
    index = PointIndex(cells.centre)
    label = grow_trees(index, cells.count, link_cells(index, cells.count), stems, Terrain.level(0), shrubs=False).label
    assert (label[cells.of_point[: len(limb)]][np.abs(limb[:, 0] - 3) > 0.3] == 0).all()
