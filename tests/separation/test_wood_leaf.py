import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import synthetic
from arboris import Cloud, InputError
from arboris.errors import TreeError
from arboris.options.separation import SeparationOptions
from arboris.separation.wood_leaf import check_attributes, separate_wood

FOOT = np.zeros(3)


def separate(xyz, attributes=None, foot=FOOT, **options):
    return separate_wood(xyz, attributes or {}, foot, SeparationOptions(**options))


def joined(wood, leaves):
    return np.r_[wood, leaves], np.arange(len(wood) + len(leaves)) < len(wood)


@pytest.fixture(scope="module")
def leafy():
    tree = synthetic.grow_tree(1)
    return joined(synthetic.scan_wood(tree), synthetic.scan_leaves(tree))


@pytest.fixture(scope="module")
def found(leafy):
    return separate(leafy[0])


def test_broad_leaves_are_told_from_wood(leafy, found):
    xyz, is_wood = leafy
    assert found.in_leaf
    assert (found.is_wood == is_wood).mean() > 0.93
    assert found.is_wood[~is_wood].mean() < 0.05
    assert found.is_wood[is_wood & (np.hypot(xyz[:, 0], xyz[:, 1]) < 0.12) & (xyz[:, 2] < 6)].mean() > 0.99


def test_a_finely_scanned_sapling_is_in_leaf_and_keeps_its_twigs():
    tree = synthetic.grow_tree(2, height=2.5, dbh=0.03)
    wood = synthetic.scan_wood(tree, spacing=0.003, noise=0.001)
    xyz, is_wood = joined(wood, synthetic.scan_leaves(tree, count=150, spacing=0.003))
    result = separate(xyz)
    assert result.in_leaf
    assert result.is_wood[is_wood & (np.hypot(xyz[:, 0], xyz[:, 1]) > 0.06)].mean() > 0.8
    assert result.is_wood[~is_wood].mean() < 0.03


def test_tufts_of_needles_in_a_coarse_scan():
    tree, rng = synthetic.grow_tree(3, height=20, dbh=0.4, branches=24), np.random.default_rng(0)
    tufts = np.repeat(tree.end[(tree.order == 2) & (tree.end_radius < 0.004)], 40, axis=0)
    xyz, is_wood = joined(synthetic.scan_wood(tree, spacing=0.04, noise=0.005), tufts + rng.normal(0, 0.1, tufts.shape))
    result = separate(xyz)
    assert (result.is_wood == is_wood).mean() > 0.9
    assert result.is_wood[xyz[:, 2] < 9].mean() > 0.995


@pytest.mark.parametrize(("seed", "spacing", "noise"), [(0, 0.006, 0.001), (1, 0.012, 0.002), (2, 0.025, 0.005)])
def test_a_leafless_tree_keeps_every_twig(seed, spacing, noise):
    result = separate(synthetic.scan_wood(synthetic.grow_tree(seed, fork=seed == 1), spacing=spacing, noise=noise))
    assert result.is_wood.all() and not result.in_leaf


def test_order_and_place_do_not_matter(leafy, found):
    order, shift = np.random.default_rng(0).permutation(len(leafy[0])), np.array([812.3, -77.7, 240.1])
    assert (separate(leafy[0][order] + shift, foot=shift).is_wood == found.is_wood[order]).mean() > 0.999


def test_turning_the_tree_changes_little(leafy, found):
    turned = Rotation.from_euler("z", 37, degrees=True).apply(leafy[0])
    assert (separate(turned).is_wood == found.is_wood).mean() > 0.96


def test_the_leaf_state_can_be_given(leafy, found):
    assert separate(leafy[0], leaf_state="off").is_wood.all()
    assert np.array_equal(separate(leafy[0], leaf_state="on").is_wood, found.is_wood)


@pytest.mark.parametrize("state", ["auto", "on"])
@pytest.mark.parametrize("extent", [(0, 0, 0), (0, 0, 5), (3, 3, 0), (300, 300, 30)])
@pytest.mark.parametrize("count", [1, 99, 150])
def test_degenerate_clouds_get_a_label_for_each_point(extent, count, state):
    xyz = np.random.default_rng(0).random((count, 3)) * extent
    with np.errstate(invalid="raise", divide="raise"):
        assert separate(xyz, leaf_state=state).is_wood.shape == (count,)


@pytest.mark.parametrize("bark", [30_000, -30_000])
def test_intensity_thresholds_are_found_whichever_is_brighter(leafy, bark):
    xyz, is_wood = leafy
    intensity = 40_000 + bark * is_wood + np.random.default_rng(0).normal(0, 6000, len(xyz))
    intensity[::500], intensity[1::700] = 1e7, np.nan
    assert (separate(xyz, {"intensity": intensity}, separation="intensity").is_wood == is_wood).mean() > 0.99


def test_intensity_that_means_nothing_is_refused(leafy):
    intensity = np.random.default_rng(0).integers(0, 255, len(leafy[0]), np.uint8)
    with pytest.raises(TreeError, match="intensity does not tell"):
        separate(leafy[0], {"intensity": intensity}, separation="intensity")


def test_points_between_given_thresholds_follow_their_neighbours():
    xyz = np.c_[np.zeros((12, 2)), np.r_[0:6, 20:26]]
    values = {"intensity": np.array([9, 8, 4, 9, 9, 9, 1, 2, 6, 1, 1, 1], np.uint16)}
    bright = separate(xyz, values, separation="intensity", wood_intensity=8, leaf_intensity=2).is_wood
    dark = separate(xyz, values, separation="intensity", wood_intensity=2, leaf_intensity=8).is_wood
    assert bright.tolist() == (~dark).tolist() == [True] * 6 + [False] * 6


def test_own_labels_replace_ours():
    labels = {"my_class": np.array([5, 2, 5])}
    result = separate(np.eye(3), labels, wood_attribute="My Class", wood_value=5)
    assert result.is_wood.tolist() == [True, False, True] and result.in_leaf
    with pytest.raises(TreeError, match="no point is labelled"):
        separate(np.eye(3), labels, wood_attribute="my_class")


@pytest.mark.parametrize(
    ("attributes", "options", "message"),
    [
        ({"label": [0, 1, 1]}, {"wood_attribute": "lable"}, "no attribute 'lable' .it has label"),
        ({"label": [2, 3, 3]}, {"wood_attribute": "label"}, "never 1, only 2, 3; .* --wood-value"),
        ({"label": np.eye(3)}, {"wood_attribute": "label"}, "several numbers"),
        ({}, {"separation": "intensity"}, "no attribute 'intensity'"),
        ({"intensity": [0, 0, 0]}, {"separation": "intensity"}, "same intensity"),
        (
            {"intensity": [10, 20, 900]},
            {"separation": "intensity", "wood_intensity": 0.6, "leaf_intensity": 0.4},
            "runs from 10 to 900",
        ),
    ],
)
def test_unusable_attributes_are_named(attributes, options, message):
    with pytest.raises(InputError, match=f"oak: .*{message}"):
        check_attributes(Cloud.from_points(np.eye(3), "oak", **attributes), SeparationOptions(**options))
