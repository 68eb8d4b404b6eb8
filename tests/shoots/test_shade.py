import numpy as np
import pytest
from scipy.stats import binom

from arboris.shoots.shade import VOXEL, Shade, obstruction


def test_obstruction_is_beers_law_along_the_slant_path():
    density = np.zeros((40, 40, 10))
    density[:, :, 4:9] = 0.8
    found = obstruction(density, np.array([1.0, 2, 0.5]), np.array([4.0, 6, 12.5]))
    assert found == pytest.approx(1 - np.exp(-0.8 * 5 * VOXEL * 13 / 12 / 2))


def test_a_site_needs_six_of_nine_gaps():
    density = np.full((3, 3, 10), 2 * np.log(1 / 0.6) / 3)
    shade = Shade(np.zeros(3), density, np.tile([0.45, 0.45, 10], (9, 1)))
    sites = np.tile([0.45, 0.45, 0], (20_000, 1))
    assert shade.admit(sites, 0.0, np.random.default_rng(0)).mean() == pytest.approx(binom.sf(5, 9, 0.6), abs=0.01)


def test_new_shoots_shade_those_below_and_not_those_above():
    shade, rng = Shade.around(np.array([[0.0, 0, 0], [3, 3, 3]])), np.random.default_rng(0)
    layer = np.column_stack([rng.uniform(-0.3, 3.3, (20_000, 2)), np.full(20_000, 1.51)])
    lit = shade.admit(layer, 0.02, rng)
    assert lit[:200].mean() > 0.9 > 0.2 > lit[-200:].mean()
    below, above = (np.tile([1.5, 1.5, z], (200, 1)) for z in (1.0, 2.5))
    assert shade.admit(below, 0.0, rng).mean() < 0.1
    assert shade.admit(above, 0.0, rng).all()
