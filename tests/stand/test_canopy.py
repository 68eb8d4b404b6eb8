import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import synthetic
from arboris.clouds.cloud import Cloud
from arboris.errors import ArborisWarning
from arboris.options.stand import StandOptions
from arboris.stand.canopy.boles import find_boles
from arboris.stand.plot import segment_plot
from arboris.work import Work
from canopy_scenes import TREES, fly_over, ground_at
from training.flights import SIDE, fly


def segment(xyz, workers=1):
    cloud = Cloud.from_points(xyz, crs="EPSG:32633")
    stand = segment_plot(cloud, StandOptions(), Work(workers))
    feet = cloud.frame.to_map(np.array([tree.foot for tree in stand.trees]).reshape(-1, 3))
    return stand, feet


@pytest.mark.parametrize("density", [4, 15, 200])
def test_every_tree_is_found_once_at_any_density(density):
    xyz, owner = fly_over(density=density)
    stand, feet = segment(xyz)
    assert len(feet) == len(TREES)
    assert not any(tree.stem_seen for tree in stand.trees)
    distance = cdist(TREES[:, :2], feet[:, :2])
    assert distance.min(axis=1).max() < 2 / np.sqrt(min(density, 8))
    assert feet[:, 2] == pytest.approx(ground_at(feet), abs=0.15)
    for number, found in enumerate(distance.argmin(axis=1), 1):
        true, given = owner == number, stand.tree_id == found + 1
        assert (true & given).sum() / (true | given).sum() > 0.7


def test_order_shift_and_workers_change_no_tree():
    xyz, _ = fly_over()
    order, shift = np.random.default_rng(1).permutation(len(xyz)), np.array([500_000, 5_000_000, 300])
    (first, feet), (second, moved) = segment(xyz), segment(xyz[order] + shift, workers=2)
    assert moved - shift == pytest.approx(feet, abs=1e-3)
    assert (second.tree_id == first.tree_id[order]).all()


def test_finding_trees_spares_the_slow_parts_of_scipy():
    script = "import sys, arboris.stand.plot; sys.exit(bool({'scipy.sparse', 'scipy.special'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_tree_under_another_is_found():
    _, feet = segment(fly_over(np.array([[15, 15, 30, 4.5], [18, 15, 9, 2]]), density=40)[0])
    assert sorted(feet[:, 0]) == pytest.approx([15, 18], abs=0.5)


def test_touching_crowns_stay_apart():
    _, feet = segment(fly_over(np.array([[13, 15, 22, 2.6], [17, 15, 20, 2.6]]))[0])
    assert sorted(feet[:, 0]) == pytest.approx([13, 17], abs=0.5)


def test_a_crown_reaching_in_from_outside_is_no_tree():
    _, feet = segment(fly_over(np.array([[15, 15, 20, 2.5], [-1.2, 15, 25, 3]]))[0])
    assert feet[:, 0] == pytest.approx([15], abs=0.5)


def test_a_roof_is_no_tree():
    xyz, _ = fly_over(np.array([[8, 8, 20, 2.5]]))
    roof = (np.abs(xyz[:, :2] - 20) < 4).all(axis=1)
    xyz[roof, 2] += 8 - 0.5 * np.abs(xyz[roof, 1] - 20)
    assert segment(xyz)[1][:, 0] == pytest.approx([8], abs=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_no_piece_of_a_wall_with_pipes_is_a_crown(seed):
    rng = np.random.default_rng(seed)
    xyz, _ = fly_over(np.array([[8, 8, 20, 2.5]]))
    wall = rng.uniform([5, 20, 0], [25, 20, 10], (3000, 3))
    pipes = np.array([(x, 19.6, z) for x in (9, 15, 21) for z in np.arange(0, 10, 0.3)])
    built = np.r_[wall, pipes]
    built[:, 2] += ground_at(built)
    stand, feet = segment(np.r_[xyz, built])
    assert feet[[not tree.stem_seen for tree in stand.trees], 0] == pytest.approx([8], abs=0.5)


def test_stems_are_used_where_seen_and_crowns_elsewhere():
    plot = synthetic.make_plot(side=2, slope=0, spacing=0.025)
    flown, owner = fly_over()
    flown[:, 2] -= np.where(owner, ground_at(TREES[owner - 1, :2]), ground_at(flown))
    stand, feet = segment(np.vstack([plot.xyz, flown + np.array([12, 0, 0])]))
    seen = np.array([tree.stem_seen for tree in stand.trees])
    assert (seen.sum(), (~seen).sum()) == (4, len(TREES))
    assert cdist(plot.feet[:, :2], feet[seen, :2]).min(axis=1).max() < 0.2
    assert cdist(TREES[:, :2] + [12, 0], feet[~seen, :2]).min(axis=1).max() < 0.8


def test_a_wide_free_crown_with_several_summits_is_one_whole_tree():
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 30, (9000, 2))
    out = np.hypot(*(xy - 15).T) / 6
    lumps = 0.4 * np.cos(1.5 * xy[:, 0]) * np.cos(1.5 * xy[:, 1])
    dome = 11 + 4 * np.sqrt(np.clip(1 - out**2, 0, 1)) + lumps - rng.exponential(0.7, len(xy))
    in_crown = (out < 1) & (rng.random(len(xy)) < 0.8)
    stand, feet = segment(np.c_[xy, np.where(in_crown, dome, 0)])
    assert feet[:, :2] == pytest.approx(np.array([[15, 15]]), abs=0.5)
    assert (stand.tree_id[in_crown] == 1).mean() > 0.97


