import numpy as np
import pytest

from arboris.radiation.fisheye import CANOPY, SKY, photograph
from arboris.rays.bodies import Surface
from arboris.work import SERIAL
from leafy import canopy_of, random_leaves, squares


def roof(centre, edge):
    mesh = squares(np.array([centre], float), np.array([[0.0, 0, 1]]), edge)
    return Surface(mesh.vertices, mesh.faces, np.zeros((2, 3), int))


def test_a_random_canopy_follows_beers_law_and_gives_its_leaf_area_index():
    photo = photograph(canopy_of(random_leaves(2)).body, np.array([3, 3, -20.0]), 300, SERIAL)
    middles = np.radians(np.arange(22.5, 75, 5))
    np.testing.assert_allclose(photo.gap_fraction[4:15], np.exp(-1 / np.cos(middles)), atol=0.025)
    assert photo.effective_lai == pytest.approx(2, rel=0.03)


def test_openness_is_by_solid_angle():
    # From the middle of a cube, its top is a third of the upper half.
    photo = photograph(roof((0, 0, 1), 2), np.zeros(3), 400, SERIAL)
    assert photo.openness == pytest.approx(2 / 3, abs=0.003)
    assert photo.effective_lai is None


def test_north_is_up_and_east_is_left():
    picture = photograph(roof((1, 1, 1.4), 0.5), np.zeros(3), 100, SERIAL).picture
    assert [picture[32, 32], picture[32, 67], picture[67, 32]] == [CANOPY, SKY, SKY]
