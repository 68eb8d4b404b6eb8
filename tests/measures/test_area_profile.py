import numpy as np
import pytest

from arboris.measures.area_profile import area_profile
from arboris.wood.model import WoodModel


def chain(position, radius):
    count = len(radius)
    return WoodModel(
        np.array(position, float), np.arange(count) - 1, np.array(radius), np.ones(count, int), np.ones(count, bool)
    )


def test_a_cone_is_shared_between_the_layers_it_crosses():
    columns = area_profile(chain([[0, 0, 10], [0, 0, 12.5]], [0.25, 0]), 10).columns
    mean_girth_times_height = np.pi * np.array([0.4, 0.2, 0.025])
    assert columns["height_m"].tolist() == [0, 1, 2]
    assert columns["wood_area_m2"] == pytest.approx(mean_girth_times_height * np.hypot(1, 0.1))
    assert "leaf_area_m2" not in columns


def test_level_and_hanging_wood():
    wood = chain([[0, 0, 0], [0, 0, 1.5], [2, 0, 1.5], [2, 0, 0.5]], [0.1] * 4)
    assert area_profile(wood, 0).columns["wood_area_m2"] == pytest.approx(0.2 * np.pi * np.array([1.5, 3]))


def test_no_leaf_is_lost_above_the_wood_or_below_the_foot():
    wood = chain([[0, 0, 5], [0, 0, 6.5]], [0.1, 0.1])
    columns = area_profile(wood, 5, np.array([4.9, 5.5, 8.0]), np.array([1.0, 2, 4])).columns
    assert columns["leaf_area_m2"].tolist() == [3, 0, 0, 4]
    assert columns["wood_area_m2"][2:].tolist() == [0, 0]
