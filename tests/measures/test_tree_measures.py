"""Measures of shapes whose answers can be worked out on paper."""

from dataclasses import astuple, replace

import networkx
import numpy as np
import pytest
import shapely

from arboris.clouds.frame import Frame
from arboris.geometry.hulls import convex_outline
from arboris.measures.branches import branch_table, find_crown_base, forks_below_breast_height, upper_crown_base
from arboris.measures.crown import alpha_volume, close_outline, measure_outline
from arboris.measures.stem import StemLine, ends_abruptly, measure_dbh, measure_lean, stem_profile
from arboris.measures.tree import Tree
from arboris.measures.volume import measure_volume
from arboris.wood.distance import distance_to_model
from arboris.wood.model import WoodModel


def cone(branches=(), axis=(0, 0, 1), fitted_from=0, length=10):
    """A cone of radius 0.2 with a node every metre; each branch is (trunk node, vector, radius)."""
    position = [*np.outer(range(length + 1), axis), *(np.multiply(at, axis) + to for at, to, _ in branches)]
    parent = [*range(-1, length), *(at for at, _, _ in branches)]
    radius = np.r_[np.linspace(0.2, 0, length + 1), [r for _, _, r in branches]]
    nodes = np.arange(len(parent))
    return WoodModel(
        np.array(position, float), np.array(parent), radius, 1 * (nodes >= fitted_from), nodes <= length, radius / 100
    )


def test_dbh_is_taken_along_a_leaning_stem():
    stem = StemLine.of(cone(axis=(-0.6, 0, 0.8)))
    assert astuple(measure_dbh(stem)) == pytest.approx((34.8, 0.348, "fitted"))
    assert measure_lean(stem, 4.0) == pytest.approx((36.8699, 270))
    profile = stem_profile(stem)
    assert profile["diameter_cm"] == pytest.approx(40 - 4 * profile["height_m"])


def test_a_dbh_far_from_any_fit_is_predicted_and_a_short_stem_has_none():
    assert measure_dbh(StemLine.of(cone(fitted_from=3))).source == "predicted"
    assert measure_dbh(StemLine.of(cone(length=1))) is None


def test_a_snag_is_told_from_a_whole_stem():
    snag = replace(cone(), radius=np.linspace(0.2, 0.15, 11))
    assert ends_abruptly(snag, StemLine.of(snag))
    assert not ends_abruptly(cone(), StemLine.of(cone()))


def test_a_snag_whose_model_wanders_sideways_is_still_blunt():
    position = np.array([[0, 0, z] for z in range(7)] + [[x, 0, 6.5] for x in range(1, 7)], float)
    is_fitted = np.arange(13) < 7
    radius = np.where(is_fitted, 0.2, 0.01)
    snag = WoodModel(position, np.arange(13) - 1, radius, is_fitted.astype(np.int8), np.ones(13, bool))
    assert ends_abruptly(snag, StemLine.of(snag))


def test_volumes():
    measures = measure_volume(Tree(frame=Frame(np.zeros(3))), cone([(5, (3, 0, 4), 0.05)]))
    assert measures.trunk_volume_m3 == pytest.approx(np.pi * 0.2**2 * 10 / 3)
    assert measures.branch_volume_m3 == pytest.approx(np.pi * 0.05**2 * 5)
    assert measure_volume(measures, cone(fitted_from=6)).volume_fitted_share == pytest.approx(0.5**3)
    assert measures.volume_sd_m3 == pytest.approx(0.02 * measures.volume_m3, rel=0.15)


def test_the_branch_table_and_graph():
    wood = cone([(5, (3, 0, 4), 0.05), (7, (0, -2, 0), 0.01)])
    table = branch_table(wood)
    assert table["length_m"] == pytest.approx([10, 5, 2])
    assert table["angle_deg"] == pytest.approx([0, 36.8699, 90])
    assert table["azimuth_deg"][1:] == pytest.approx([90, 180])
    assert table["base_diameter_cm"] == pytest.approx([40, 10, 2])
    assert table["parent_id"] == pytest.approx([np.nan, 1, 1], nan_ok=True)
    graph = wood.to_networkx()
    assert networkx.is_arborescence(graph)
    assert graph.size("length_m") == pytest.approx(17)


def test_the_crown_base_passes_over_stubs_and_a_lone_low_sprout():
    crown = [(at, (np.cos(k), np.sin(k), -0.5), 0.01) for at in (6, 7, 8, 9) for k in range(6)]
    assert find_crown_base(cone([(5, (0.15, 0, 0), 0.01), (2, (0.8, 0, 0), 0.01), *crown])) == (6, 5.5)
    assert find_crown_base(cone([(2, (2, 0, 5), 0.1), *crown]))[0] == 2
    assert find_crown_base(cone()) is None


