import numpy as np
import pytest

from arboris.errors import InputError
from arboris.radiation.canopy import plant_stand
from arboris.radiation.ground import ground_height
from arboris.radiation.plants import Plant
from arboris.rays.directions import direction, even_square

TILE = np.array([0.0, 0, 60, 40])


def parasol(radius, foot):
    rim = foot + radius * direction(90, np.arange(0, 360, 6)) + [0, 0, 5]
    faces = np.uint32([[0, k, k + 1] for k in range(1, 59)])
    return Plant(1, np.array(foot, float), rim, faces, np.int32([[2, 1, 0]] * 58))


@pytest.mark.parametrize("cover", [0.2, 0.7])
def test_clones_cover_what_was_asked(cover):
    plants = [parasol(1.5, (500, 20, 300)), parasol(2.5, (-70, 0, -4))]
    canopy = plant_stand(plants, TILE, cover, None, 0).canopy(plants, 1)
    starts = even_square(20_000, np.zeros(2)) * TILE[2:]
    hits = canopy.cast(np.column_stack([starts, np.tile([6, 0, 0, -1.0], (len(starts), 1))]))
    assert (hits.distance < 1.001).mean() == pytest.approx(cover, abs=0.015)
    assert canopy.leaf_area_index == pytest.approx(cover, abs=0.01)


def test_a_tile_too_small_for_one_tree_is_refused():
    with pytest.raises(InputError, match="larger --tile"):
        plant_stand([parasol(30, (0, 0, 0))], TILE, 0.2, None, 0)


def test_the_ground_passes_through_the_feet_and_keeps_their_slope():
    xy = np.random.default_rng(0).uniform(0, 30, (20, 2))
    feet = np.column_stack([xy, 0.3 * xy[:, 0]])
    np.testing.assert_allclose(ground_height(feet, np.array([[-5.0, 3], [14, 14]])), [-1.5, 4.2], atol=0.02)
    feet[0, 2] += 1
    np.testing.assert_allclose(ground_height(feet, xy), feet[:, 2], atol=1e-4)
