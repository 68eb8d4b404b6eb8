from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from arboris.geometry.cylinders import RADIUS, SCATTER, Z
from arboris.measures.branches import find_crown_base
from arboris.measures.stem import StemLine, measure_dbh
from arboris.measures.volume import volume_sd
from arboris.options.wood import FittedOptions
from arboris.wood.fitted import model_fitted
from arboris.wood.fitted.sections import EVIDENCE, SECTION_FIELDS
from arboris.wood.fitted.skeleton import FittedSkeleton
from arboris.wood.fitted.stoutness import are_credible
from arboris.wood.fitted.sway import wind_blur
from arboris.wood.model import RadiusSource
from arboris.wood.scan import TreeScan
from synthetic import grow_tree, scan_leaves, scan_wood

TREE = grow_tree(3)
POINTS = scan_wood(TREE)


def model(xyz, is_wood=None, foot=(0.0, 0.0, 0.0), **options):
    is_wood = np.ones(len(xyz), bool) if is_wood is None else is_wood
    return model_fitted(TreeScan(xyz, is_wood, np.array(foot)), FittedOptions(**options))


def dbh(wood):
    return measure_dbh(StemLine.of(wood))


@pytest.mark.parametrize("seed", range(6))
def test_volume_and_dbh_are_right_within_their_stated_error(seed):
    tree = grow_tree(seed, height=6 + 2 * seed, dbh=0.1 + 0.06 * seed, lean_deg=5 * seed, fork=seed % 2)
    wood = model(scan_wood(tree, seed, spacing=0.01 + 0.002 * seed))
    assert abs(wood.volume.sum() - tree.volumes.sum()) < min(2 * volume_sd(wood), 0.08 * tree.volumes.sum())
    assert abs(dbh(wood).value - 100 * tree.dbh) < min(2 * dbh(wood).sd, 0.3)


def test_a_stem_seen_from_one_side_is_right_but_less_sure():
    one_side, all_round = dbh(model(scan_wood(TREE, azimuths=[0]))), dbh(model(POINTS))
    assert one_side.value == pytest.approx(20, abs=0.5)
    assert one_side.sd > 1.5 * all_round.sd


def test_a_hidden_stretch_is_bridged_and_called_inferred():
    wood = model(POINTS[np.abs(POINTS[:, 2] - 1.4) > 1])
    assert dbh(wood).source == "predicted"
    assert dbh(wood).value == pytest.approx(20, abs=0.7)
    assert wood.volume.sum() == pytest.approx(TREE.volumes.sum(), rel=0.06)


def test_no_branch_runs_through_empty_air():
    wood = model(POINTS)
    middle = (wood.start + wood.position) / 2
    assert (KDTree(POINTS).query(middle)[0] - wood.radius).max() < 0.1


@pytest.mark.parametrize("twig_mm", [2, 6])
def test_tips_end_at_the_twig_size_and_are_inferred(twig_mm):
    wood = model(POINTS, twig_diameter_mm=twig_mm)
    tips = np.setdiff1d(np.arange(len(wood.parent)), wood.parent)
    assert twig_mm <= 2000 * np.median(wood.radius[tips]) < twig_mm + 0.5
    assert (wood.radius_source[tips] == RadiusSource.INFERRED).all()


@pytest.mark.parametrize("mistaken", [0, 0.5])
def test_foliage_adds_no_wood_even_where_it_is_taken_for_wood(mistaken):
    leaves = scan_leaves(TREE, count=3000)
    is_wood = np.r_[np.ones(len(POINTS), bool), np.arange(len(leaves)) < mistaken * len(leaves)]
    assert model(np.vstack([POINTS, leaves]), is_wood).volume.sum() == pytest.approx(TREE.volumes.sum(), rel=0.08)


