import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arboris.geometry.cylinders import COVERAGE, RADIUS, RADIUS_SE, SCATTER, fit_cylinder, median_in_place
from arboris.geometry.outlines import fit_outline

GUESS = np.array([0.01, -0.01, 0, 0, 0, 1, 0.19])


@pytest.mark.parametrize("distinct", [1, 3, 1000])
def test_the_median_is_the_middle_of_the_sorted_values(distinct):
    for count in range(1, 60):
        values = np.random.default_rng(count).integers(0, distinct, count).astype(float)
        assert median_in_place(values.copy()) == np.sort(values)[count // 2]


def wall(rng, turn, oval=0.0):
    radius = 0.2 * (1 + oval * np.cos(2 * turn)) + rng.normal(0, 0.002, len(turn))
    return np.c_[radius * np.cos(turn), radius * np.sin(turn), rng.uniform(-0.2, 0.2, len(turn))]


@pytest.mark.parametrize("arc", [360, 180, 120])
def test_a_tilted_cylinder_among_strays(arc):
    rng, tilt = np.random.default_rng(arc), Rotation.from_euler("x", 5, degrees=True)
    points = np.vstack([wall(rng, np.radians(rng.uniform(0, arc, 1500))), rng.uniform(-0.3, 0.3, (300, 3))])
    fit = fit_cylinder(tilt.apply(points), GUESS, 0.06, 0.3)
    assert fit[RADIUS] == pytest.approx(0.2, abs=0.002)
    assert fit[3:6] == pytest.approx(tilt.apply([0, 0, 1]), abs=0.01)
    assert fit[SCATTER] == pytest.approx(0.002, rel=0.2)
    assert fit[COVERAGE] == pytest.approx(arc / 360, abs=0.1)


def test_too_few_points_give_no_fit():
    assert fit_cylinder(wall(np.random.default_rng(0), np.arange(4.0)), GUESS, 0.06, 0.3)[RADIUS_SE] == np.inf


def test_an_oval_stem_seen_from_one_side_gets_its_mean_radius():
    rng = np.random.default_rng(0)
    points = wall(rng, np.radians(rng.uniform(-90, 90, 2000)), oval=0.04)
    fit = fit_cylinder(points, GUESS, 0.06, 0.01)
    circle_error = abs(fit[RADIUS] - 0.2)
    sd = fit_outline(points, fit)
    assert abs(fit[RADIUS] - 0.2) < min(circle_error / 2, 2 * sd)


def test_an_outline_seen_all_round_is_surer_than_one_seen_in_part():
    rng, sds = np.random.default_rng(0), []
    for arc in (360, 200, 100):
        points = wall(rng, np.radians(rng.uniform(0, arc, 1500)))
        sds.append(fit_outline(points, fit_cylinder(points, GUESS, 0.06, 0.01)))
    assert sds[0] < 0.0005 < sds[1] < 0.005 < sds[2]