@pytest.mark.parametrize("density", [8, 20])
@pytest.mark.parametrize(("radius", "height"), [(5, 12), (7, 16), (9, 20), (11, 22)])
def test_a_lone_broadleaf_is_one_tree_at_any_size(radius, height, density):
    rng = np.random.default_rng(radius)
    xy = rng.uniform(-15, 15, (900 * density, 2))
    out, lumps = np.hypot(*xy.T) / radius, 0.5 * np.sin(1.3 * xy).prod(axis=1)
    dome = height * (0.4 + 0.6 * np.sqrt(np.clip(1 - out**2, 0, 1))) + lumps - rng.exponential(0.7, len(xy))
    feet = segment(np.c_[xy, np.where((out < 1) & (rng.random(len(xy)) < 0.85), dome, 0)])[1]
    assert feet[:, :2] == pytest.approx(np.zeros((1, 2)), abs=1)


def test_a_scan_too_sparse_for_trees_says_so():
    trees = np.array([(x, y, 20, 4) for x in range(5, 80, 8) for y in range(5, 80, 8)])
    with pytest.warns(ArborisWarning, match="too few"):
        segment(fly_over(trees, density=1, side=80)[0])


def test_a_leaning_tree_stands_where_the_few_returns_from_its_bole_point():
    rng = np.random.default_rng(0)
    xyz, _ = fly_over(np.array([[15, 15, 24, 2.8]]), density=30)
    foot = np.array([15, 12, ground_at(np.array([15, 12]))])
    bole = foot + np.linspace(2, 14, 14)[:, None] * [0, 3 / 24, 1] + rng.normal(0, 0.08, (14, 3))
    assert segment(xyz)[1][:, :2] == pytest.approx(np.array([[15, 15]]), abs=0.3)
    assert segment(np.r_[xyz, bole])[1] == pytest.approx(foot[None], abs=0.3)


def test_scattered_returns_make_no_bole():
    xyz = np.random.default_rng(0).uniform([0, 0, 2], [40, 40, 25], (4000, 3))
    assert not np.any(find_boles(xyz, xyz[:, 2], density=20).evidence > 18)


def test_the_weights_suit_the_features_on_generated_stands_that_they_were_not_fitted_to():
    true = found = paired = rows = 0
    for seed in range(5000, 5006):
        flight = next(fly(seed))
        ground = np.random.default_rng(0).uniform(0, SIDE, (4000, 2))
        given = segment(np.r_[flight.xyz, np.c_[ground, ground @ flight.slope]])[0].tree_id[: len(flight.xyz)]
        shared = np.zeros((len(flight.tops) + 1, given.max() + 1))
        np.add.at(shared, (flight.tree + 1, given), 1)
        is_pair = (shared / (shared.sum(axis=0) + shared.sum(axis=1, keepdims=True) - shared + 1e-9))[1:, 1:] > 0.5
        plain = (shared[1:].sum(axis=1) >= 50) & (np.abs(flight.tops[:, :2] - SIDE / 2) < SIDE / 2 - 1).all(axis=1)
        true, found, paired = true + plain.sum(), found + is_pair[plain].sum(), paired + is_pair.sum()
        rows += given.max()
    assert found > 0.7 * true
    assert paired > 0.7 * rows


def test_a_scan_line_down_the_flank_of_a_crown_is_no_bole():
    x, y = (np.ravel(along) for along in np.meshgrid(np.arange(0, 30, 0.2), np.arange(0, 30, 1.3)))
    z = (40 - 7 * np.hypot(x - 15, y - 15.6)).clip(0)
    stand, feet = segment(np.c_[x, y, z] + np.random.default_rng(0).normal(0, [0.03, 0.03, 0.1], (len(x), 3)))
    assert feet[stand.tree_id[z.argmax()] - 1, :2] == pytest.approx([15, 15.6], abs=0.5)
