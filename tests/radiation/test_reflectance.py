import numpy as np
import pytest

from arboris.radiation.reflectance import Optics, reflectance
from arboris.rays.bodies import LEAF, SOIL, WOOD
from arboris.rays.directions import direction, even_cap
from arboris.work import SERIAL, Work
from leafy import SIDE, canopy_of, random_leaves, squares

VIEWS = direction([0, 40, 70], [0, 90, 200])


@pytest.fixture(scope="module")
def canopy():
    return canopy_of(random_leaves(2))


def traced(canopy, optics, sun=(30, 0), views=VIEWS, precision=0.02, work=SERIAL):
    return reflectance(canopy, Optics(*optics), direction(*sun), views, precision, 0, work)


@pytest.mark.parametrize("zenith", [0, 60])
def test_black_leaves_shade_the_soil_by_beers_law(canopy, zenith):
    found = traced(canopy, (0, 0, 0, 0), sun=(zenith, 25))
    assert found.absorbed[SOIL] == pytest.approx(np.exp(-0.5 * 2 / np.cos(np.radians(zenith))), abs=0.012)
    assert canopy.leaf_area_index == pytest.approx(2)


def test_sunlit_soil_is_seen_through_gaps_and_wholly_from_the_sun(canopy):
    found = traced(canopy, (0, 0, 0, 0.5), views=direction([30, 45], [0, 180]))
    lit, seen = np.exp(-1 / np.cos(np.radians([30, 45])))
    np.testing.assert_allclose(found.brf, [0.5 * lit, 0.5 * lit * seen], rtol=0.06)


def test_energy_is_conserved_and_the_views_add_up_to_the_albedo(canopy):
    views = direction(*even_cap(16, 90))
    found = traced(canopy, (0.45, 0.3, 0, 0.3), views=views, precision=0.05)
    assert found.albedo + found.absorbed.sum() == pytest.approx(1, abs=0.001)
    assert np.average(found.brf, weights=views[:, 2]) == pytest.approx(found.albedo, rel=0.025)


def test_a_white_scene_gives_all_light_back():
    found = traced(canopy_of(random_leaves(1, edge=0.2)), (0.6, 0.4, 1, 1), views=VIEWS[:1])
    assert found.albedo == pytest.approx(1, abs=1e-9)


def test_level_leaves_meet_the_exact_two_stream_solution():
    # Level leaves intercept light from every direction alike, so two streams describe all orders of scattering.
    r, t, soil, lai = 0.5, 0.35, 0.2, 1.5
    rate = np.sqrt((1 - t) ** 2 - r**2)
    coth = rate / np.tanh(rate * lai)
    exact = (r - soil * (1 - t - coth)) / (1 - t + coth - r * soil)
    found = traced(canopy_of(random_leaves(lai, level=True)), (r, t, 0, soil), precision=0.007)
    assert found.albedo == pytest.approx(exact, rel=0.015)
    np.testing.assert_allclose(found.brf, exact, rtol=0.025)


def test_wood_is_opaque_and_has_its_own_reflectance():
    roof = squares(np.array([[SIDE / 2, SIDE / 2, 1]]), np.array([[0.0, 0, 1]]), SIDE)
    found = traced(canopy_of(roof, WOOD), (0.5, 0.5, 0.3, 0.1))
    assert found.albedo == pytest.approx(0.3, rel=0.002)
    assert (np.abs(found.brf - 0.3) < 3 * found.brf_se).all()
    assert found.precision < 0.01
    np.testing.assert_allclose(found.absorbed[[WOOD, LEAF, SOIL]], [0.7, 0, 0], atol=0.001)


def test_the_standard_error_is_that_of_the_noise(canopy):
    runs = [
        reflectance(canopy, Optics(0.05, 0.02, 0, 0.1), direction(30, 0), VIEWS, 1, seed, SERIAL) for seed in range(10)
    ]
    spread = np.std([run.brf for run in runs], axis=0, ddof=1) / np.mean([run.brf_se for run in runs], axis=0)
    assert 0.6 < spread.mean() < 1.5


def test_workers_do_not_change_the_result(canopy):
    one, two = (traced(canopy, (0.05, 0.02, 0, 0.1), work=Work(workers)) for workers in (1, 2))
    assert one.brf.tolist() == two.brf.tolist()
    assert one.precision <= 0.02
