import numpy as np
import pytest
from scipy.spatial.distance import cdist

from arboris.errors import ArborisWarning, InputError
from arboris.options.stand import StandOptions
from arboris.stand import stand as classes
from arboris.stand.doubts import TOP_CONTESTED
from arboris.stand.given import has_no_tree
from arboris.stand.plot import segment_plot
from arboris.stand.stand import CUT_BY_EDGE
from arboris.work import Work
from scenes import Scene, ball, floor, tree_at
from synthetic import GROUND, SHRUB, STRAY, make_plot


def segment(scene, **options):
    return segment_plot(scene.cloud, StandOptions(**options))


@pytest.fixture(scope="module")
def plot():
    return make_plot(3, side=2, slope=0.4, in_leaf=True, spacing=0.03)


@pytest.fixture(scope="module")
def found(plot):
    scene = Scene(plot.xyz)
    return scene, segment(scene)


def overlaps(true_id, found_id):
    """Each true tree's intersection over union with the found tree that holds most of it."""
    masks = [true_id == number for number in range(1, true_id.max() + 1)]
    others = [found_id == np.bincount(found_id[mask]).argmax() for mask in masks]
    return np.array([(a & b).sum() / (a | b).sum() for a, b in zip(masks, others, strict=True)])


def test_every_tree_is_found_once_with_its_own_points(plot, found):
    scene, stand = found
    apart = cdist(plot.feet, scene.feet(stand))
    assert apart.shape == (4, 4)
    assert apart.min(axis=1).max() < 0.06
    heights = np.array(scene.heights(stand))[apart.argmin(axis=1)]
    assert heights == pytest.approx([tree.height for tree in plot.trees], abs=0.2)
    assert overlaps(plot.tree_id, stand.tree_id).min() > 0.9
    assert all(not tree.flags and tree.stem_seen for tree in stand.trees)


def test_ground_shrubs_and_strays_belong_to_no_tree(plot, found):
    stand = found[1]
    assert np.mean((stand.classification == classes.GROUND) == (plot.kind == GROUND)) > 0.99
    assert np.mean(stand.tree_id[plot.kind == SHRUB] > 0) < 0.08
    assert np.mean(stand.classification[plot.kind == STRAY] == classes.NOISE) > 0.7
    assert np.mean(stand.classification[plot.kind != STRAY] == classes.NOISE) < 1e-4


def test_order_and_workers_change_nothing(plot, found):
    order = np.random.default_rng(0).permutation(len(plot.xyz))
    stand = segment_plot(Scene(plot.xyz[order]).cloud, StandOptions(), Work(2))
    assert np.array_equal(stand.tree_id, found[1].tree_id[order])


def test_a_turned_plot_on_the_map_has_the_same_trees(plot, found):
    turn = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
    stand = segment(Scene(plot.xyz @ turn + [450000.3, 5400000.7, 900]))
    assert len(stand.trees) == 4
    assert overlaps(found[1].tree_id, stand.tree_id).min() > 0.95


def test_far_strays_and_a_flock_change_no_tree(plot, found):
    scene = Scene(plot.xyz, [[5, 5, 900]], [[-40000, 70000, 3]], ball([6, 6, 200], [2, 2, 2], 400))
    stand = segment(scene)
    assert (stand.classification[scene.part > 0] == classes.NOISE).all()
    assert stand.terrain.z.size < 2000
    assert scene.heights(stand) == pytest.approx(found[0].heights(found[1]), abs=0.03)


def test_a_plot_without_ground_stands_on_its_stems(plot):
    scene = Scene(plot.xyz[plot.tree_id > 0])
    stand = segment(scene)
    assert not (stand.classification == classes.GROUND).any()
    assert len(stand.trees) == 4
    assert cdist(plot.feet, scene.feet(stand)).min(axis=1).max() < 0.08


def test_a_drone_s_few_noisy_points_show_the_stems(plot):
    rng = np.random.default_rng(0)
    kept = rng.random(len(plot.xyz)) < 0.12
    scene = Scene(plot.xyz[kept] + rng.normal(0, 0.025, (kept.sum(), 3)))
    stand = segment(scene)
    assert [tree.stem_seen for tree in stand.trees] == [True] * 4
    assert overlaps(plot.tree_id[kept], stand.tree_id).min() > 0.85


@pytest.mark.parametrize(
    "tree",
    [
        {"lean_deg": 30},
        {"fork": True, "height": 12, "dbh": 0.35},
        {"azimuths": (40,)},
        {"azimuths": (200,), "height": 25, "dbh": 0.9, "spacing": 0.05},
        {"height": 30, "dbh": 1.8, "spacing": 0.07, "branches": 6},
        {"noise": 0.03},
        {"height": 4, "dbh": 0.04, "spacing": 0.012},
    ],
    ids=["leaning", "forked", "one-sided", "thick-one-sided", "giant", "noisy", "sapling"],
)
def test_a_stem_is_found_once(tree):
    scene = Scene(floor(14, density=60), tree_at(**tree))
    stand = segment(scene)
    assert len(stand.trees) == 1
    assert np.linalg.norm(scene.feet(stand)[0]) < 0.1
    assert scene.share(stand.tree_id == 1, 1) > 0.96


