"""Scans that end low, stems that crowd or lean, and things that are no trees."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import arboris
from arboris.errors import ArborisWarning
from arboris.flags import NOT_A_TREE, Flags
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import voxelize
from arboris.options.stand import StandOptions
from arboris.stand.built import find_built
from arboris.stand.grouping import _cut_where_thicker
from arboris.stand.impostors import mark_pieces_of_lianas
from arboris.stand.plot import segment_plot
from arboris.stand.sections import CELL, Section
from arboris.stand.single import isolate_tree
from arboris.stand.stems import Stem
from arboris.stand.tracks import STEP, Track
from scenes import Scene, ball, floor, pylon, tree_at, tube, wires


def segment(scene, **options):
    return segment_plot(scene.cloud, StandOptions(**options))


def sheet(corner, first, second, count):
    rng = np.random.default_rng(0)
    return corner + rng.random((count, 2)) @ np.array([first, second]) + rng.normal(0, 0.004, (count, 3))


def turned(xyz, degrees):
    return Rotation.from_euler("z", degrees, degrees=True).apply(xyz)


def assert_trees_at(scene, stand, places, within=0.1):
    counted = np.array([NOT_A_TREE not in Flags(tree.flags) for tree in stand.trees])
    apart = cdist(places, scene.feet(stand)[counted, :2])
    assert apart.shape == (len(places), len(places))
    assert apart.min(axis=1).max() < within


@pytest.mark.parametrize("ends", [(2.0, 2.0, 2.0), (2.2, 2.8, 3.6)], ids=["band", "phone"])
def test_a_scan_that_ends_low_gives_every_stem_and_no_shrub(ends):
    places = [[-2, -2], [2, -1], [0, 2]]
    trees = [tree_at(*place, height=16, dbh=dbh) for place, dbh in zip(places, (0.12, 0.3, 0.5), strict=True)]
    stems = [tree[tree[:, 2] < end] for tree, end in zip(trees, ends, strict=True)]
    scene = Scene(floor(), ball([2.5, 2.5, 0.9], [0.7, 0.7, 0.9], 4000), *stems)
    assert_trees_at(scene, segment(scene), places)


def test_bracken_does_not_hide_the_stems_of_a_low_scan():
    places, bracken = (
        [[-2, -2], [2, -1], [0, 2]],
        np.random.default_rng(0).uniform([-4, -4, 0.2], [4, 4, 1], (24000, 3)),
    )
    trees = np.vstack(
        [tree_at(*place, height=16, dbh=dbh) for place, dbh in zip(places, (0.12, 0.3, 0.6), strict=True)]
    )
    scene = Scene(floor(), bracken, trees[trees[:, 2] < 2])
    assert_trees_at(scene, segment(scene), places)


def test_the_stakes_of_a_young_tree_are_no_trees():
    stakes = [tube(*turned([0.4, 0, 0], turn)[:2], 2.1, 0.035) for turn in (0, 120, 240)]
    scene = Scene(floor(), tree_at(height=4, dbh=0.06), *stakes)
    with pytest.warns(ArborisWarning, match="3 of the stems"):
        assert_trees_at(scene, segment(scene), [[0, 0]])


@pytest.mark.parametrize(("height", "diameter"), [(2, 5), (5, 3.5)])
def test_the_butt_of_a_giant_is_one_tree(height, diameter):
    scene = Scene(floor(10), tube(0.3, 0, height, diameter / 2, 0.48 * diameter, spacing=0.04))
    stand = segment(scene)
    assert_trees_at(scene, stand, [[0.3, 0]], 0.2)
    assert scene.share(stand.tree_id == 1, 1) > 0.9


def test_a_stump_among_whole_trees_is_left_out_and_told_of():
    scene = Scene(floor(), tree_at(-2, 0), tube(2, 0, 2.2, 0.2, 0.18))
    with pytest.warns(ArborisWarning, match="1 of the stems seen at breast height got no row"):
        assert_trees_at(scene, segment(scene), [[-2, 0]])


def test_the_least_height_holds_for_whole_plants_that_are_the_highest():
    scene = Scene(floor(), tree_at(height=5, dbh=0.1))
    with pytest.warns(ArborisWarning, match="got no row"):
        assert not segment(scene, min_height=6).trees


@pytest.mark.parametrize("count", [5, 7])
def test_each_shoot_of_a_stool_is_a_tree(count):
    turns = np.arange(count) * 360 / count
    shoots = [turned(tree_at(0.25, seed=n, dbh=0.1, lean_deg=10, branches=4), turn) for n, turn in enumerate(turns)]
    scene = Scene(floor(), *shoots)
    assert_trees_at(scene, segment(scene), [turned([0.25, 0, 0], turn)[:2] for turn in turns])


def test_each_culm_of_a_bamboo_grove_is_a_tree():
    places = 0.6 * np.argwhere(np.ones((4, 4))) - 1 + np.random.default_rng(0).uniform(-0.1, 0.1, (16, 2))
    scene = Scene(
        floor(), *(tree_at(*place, seed=n, dbh=0.08, lean_deg=3, branches=0) for n, place in enumerate(places))
    )
    assert_trees_at(scene, segment(scene), places)


@pytest.mark.parametrize(("lean", "slope"), [(45, 0), (60, 0), (55, -0.6)])
def test_a_windthrown_tree_is_found_beside_the_one_it_hangs_in(lean, slope):
    thrown = tree_at(-3, 0, -3 * slope, height=10, dbh=0.3, lean_deg=lean)
    scene = Scene(floor(14, lambda x, y: slope * x), thrown, tree_at(3, 0.5, 3 * slope, 2, height=16, dbh=0.35))
    stand = segment(scene)
    assert_trees_at(scene, stand, [[-3, 0], [3, 0.5]], 0.15)
    assert scene.share(stand.tree_id == 1, 1) > 0.8


def test_a_track_is_cut_where_it_crosses_into_thicker_wood():
    def track(radii):
        return Track([Section(0, 0, STEP * step, 0, 0, radius, 9, 0.9) for step, radius in enumerate(radii)])

    tapering = np.linspace(0.1, 0.03, 14)
    assert len(_cut_where_thicker(track([*tapering, *[0.03] * 8]))) == 1
    lower, upper = _cut_where_thicker(track([*tapering, *np.linspace(0.08, 0.06, 8)]))
    assert abs(len(lower.sections) - 14) <= 1
    assert len(lower.sections) + len(upper.sections) == 22


def test_posts_and_a_house_are_no_trees_but_a_snag_is():
    snag = tree_at(-4, -4, height=18, dbh=0.3, lean_deg=2, branches=0)
    lamp = np.vstack([tube(0, -4, 7, 0.08), ball([0.5, -4, 7], [0.5, 0.1, 0.1], 300)])
    walls = sheet([-4, 4, 0], [8, 0, 0], [0, 0, 8], 20000), sheet([4, 4, 0], [0, 2, 0], [0, 0, 8], 5000)
    posts = lamp, tube(4, -4, 9, 0.1, 0.05), tube(4, 0, 3.5, 0.04)
    scene = Scene(floor(12), tree_at(-2, 0, height=11), snag[snag[:, 2] < 6], *posts, *walls)
    stand = segment(scene)
    assert_trees_at(scene, stand, [[-2, 0], [-4, -4]])
    assert len(stand.trees) == 5


def test_a_hanging_liana_is_no_tree_and_takes_no_crown():
    host, sapling = tree_at(height=16, dbh=0.35, leaves=1500), tree_at(-3, 2, seed=2, dbh=0.06)
    scene = Scene(floor(), host, sapling, tube(1.5, 0, 10, 0.025, sway=0.15, spacing=0.012))
    stand = segment(scene)
    assert_trees_at(scene, stand, [[0, 0], [-3, 2]])
    assert len(stand.trees) == 3
    assert scene.share(stand.tree_id == 2, 1) > 0.95


def test_the_foot_of_a_liana_that_goes_on_in_a_tree_is_no_tree():
    host, liana = tube(0, 0, 12, 0.2, 0.1), tube(0.55, 0, 8, 0.025, sway=0.3, spacing=0.012)
    crooked_sapling = tube(3, 0, 3.5, 0.025, sway=0.3, spacing=0.012)
    scene = Scene(host, liana, crooked_sapling)
    cells, owner = voxelize(scene.xyz, CELL), np.where((scene.part == 1) & (scene.xyz[:, 2] > 3.5), 0, scene.part)
    label = np.empty(len(cells.count), np.int64)
    label[cells.of_point] = owner
    stubs = [Stem([Section(x, 0, z, 0, 0, 0.05) for z in (0.7, 1.3)], []) for x in (0, 0.55, 3)]
    marked = mark_pieces_of_lianas(scene.xyz, cells, PointIndex(cells.centre), label, stubs)
    assert [stem.impostor for stem in marked] == [None, "a liana", None]


@pytest.mark.parametrize("lean", [4, 20])
def test_a_leaning_pole_is_no_tree_but_a_leaning_snag_is(lean):
    snag = tree_at(-4, -4, height=18, dbh=0.25, lean_deg=lean, branches=0)
    poles = tube(1, -4, 8, 0.12, 0.08, lean_deg=lean), tube(1, 3, 5, 0.06, lean_deg=lean)
    scene = Scene(floor(12, density=60), tree_at(-3, 2, height=11), snag[snag[:, 2] < 7], *poles)
    stand = segment(scene)
    assert_trees_at(scene, stand, [[-3, 2], [-4, -4]])
    assert len(stand.trees) == 4


def test_a_post_in_a_crown_is_no_tree_and_takes_none_of_it():
    tree, foliage = tree_at(height=12, dbh=0.35, branches=24), ball([0, 0, 9], [3, 3, 3], 12000)
    scene = Scene(floor(10, density=60), tree, foliage, tube(1.5, 0, 8, 0.09, 0.05))
    stand = segment(scene)
    assert_trees_at(scene, stand, [[0, 0]])
    assert scene.share(stand.tree_id == 2, 2) < 0.05


def test_a_dead_straight_stem_with_a_crown_of_its_own_is_a_tree():
    scene = Scene(floor(10, density=60), tube(0, 0, 8, 0.15), ball([0, 0, 8.5], [2, 2, 1.5], 6000))
    assert_trees_at(scene, segment(scene), [[0, 0]])


@pytest.mark.filterwarnings("ignore:.*got no row")
@pytest.mark.parametrize(("density", "bracket", "dbh"), [(300, 0.4, 0.3), (40, 0.3, 0.15), (20, 0.15, 0.1)])
def test_a_wall_with_pipes_has_no_stem_but_the_tree_before_it(density, bracket, dbh):
    wall = sheet([-6, 3, 0], [12, 0, 0], [0, 0, 10], 120 * density)
    pipes = [tube(x, 3 - bracket, 10, 0.05, spacing=min(density**-0.5, 0.08)) for x in (-4, 4)]
    tree = tree_at(0, 2.6, dbh=dbh)
    scene = Scene(floor(16, density=40), *(turned(part, 25) for part in (wall, *pipes, tree[tree[:, 1] < 2.95])))
    assert_trees_at(scene, segment(scene), [turned([0, 2.6, 0], 25)[:2]])


@pytest.mark.parametrize("wired", [False, True])
@pytest.mark.filterwarnings("ignore:.*got no row")
def test_a_pylon_without_a_class_is_no_tree_from_the_ground(wired):
    steel = np.vstack([pylon(18, 4, per_metre=60), *[wires(18, 4, length=20)] * wired])
    scene = Scene(floor(22, density=20), turned(steel, 25), tree_at(-7, 3, height=12, dbh=0.3, spacing=0.04))
    assert_trees_at(scene, segment(scene), [[-7, 3]])


@pytest.mark.parametrize("wired", [False, True])
@pytest.mark.parametrize("density", [15, 60])
def test_a_pylon_without_a_class_is_no_tree_from_the_air(density, wired):
    steel = np.vstack([pylon(30, 6, density / 10, noise=0.03), *[wires(30, 6, 36, 3, noise=0.03)] * wired])
    crown = ball([-12, 0, 12], [3, 3, 5], 30 * density)
    scene = Scene(floor(40, density=density, noise=0.03), turned(steel, 25), crown)
    assert_trees_at(scene, segment(scene), [[-12, 0]], 0.7)


def test_four_trees_in_a_square_and_a_hollow_giant_are_no_pylons():
    square = [[-4, -1], [-4, 1], [-2, -1], [-2, 1]]
    trees = [tree_at(*place, seed=n, height=12, branches=30, spacing=0.04) for n, place in enumerate(square)]
    giant = tube(3, 0, 16, 0.8, 0.5, sway=0.03, spacing=0.08, noise=0.03)
    scene = Scene(floor(12, density=40), *trees, giant)
    assert_trees_at(scene, segment(scene), [*square, [3, 0]], 0.2)


def test_classes_are_believed_only_where_they_fit_their_meaning():
    crown, other_crown = ball([0, 0, 10], [3, 3, 4], 2000), ball([0, 10, 10], [3, 3, 4], 2000, 1)
    roof, wire = sheet([8, 0, 5], [8, 0, 0], [0, 5, 2], 800), sheet([-20, -8, 20], [40, 0, 0], [0, 0, 0], 300)
    parts = crown, other_crown, roof, wire, ball([0, -8, 10], [1, 1, 10], 400)
    xyz, part = np.vstack(parts), np.repeat(np.arange(5), list(map(len, parts)))
    assert (find_built(xyz, np.array([5, 5, 6, 14, 15])[part]) == (part > 1)).all()
    for misused in (6, 14, 15):
        assert not find_built(xyz, np.array([5, misused, 1, 1, 1])[part]).any()
        assert not find_built(crown, np.where(np.arange(len(crown)) % 30, 5, misused)).any()


def test_a_classed_pylon_gets_no_row():
    pylon, wire = tree_at(3, 0, seed=2), sheet([3, -6, 10], [0, 12, 0], [0, 0, 0], 600)
    scene = Scene(floor(12), tree_at(-3, 0), pylon, wire, classification=[2, 5, 15, 14])
    assert_trees_at(scene, segment(scene), [[-3, 0]])


@pytest.mark.parametrize("lean", [45, 60, 75])
@pytest.mark.parametrize("spacing", [0.012, 0.025])
def test_a_leaning_limb_keeps_its_points_and_its_foot(lean, spacing):
    rng, axis = np.random.default_rng(lean), np.array([np.sin(np.radians(lean)), 0, np.cos(np.radians(lean))])
    twigs = [
        along * axis + rng.uniform(0, 0.5, (int(0.5 / spacing), 1)) * Rotation.random(random_state=rng).apply([1, 0, 0])
        for along in rng.uniform(0.1, 3.8, 70)
    ]
    scene = Scene(tree_at(height=4, dbh=0.05, lean_deg=lean, branches=30, spacing=spacing), *twigs)
    stand = isolate_tree(scene.cloud)
    assert np.mean(stand.tree_id == 1) > 0.98
    assert scene.feet(stand)[0] == pytest.approx([0, 0, 0], abs=0.15)


def lattice_guard():
    return np.vstack([tube(0.3 * np.cos(turn), 0.3 * np.sin(turn), 1.7, 0.008) for turn in np.arange(12) * np.pi / 6])


def low_branches():
    rng = np.random.default_rng(0)
    turn, z = np.repeat(rng.uniform([0, 0.3], [2 * np.pi, 3], (80, 2)), 150, axis=0).T
    reach = rng.uniform(0.1, 1.3, len(z))
    return np.c_[reach * np.cos(turn), reach * np.sin(turn), z - 0.15 * reach] + rng.normal(0, 0.02, (len(z), 3))


def pond():
    """Water returns nothing but the mirror image of the tree."""
    ground, image = floor(10), tree_at() * [1, 1, -1]
    return np.vstack([ground[np.hypot(ground[:, 0] - 3, ground[:, 1]) > 1.8], image[image[:, 2] < -1][::5]])


@pytest.mark.parametrize(
    "surroundings",
    [
        lambda: (floor(), lattice_guard()),
        lambda: (floor(), low_branches()),
        lambda: (floor() + np.array([0, 0, 0.03]), floor(seed=1) - [0, 0, 0.03]),
        lambda: (pond(),),
    ],
    ids=["guard", "low branches", "doubled floor", "water"],
)
@pytest.mark.filterwarnings("ignore::arboris.ArborisWarning")
def test_a_tree_keeps_its_measures_among(surroundings):
    stems = arboris.inventory(Scene(tree_at(), *surroundings()).cloud).stems
    (tree,) = (stem for stem in stems if stem["counted"])
    assert (tree["dbh_cm"], tree["height_m"]) == (pytest.approx(20, abs=0.6), pytest.approx(8, abs=0.15))


@pytest.mark.parametrize("seed", range(3))
def test_dense_ivy_is_no_second_tree(seed):
    rng = np.random.default_rng(seed)
    turn, away = rng.uniform(0, 2 * np.pi, 24_000), 0.1 + rng.uniform(0.02, 0.22, 24_000)
    ivy = np.c_[away * np.cos(turn), away * np.sin(turn), rng.uniform(0, 6, len(turn))]
    scene = Scene(floor(), tree_at(seed=seed, height=12, dbh=0.2, leaves=600, spacing=0.025), ivy)
    stand = segment_plot(scene.cloud, StandOptions())
    assert scene.feet(stand)[:, :2] == pytest.approx(np.zeros((1, 2)), abs=0.15)
