import numpy as np
import pytest

from arboris.stand.footing import fit_to_feet
from arboris.stand.ground import find_ground
from arboris.stand.sections import Section
from arboris.stand.stems import Stem
from arboris.stand.terrain import Terrain
from scenes import ball, floor, tree_at, tube

SHAPES = {
    "level": lambda x, y: 0 * x,
    "steep": lambda x, y: 0.9 * x - 0.4 * y,
    "ridge": lambda x, y: -0.6 * np.hypot(x, 2),
    "valley": lambda x, y: 0.6 * np.hypot(x - y, 3),
    "rolling": lambda x, y: np.sin(x / 2.5) * np.cos(y / 3),
}


def errors(ground, shape, width):
    truth = floor(width - 1, shape, density=2000 / width**2, noise=0, seed=9)
    return ground.terrain.above(truth)


@pytest.mark.parametrize("name", SHAPES)
def test_the_ground_is_found_under_shrubs(name):
    shape = SHAPES[name]
    shrubs = [ball([x, y, shape(x, y) + 1.2], [0.8, 0.8, 0.6], 1500) for x, y in [(0, 0), (5, 3), (-6, 4)]]
    soil = floor(24, shape, density=60)
    soil = soil[np.hypot(soil[:, 0] - 5, soil[:, 1] - 3) > 0.9]
    error = errors(find_ground(np.vstack([soil, *shrubs])), shape, 24)
    assert np.abs(error).mean() < 0.015
    assert np.abs(error).max() < 0.12


@pytest.mark.parametrize("name", ["steep", "ridge", "valley"])
def test_an_aircraft_finds_the_ground_with_a_fifth_of_four_points_a_square_metre(name):
    shape, rng = SHAPES[name], np.random.default_rng(5)
    xyz = floor(80, shape, density=4, noise=0.05)
    xyz[:, 2] += np.where(rng.random(len(xyz)) < 0.2, 0, rng.uniform(2, 25, len(xyz)))
    ground = find_ground(xyz)
    assert ground.terrain.ground_seen
    assert np.sqrt(np.mean(errors(ground, shape, 80) ** 2)) < 0.15


def test_grass_does_not_lift_the_ground():
    grass = floor(12, SHAPES["steep"], density=600, seed=1)
    grass[:, 2] += np.random.default_rng(5).uniform(0, 0.35, len(grass))
    ground = find_ground(np.vstack([floor(12, SHAPES["steep"], density=100, noise=0.01), grass]))
    assert abs(errors(ground, SHAPES["steep"], 12).mean()) < 0.02


def test_noise_does_not_sink_the_ground():
    ground = find_ground(floor(12, density=400, noise=0.03))
    assert abs(errors(ground, SHAPES["level"], 12).mean()) < 0.012


def test_echoes_under_the_ground_dig_no_pits():
    rng = np.random.default_rng(5)
    echoes = np.c_[rng.uniform(-9, 9, (40, 2)), rng.uniform(-3, -0.4, 40)]
    puddle = ball([2, 2, -1.5], [0.4, 0.4, 0.4], 300)
    assert np.abs(errors(find_ground(np.vstack([floor(20), echoes, puddle])), SHAPES["level"], 20)).max() < 0.05


def test_a_crowd_of_echoes_under_a_butt_is_not_taken_for_more_bark():
    stem, sunk, feet = Stem([Section(0, 0, 1.2, 0, 0, 0.2)], []), Terrain.level(-0.3), []
    for seed in range(40):
        bark, echoes = tube(0, 0, 2, 0.2, spacing=0.11, seed=seed), tube(0, 0, 1, 0.2, spacing=0.22, seed=seed + 40)
        echoes[:, 2] = -np.random.default_rng(seed).exponential(0.4, len(echoes))
        terrain = fit_to_feet(bark, np.vstack([floor(density=1, seed=seed) - [0, 0, 0.3], echoes]), [stem], sunk)[0]
        feet.append(stem.foot(terrain)[2])
    assert np.sqrt(np.mean(np.square(feet))) < 0.11


def test_crowns_beyond_the_last_ground_point_are_not_ground():
    crowns = np.vstack([ball([x, 0, 9], [3, 3, 3], 4000, x) for x in (4, 9, 14)])
    assert find_ground(np.vstack([floor(12), crowns])).terrain.above(crowns).min() > 5


def test_trees_without_ground_have_none():
    ground = find_ground(np.vstack([tree_at(x, y, seed=x + y) for x in (0, 3, 6) for y in (0, 4)]))
    assert not ground.terrain.ground_seen
    assert not ground.holds(np.array([[0.0, 0, -1]])).any()


def test_a_surface_keeps_its_slope_over_gaps_and_beyond_its_points():
    points = np.array([[x, y, 0.5 * x + 2] for x in (2, 3, 17, 18) for y in (2, 10, 18)], float)
    terrain = Terrain.through(points, np.zeros(2), 0.5, (41, 41))
    assert terrain.height_at(np.array([[10.0, 6], [20, 0]])) == pytest.approx([7, 12], abs=0.01)