def test_a_stem_is_found_inside_a_shrub_and_leaves_it_out():
    scene = Scene(floor(), tree_at(), ball([0.2, 0, 1], [1.3, 1.3, 1], 12000))
    stand = segment(scene)
    assert len(stand.trees) == 1
    assert np.linalg.norm(scene.feet(stand)[0]) < 0.08
    assert scene.share(stand.tree_id > 0, 2) < 0.1


@pytest.mark.parametrize("apart", [0.35, 0.7])
def test_close_stems_are_two_trees(apart):
    scene = Scene(floor(), tree_at(), tree_at(apart, seed=2, height=9, lean_deg=3))
    assert scene.feet(segment(scene)) == pytest.approx(np.array([[0, 0, 0], [apart, 0, 0]]), abs=0.07)


def test_a_short_trunk_carries_its_crown():
    trunk = tree_at(branches=0)
    scene = Scene(floor(), trunk[trunk[:, 2] < 1.4], ball([0, 0, 2.8], [1.8, 1.8, 1.5], 30000))
    stand = segment(scene)
    assert [tree.stem_seen for tree in stand.trees] == [True]
    assert scene.share(stand.tree_id == 1, 2) > 0.99


def test_a_small_tree_does_not_inherit_its_neighbour_s_top():
    big, small = tree_at(height=16, dbh=0.4, leaves=3000), tree_at(1.6, seed=2, height=9, dbh=0.12, leaves=800)
    scene = Scene(floor(12), big, small)
    assert scene.heights(segment(scene)) == pytest.approx([big[:, 2].max(), small[:, 2].max()], abs=0.6)


def test_a_tree_keeps_the_crown_that_hides_its_stem():
    stem = tree_at(2.4, seed=2, height=14, dbh=0.24, branches=0)
    crowns = ball([0, 0, 11], [1.5, 1.5, 5], 15000), ball([2.4, 0, 10], [1.3, 1.3, 4], 6000, seed=1)
    scene = Scene(floor(12), tree_at(height=16, dbh=0.3), stem[stem[:, 2] < 6], *crowns)
    stand = segment(scene)
    assert scene.heights(stand) == pytest.approx([16, 14], abs=0.4)
    assert scene.share(stand.tree_id == 2, 4) > 0.8


def test_a_sparse_top_is_kept():
    rng = np.random.default_rng(0)
    top = np.c_[rng.normal(0, 0.15, (12, 2)), np.linspace(8, 12, 12)]
    scene = Scene(floor(), tree_at(), top)
    assert scene.heights(segment(scene)) == pytest.approx([12], abs=0.03)


def test_only_the_cut_tree_is_marked_and_a_crown_from_outside_is_nobody_s():
    parts = floor(14), tree_at(leaves=800), tree_at(6.5, -3, leaves=800), tree_at(-7.6, 0, height=20, dbh=0.4)
    scene = Scene(*(part[np.abs(part[:, 0]) < 7] for part in parts))
    stand = segment(scene)
    assert [tree.flags for tree in stand.trees] == [(), (CUT_BY_EDGE,)]
    assert scene.share(stand.tree_id > 0, 3) < 0.05


def test_plants_under_the_least_height_are_no_trees():
    scene = Scene(floor(), tree_at(-2), tree_at(2, height=5, dbh=0.1))
    assert len(segment(scene).trees) == 2
    assert scene.heights(segment(scene, min_height=6)) == pytest.approx([8], abs=0.1)


def test_the_file_s_ground_class_is_used_unless_refused():
    scene = Scene(floor() - [0, 0, 0.2], floor(seed=1), tree_at(), classification=[1, 2, 1])
    assert scene.feet(segment(scene))[0, 2] == pytest.approx(0, abs=0.01)
    assert scene.feet(segment(scene, ground="cloth"))[0, 2] == pytest.approx(-0.2, abs=0.02)
    assert not (segment(scene, ground="none").classification == classes.GROUND).any()


def test_a_class_2_that_is_not_ground_is_set_aside():
    tree = tree_at()
    scene = Scene(floor(), tree[tree[:, 2] < 5], tree[tree[:, 2] >= 5], classification=[0, 1, 2])
    with pytest.warns(ArborisWarning, match="class 2"):
        assert scene.heights(segment(scene)) == pytest.approx([8], abs=0.1)


def test_asking_for_a_missing_ground_class_is_an_error():
    with pytest.raises(InputError, match="no points of class 2"):
        segment(Scene(floor()), ground="file")