def test_the_crown_base_moves_down_by_degrees_as_a_low_branch_gains_foliage():
    wood = cone([(at, (1, 0, 0), 0.01) for at in (2, 6, 7, 8, 9)])
    bases = [find_crown_base(wood, np.r_[np.zeros(11), low, 100, 100, 100, 100])[0] for low in range(0, 500, 5)]
    assert bases[0] == 6
    assert bases[-1] == 2
    assert np.diff(bases).max() <= 0
    assert np.diff(bases).min() > -(6 - 2) / 3


def test_in_leaf_the_crown_begins_at_the_first_live_branch():
    wood = cone([(at, (1, 0, 0), 0.01) for at in range(3, 10)])
    assert find_crown_base(wood)[0] == 3
    assert find_crown_base(wood, np.r_[np.zeros(11), 1, 0, 1, 90, 80, 60, 30])[0] == 6


def test_a_long_bare_stretch_above_the_crown_base_is_told():
    def whorls(*heights):
        return cone([(at, (1, 0, 0), 0.01) for at in heights])

    assert upper_crown_base(whorls(2, 3, 7, 8, 9), 2) == 7
    assert upper_crown_base(whorls(2, 3, 7, 8, 9), 7) is None
    assert upper_crown_base(whorls(2, 3, 4, 5, 6, 6, 9), 2) is None
    assert upper_crown_base(whorls(2), 2) is None
    assert upper_crown_base(whorls(2, 3, 5, 6, 8, 9), 2) is None
    assert upper_crown_base(cone([(2, (1, 0, 5), 0.1), (7, (1, 0, 0), 0.01), (8, (1, 0, 0), 0.01)]), 2) is None


def test_a_low_fork_is_told_from_a_low_branch():
    assert forks_below_breast_height(cone([(1, (1, 0, 6), 0.15)]))
    assert not forks_below_breast_height(cone([(1, (1, 0, 6), 0.15)]), breast_height=0.8)
    assert not forks_below_breast_height(cone([(1, (1, 0, 6), 0.03), (2, (1, 0, 6), 0.15)]))


def test_distance_to_the_wall_from_both_sides():
    assert distance_to_model(np.array([[0.3, 0, 5], [0, 0.06, 5]]), cone()) == pytest.approx([0.2, 0.04], abs=1e-3)


def test_the_crown_of_a_ball():
    cube = np.random.default_rng(0).uniform(-3, 3, (150_000, 3))
    ball = cube[np.linalg.norm(cube, axis=1) < 3]
    expected = (6, 6)
    assert measure_outline(convex_outline(ball)) == pytest.approx(expected, rel=0.02)
    assert alpha_volume(ball, 0.5) == pytest.approx(36 * np.pi, rel=0.06)


def test_alpha_decides_whether_the_gap_between_two_clumps_counts():
    cube = np.random.default_rng(0).uniform(0, 2, (40_000, 3))
    clumps = np.vstack([cube, cube + np.array([6, 0, 0])])
    assert alpha_volume(clumps, 0.5) == pytest.approx(16, rel=0.08)
    assert alpha_volume(clumps, 100) == pytest.approx(32, rel=0.05)


def test_points_on_a_line_have_no_crown():
    line = np.linspace([0.0, 0, 0], [1, 1, 1], 50)
    assert convex_outline(line) is None
    assert alpha_volume(line, 0.5) is None


@pytest.mark.parametrize("count", [300, 100_000])
def test_an_outline_follows_a_round_crown_and_a_stray_branch_adds_little(count):
    square = np.random.default_rng(0).uniform(-2, 2, (count, 3))
    disc = square[np.hypot(*square[:, :2].T) < 2]
    branch = np.linspace([2, 0, 0], [6, 0, 0], count // 20)
    area, with_branch = (
        shapely.Polygon(close_outline(xyz, convex_outline(xyz))).area for xyz in (disc, np.r_[disc, branch])
    )
    assert area == pytest.approx(4 * np.pi, rel=0.15 if count < 1000 else 0.04)
    assert with_branch < 1.2 * area < shapely.Polygon(convex_outline(np.r_[disc, branch])).area


def test_an_outline_spans_a_hole_in_the_crown_and_leaves_out_a_stray_tuft():
    grid = np.mgrid[-6:20:0.1, -6:6:0.1, 0:1].reshape(3, -1).T
    out = np.hypot(*grid[:, :2].T)
    xyz = grid[((out > 3) & (out < 6)) | (np.hypot(grid[:, 0] - 14, grid[:, 1]) < 0.8)]
    assert shapely.Polygon(close_outline(xyz, convex_outline(xyz))).area == pytest.approx(36 * np.pi, rel=0.06)
