"""The stem among clutter, at any lean, in any pose and in wind."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from arboris.geometry.cylinders import FIELDS, RADIUS, SCATTER
from arboris.measures.stem import StemLine, measure_dbh
from arboris.measures.volume import volume_sd
from arboris.options.wood import FittedOptions
from arboris.wood.fitted import model_fitted
from arboris.wood.fitted.evidence import wall_evidence
from arboris.wood.scan import TreeScan
from synthetic import grow_tree, scan_wood


def model(xyz, foot=(0.0, 0.0, 0.0)):
    return model_fitted(TreeScan(xyz, np.ones(len(xyz), bool), np.array(foot)), FittedOptions())


def dbh(wood):
    return measure_dbh(StemLine.of(wood))


def twiggy_limb(seed, lean_deg, spacing, azimuths):
    """5 cm thick, with 70 twigs that stick out every way."""
    rng, tree = np.random.default_rng(seed), grow_tree(seed, height=4, dbh=0.05, lean_deg=lean_deg, branches=30)
    parts = [scan_wood(tree, seed, spacing, 0.004, azimuths)]
    for start in tree.start[rng.choice(np.flatnonzero(tree.order == 0), 70)]:
        heading, length = Rotation.random(random_state=rng).apply([1, 0, 0]), rng.uniform(0.15, 0.6)
        along = rng.uniform(0.02, length, (int(length / spacing), 1))
        parts.append(start + along * heading + rng.normal(0, 0.004, (len(along), 3)))
    xyz = np.vstack(parts)
    return tree, xyz[xyz[:, 2] > 0]


def evidence(turn, distance, scatter=0.01):
    """Of a circle 40 cm wide, for points at these bearings and distances from its centre."""
    fit = np.zeros(FIELDS)
    fit[5], fit[RADIUS], fit[SCATTER] = 1, 0.2, scatter
    height = np.random.default_rng(1).uniform(-0.15, 0.15, len(turn))
    return wall_evidence(np.c_[distance * np.cos(turn), distance * np.sin(turn), height], fit, 0.3)


def test_a_wall_is_evidence_and_clumps_or_a_filled_disc_are_not():
    rng = np.random.default_rng(0)
    turn, on_wall = rng.uniform(0, 2 * np.pi, 300), rng.normal(0.2, 0.01, 300)
    assert evidence(turn, on_wall) > 300
    assert evidence(turn / 2, on_wall) > 200
    assert evidence(rng.choice([0.0, 2.0], 300) + rng.normal(0, 0.05, 300), on_wall) < 0
    assert evidence(turn, 0.3 * np.sqrt(rng.random(300)), scatter=0.03) < 0


@pytest.mark.parametrize("azimuths", [(0, 120, 240), (40,)])
@pytest.mark.parametrize("spacing", [0.012, 0.025])
@pytest.mark.parametrize("lean_deg", [15, 40, 60])
def test_a_leaning_limb_with_many_twigs_stays_thin(lean_deg, spacing, azimuths):
    tree, xyz = twiggy_limb(lean_deg, lean_deg, spacing, azimuths)
    wood = model(xyz)
    assert abs(dbh(wood).value - 5) < min(2 * dbh(wood).sd, 2)
    assert wood.radius.max() < 0.045
    assert wood.volume.sum() < 1.6 * tree.volumes.sum()


@pytest.mark.parametrize("lean_deg", [0, 30, 60])
@pytest.mark.parametrize("true_dbh", [0.1, 0.6])
def test_two_metres_of_a_stem_give_its_dbh(true_dbh, lean_deg):
    xyz = scan_wood(grow_tree(1, height=20, dbh=true_dbh, lean_deg=lean_deg, branches=0), spacing=0.015)
    wood = model(xyz[xyz[:, 2] < 2])
    assert dbh(wood).value == pytest.approx(100 * true_dbh, rel=0.02)
    assert not wood.flags


@pytest.mark.parametrize("true_dbh", [0.16, 0.4])
def test_the_thick_wall_of_a_handheld_scan_gives_the_dbh(true_dbh):
    found = dbh(model(scan_wood(grow_tree(2, height=12, dbh=true_dbh), spacing=0.02, noise=0.02)))
    assert found.source == "fitted"
    assert abs(found.value - 100 * true_dbh) < min(2 * found.sd, 1)


@pytest.mark.parametrize("seed", range(4))
def test_a_turned_shifted_thinned_and_shuffled_tree_measures_the_same(seed):
    rng = np.random.default_rng(seed)
    if seed % 2:
        xyz = twiggy_limb(seed, 10 * seed, 0.02, (0, 120, 240))[1]
    else:
        xyz = scan_wood(grow_tree(seed, 12, 0.25), seed, spacing=0.04, noise=0.008, azimuths=[0])
    woods = [model(xyz)]
    for _ in range(3):
        shift, turn = rng.uniform(-3, 3, 3), Rotation.from_euler("z", rng.uniform(0, 360), degrees=True)
        woods.append(model(turn.apply(rng.permutation(xyz)[: int(0.9 * len(xyz))]) + shift, shift))
    assert np.ptp([dbh(wood).value for wood in woods]) < 2 * np.median([dbh(wood).sd for wood in woods])
    assert np.ptp([wood.volume.sum() for wood in woods]) < 2 * np.median([volume_sd(wood) for wood in woods])


def test_copies_of_a_sparse_noisy_stand_have_the_same_volume():
    totals = np.zeros(4)
    for seed in range(12):
        rng, xyz = np.random.default_rng(seed), scan_wood(grow_tree(seed, 25, 0.45), seed, spacing=0.16, noise=0.03)
        for copy in range(len(totals)):
            turn = Rotation.from_euler("z", rng.uniform(0, 360), degrees=True)
            totals[copy] += model(turn.apply(xyz[rng.random(len(xyz)) > 0.05])).volume_m3
    assert np.ptp(totals) < 0.04 * totals.mean()


def test_scans_out_of_register_widen_the_deviation_to_cover_the_error():
    tree, shifts = grow_tree(3, height=14, dbh=0.3), {0: 0.07, 120: 0, 240: 0}
    xyz = np.vstack([scan_wood(tree, at, azimuths=[at]) + np.array([0, by, 0]) for at, by in shifts.items()])
    found, in_register = dbh(model(xyz)), dbh(model(scan_wood(tree)))
    assert abs(found.value - 30) < 2.5 * found.sd
    assert in_register.sd < 0.6


def test_wind_adds_no_volume():
    tree, errors = grow_tree(4, height=16, dbh=0.4, fork=True), []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        scans = [scan_wood(tree, at, spacing=0.03, azimuths=[at]) for at in range(0, 360, 72)]
        wood = model(np.vstack([xyz + (xyz[:, 2:] / 16) ** 2 * np.r_[rng.normal(0, 0.03, 2), 0] for xyz in scans]))
        errors.append(wood.volume.sum() / tree.volumes.sum() - 1)
        assert abs(wood.volume.sum() - tree.volumes.sum()) < 2 * volume_sd(wood)
    assert abs(np.mean(errors)) < 0.04


def test_needle_tufts_give_no_more_twigs_than_the_stem_can_carry():
    rng, tree = np.random.default_rng(0), grow_tree(1, height=3, dbh=0.04, branches=25)
    tufts = np.repeat(tree.end[rng.choice(np.flatnonzero(tree.order > 0), 500)], 60, axis=0)
    wood = model(np.vstack([scan_wood(tree, spacing=0.008), tufts + rng.normal(0, 0.05, tufts.shape)]))
    tips = len(wood.parent) - len(np.unique(wood.parent[1:]))
    assert tips * 0.0015**2 < 1.1 * tree.start_radius[0] ** 2


def test_a_stem_that_crosses_the_tree_is_not_joined_to_it_through_the_air():
    upright = scan_wood(grow_tree(1, height=15, dbh=0.35), spacing=0.02)
    fallen = scan_wood(grow_tree(2, height=14, dbh=0.26, lean_deg=50), spacing=0.02)
    xyz = np.vstack([upright, fallen[fallen[:, 2] > 2] + np.array([-6, 0.3, 0])])
    wood = model(xyz)
    assert (KDTree(xyz).query((wood.start + wood.position) / 2)[0] - wood.radius).max() < 0.15


def drone_scan(seed, dbh, clutter):
    """A stem of 20 m with 25 noisy points a metre. Each metre is seen from one side, which changes every few metres."""
    rng = np.random.default_rng(seed)
    z = rng.uniform(0, 20, 500)
    turn = rng.uniform(0, 2 * np.pi, 7)[(z // 3).astype(int)] + rng.uniform(-1.1, 1.1, len(z))
    radius = dbh / 2 * np.sqrt((20 - z) / 18.7)
    stem = np.c_[radius * np.cos(turn), radius * np.sin(turn), z] + rng.normal(0, 0.02, (len(z), 3))
    turn, reach = rng.uniform(0, 2 * np.pi, clutter), rng.uniform(0, 1.3, clutter)
    z = rng.uniform(4, 19, clutter)
    reach += dbh / 2 * np.sqrt((20 - z) / 18.7)
    xyz = np.vstack([stem, np.c_[reach * np.cos(turn), reach * np.sin(turn), z]])
    return xyz + np.c_[0.05 * xyz[:, 2], 0.1 * np.sin(xyz[:, 2] / 4), np.zeros(len(xyz))]


def test_sparse_stems_seen_from_one_side_at_a_time_get_their_diameter_to_a_tenth():
    woods = [model(drone_scan(seed, 0.4, 1000)) for seed in range(8)]
    paraboloid = np.pi * 0.2**2 * 20**2 / 18.7 / 2
    assert np.sqrt(np.mean([(dbh(wood).value - 40) ** 2 for wood in woods])) < 4
    assert all(abs(dbh(wood).value - 40) < 2 * dbh(wood).sd for wood in woods)
    assert np.sqrt(np.mean([(wood.volume[wood.order == 0].sum() / paraboloid - 1) ** 2 for wood in woods])) < 0.2


def test_a_sparse_stem_is_the_same_when_turned_and_thinned():
    xyz, rng = drone_scan(1, 0.4, 1000), np.random.default_rng(0)
    copies = [Rotation.from_euler("z", turn).apply(xyz[rng.random(len(xyz)) > 0.05]) for turn in range(5)]
    assert np.ptp([dbh(model(copy)).value for copy in copies]) < 2


@pytest.mark.parametrize("seed", range(6))
def test_a_sparse_column_of_foliage_gets_no_fitted_stem(seed):
    rng = np.random.default_rng(seed)
    turn, reach = rng.uniform(0, 2 * np.pi, 400), rng.uniform(0, 1.2, 400)
    tufts = np.c_[reach * np.cos(turn), reach * np.sin(turn), rng.uniform(0.3, 14, 400)]
    assert not StemLine.of(model(np.repeat(tufts, 8, axis=0) + rng.normal(0, 0.08, (3200, 3)))).is_fitted.any()


@pytest.mark.parametrize("seed", range(4))
def test_a_sparse_bole_that_forks_low_keeps_its_fit(seed):
    rng = np.random.default_rng(seed)
    turn, along = rng.uniform(0, 2 * np.pi, (2, 1000)), rng.random(1000)
    bole = np.c_[0.2 * np.cos(turn[0]), 0.2 * np.sin(turn[0]), 2 * along][:380]
    limb = (3 * along * np.exp(2.1j * rng.integers(3, size=1000))) + 0.11 * (1 - along) * np.exp(1j * turn[1])
    xyz = np.vstack([bole, np.c_[limb.real, limb.imag, 2 + 6 * along]])
    found = dbh(model(xyz + rng.normal(0, 0.02, xyz.shape)))
    assert (found.value, found.source) == (pytest.approx(40, abs=2), "fitted")