def test_the_user_s_ids_replace_ours():
    scene = Scene(floor(), tree_at(-2), tree_at(2, height=2.5, dbh=0.05), tree_at(0, 2), treeid=[0, 70, 8, 1.79e308])
    stand = segment(scene, tree_id_field="treeID")
    assert [tree.given_id for tree in stand.trees] == [8, 70]
    assert scene.feet(stand) == pytest.approx(np.array([[2, 0, 0], [-2, 0, 0]]), abs=0.04)
    assert scene.share(stand.tree_id == 2, 1) > 0.98
    assert scene.share(stand.tree_id > 0, 3) == 0


@pytest.mark.parametrize(
    ("field", "words"), [("tree", "its attributes are range, zero"), ("range", "whole"), ("zero", "whole")]
)
def test_an_attribute_without_ids_is_refused(field, words):
    with pytest.raises(InputError, match=words):
        segment(Scene(floor(), range=[1.5], zero=[0]), tree_id_field=field)


@pytest.mark.parametrize(
    "xyz",
    [floor(), np.zeros((1, 3)), np.zeros((50, 3)), np.outer(np.arange(200), [0.1, 0, 0]), floor(density=0.1)],
    ids=["bare ground", "one point", "one place", "a line", "six points"],
)
def test_a_scan_without_trees_has_none(xyz):
    stand = segment(Scene(xyz))
    assert not stand.trees
    assert len(stand.tree_id) == len(stand.classification) == len(xyz)


def test_two_plots_far_apart_are_both_measured():
    far = np.array([900, 200, 150])
    slope = floor(shape=lambda x, y: 0.3 * x)
    scene = Scene(slope, tree_at(), slope + far, tree_at(*far))
    assert scene.feet(segment(scene)) == pytest.approx(np.array([[0, 0, 0], far]), abs=0.06)


def test_a_broken_stem_does_not_take_the_crown_over_it():
    snag = tree_at(1.8, seed=2, height=14, dbh=0.25, branches=0)
    crown = ball([0, 0, 11.5], [3, 3, 3.5], 12000)
    scene = Scene(floor(12), tree_at(height=15, dbh=0.35), snag[snag[:, 2] < 7], crown)
    assert scene.heights(segment(scene)) == pytest.approx([15, 7], abs=0.3)


def test_a_stemless_fir_that_touches_a_tree_is_not_part_of_it():
    rng = np.random.default_rng(0)
    z = 6 * (1 - rng.random(30000) ** (1 / 3))
    turn, out = rng.uniform(0, 2 * np.pi, len(z)), 0.25 * (6 - z) * rng.random(len(z))
    scene = Scene(
        floor(12), tree_at(height=9, leaves=800), np.c_[1.6 + out * np.cos(turn), out * np.sin(turn), z + 0.2]
    )
    stand = segment(scene)
    assert scene.share(stand.tree_id == 1, 1) > 0.9
    assert np.mean(stand.tree_id[scene.part == 2][z > 3] == 1) < 0.1


def test_a_hidden_butt_and_a_top_inside_another_crown_are_noted():
    stem = tree_at(1.5, seed=2, height=12, dbh=0.2, branches=0)
    parts = tree_at(height=18, dbh=0.4), stem[(stem[:, 2] > 3.5) & (stem[:, 2] < 9)]
    stand = segment(Scene(floor(12), *parts, ball([0, 0, 13], [3.5, 3.5, 5], 60000)))
    assert not stand.trees[0].flags
    assert stand.trees[1].flags[0].code == "stem_hidden"
    assert stand.trees[1].flags[1] == TOP_CONTESTED


def test_a_tree_of_many_upright_limbs_is_one_tree():
    trunk, limbs = tree_at(height=12, dbh=0.5, branches=0), []
    for number, turn in enumerate(np.arange(6) * np.pi / 3):
        about_z = np.array([[np.cos(turn), np.sin(turn), 0], [-np.sin(turn), np.cos(turn), 0], [0, 0, 1]])
        limbs.append(tree_at(0.1, 0, 2.6, number, height=10, dbh=0.18, lean_deg=12 + 3 * number) @ about_z)
    scene = Scene(floor(16, density=60), trunk[trunk[:, 2] < 2.8], *limbs)
    stand = segment(scene)
    assert scene.feet(stand) == pytest.approx(np.zeros((1, 3)), abs=0.06)
    assert np.mean(stand.tree_id[scene.part > 0] == 1) > 0.98


def test_only_a_cloud_without_any_id_has_no_tree():
    """A tile without a tree is passed over. One with a bad id must not be, or its trees would be lost in silence."""
    ids = {"none": [0, -1], "bad": [1, 2.5]}
    cloud = Scene(floor(1), floor(1, seed=1), **ids).cloud
    assert [has_no_tree(cloud, field) for field in (*ids, None)] == [True, False, False]