def test_a_thicket_round_the_stem_is_not_taken_for_it():
    rng = np.random.default_rng(0)
    turn, reach = rng.uniform(0, 2 * np.pi, 30_000), rng.normal(0.6, 0.12, 30_000)
    thicket = np.c_[reach * np.cos(turn), reach * np.sin(turn), rng.uniform(0, 3, 30_000)]
    assert dbh(model(np.vstack([POINTS, thicket]))).value == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_a_thin_stem_in_needles_is_not_taken_for_the_side_of_a_thick_one(seed):
    rng = np.random.default_rng(seed)
    stem = scan_wood(grow_tree(seed, dbh=0.08), seed, spacing=0.025, noise=0.008)
    needles = rng.choice(stem, len(stem) // 3) + rng.normal(0, 0.05, (len(stem) // 3, 3))
    assert dbh(model(np.vstack([stem, needles]))).value == pytest.approx(8, abs=1)


def test_a_known_bias_of_the_scanner_is_taken_off():
    swollen = scan_wood(replace(TREE, start_radius=TREE.start_radius + 0.012, end_radius=TREE.end_radius + 0.012))
    wood = model(swollen, diameter_bias_cm=2.4)
    assert dbh(wood).value == pytest.approx(20, abs=0.2)
    assert wood.volume.sum() == pytest.approx(TREE.volumes.sum(), rel=0.08)


def test_a_branch_joins_the_trunk_where_that_is_hidden():
    trunk_hidden = (np.hypot(*POINTS[:, :2].T) < 0.2) & (np.abs(POINTS[:, 2] - TREE.crown_base) < 0.8)
    assert find_crown_base(model(POINTS[~trunk_hidden]))[0] == pytest.approx(TREE.crown_base, abs=0.3)


def test_a_shifted_shuffled_or_doubled_cloud_gives_the_same_model():
    wood, shift = model(POINTS), np.array([128.0, -64, 32])
    shuffled = np.random.default_rng(0).permutation(POINTS)
    for other in (model(POINTS + shift, foot=shift), model(shuffled), model(np.repeat(POINTS, 2, axis=0))):
        assert other.volume.sum() == pytest.approx(wood.volume.sum(), rel=1e-4)


@pytest.mark.parametrize("degrees", [37, 90, 200])
def test_a_turned_cloud_gives_the_same_measures(degrees):
    wood, turned = model(POINTS), model(Rotation.from_euler("z", degrees, degrees=True).apply(POINTS))
    assert turned.volume.sum() == pytest.approx(wood.volume.sum(), rel=0.02)
    assert dbh(turned).value == pytest.approx(dbh(wood).value, abs=0.1)


def test_a_hidden_butt_is_inferred_and_makes_the_volume_less_sure():
    wood = model(POINTS[POINTS[:, 2] > 3])
    butt = (wood.order == 0) & (wood.position[:, 2] < 2.9)
    assert wood.length[butt].sum() > 2.5
    assert (wood.radius_source[butt] == RadiusSource.INFERRED).all()
    assert wood.volume.sum() == pytest.approx(TREE.volumes.sum(), rel=0.06)
    assert volume_sd(wood) > 2 * volume_sd(model(POINTS))


@pytest.mark.parametrize(("true_dbh", "top"), [(0.5, 1.6), (2.0, 5.0)])
def test_a_stem_too_stout_for_its_height_is_fitted(true_dbh, top):
    xyz = scan_wood(grow_tree(3, height=25, dbh=true_dbh, branches=0), spacing=0.03)
    found = dbh(model(xyz[xyz[:, 2] < top]))
    assert found.source == "fitted"
    assert found.value == pytest.approx(100 * true_dbh, rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_the_flaring_butt_of_a_giant_has_a_straight_axis(seed):
    def radius(height):
        return 1.9 + 0.6 * np.exp(-height / 0.9)

    rng = np.random.default_rng(seed)
    angle, z = rng.uniform(0, 2 * np.pi, 40_000), rng.uniform(0, 5, 40_000)
    across = radius(z) * (1 + 0.02 * np.cos(2 * angle)) + rng.normal(0, 0.01, len(z))
    wood = model(np.column_stack([across * np.cos(angle), across * np.sin(angle), z]))
    axis = wood.position[wood.order == 0]
    assert np.linalg.norm(np.diff(axis, axis=0), axis=1).sum() < 1.05 * np.ptp(axis[:, 2])
    assert dbh(wood).value == pytest.approx(200 * radius(1.3), rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_short_stout_limb_is_measured_though_the_scanner_s_noise_blurs_its_wall(seed):
    rng, radius, count = np.random.default_rng(seed), 0.035, 500
    turn, along = rng.uniform(0, 2 * np.pi, count), rng.uniform(0.1, 1.5, count)
    stub = np.c_[along, radius * np.cos(turn), 2 + radius * np.sin(turn)] + rng.normal(0, 0.0035, (count, 3))
    wood = model(np.r_[scan_wood(TREE, seed, spacing=0.02), stub])
    on_stub = (np.abs(wood.position[:, 2] - 2) < 0.1) & (wood.position[:, 0] > 0.3)
    assert wood.volume[on_stub].sum() == pytest.approx(np.pi * radius**2 * wood.length[on_stub].sum(), rel=0.3)
    assert wood.length[on_stub].sum() > 1


@pytest.mark.parametrize(("sway", "expected"), [(0, 0), (0.008, 0.008)])
def test_wind_shows_in_a_crown_that_holds_nearly_all_the_sections(sway, expected):
    section = np.zeros((200, SECTION_FIELDS))
    section[:, Z], section[:, RADIUS] = np.r_[np.linspace(1, 5, 10), np.linspace(14, 18, 190)], 0.05
    section[:, SCATTER] = np.hypot(0.002, sway * (section[:, Z] / 17) ** 2)
    assert wind_blur(section, 0.0, np.array([17.0])) == pytest.approx([expected], abs=0.001)


def test_wood_below_its_foot_shows_no_wind():
    section = np.full((30, SECTION_FIELDS), 0.01)
    section[:, Z] = np.linspace(-3, 1, 30)
    assert not wind_blur(section, 0.0, section[:, Z]).any()


@pytest.mark.parametrize(("sway", "is_credible"), [(0, True), (0.008, False)])
def test_evidence_speaks_for_too_stout_a_section_only_in_still_air(sway, is_credible):
    section = np.zeros((40, SECTION_FIELDS))
    section[:, Z], section[:, RADIUS], section[:, EVIDENCE] = np.linspace(1, 17, 40), 0.04, 60
    section[:, SCATTER] = np.hypot(0.004, sway * (section[:, Z] / 12) ** 2)
    nothing = np.zeros(40)
    tree = FittedSkeleton.at_foot(np.zeros(3), 0.1).extended(section[:, :3], np.arange(40), *[nothing] * 3, section)
    assert are_credible(section[-1:], 0.02, tree).tolist() == [is_credible]
