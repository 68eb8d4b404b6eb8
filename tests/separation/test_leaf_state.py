import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import arboris
import synthetic
from arboris.options.separation import SeparationOptions
from arboris.separation import leaf_state
from arboris.separation.leaf_state import Neighbours, find_leaf_state, leaf_odds
from arboris.separation.wood_leaf import separate_wood
from arboris.work import Work
from blades import scan_blade
from scenes import floor, tree_at

FINE, COARSE = 0.02, 0.1


def test_bare_twigs_that_a_drone_has_blurred_are_not_called_leaves():
    tree, rng = synthetic.grow_tree(3, height=20, dbh=0.4, branches=24), np.random.default_rng(0)
    twigs = np.repeat(tree.end[tree.order == 2], 8, axis=0)
    xyz = np.r_[synthetic.scan_wood(tree, spacing=0.08, noise=0.03), twigs + rng.normal(0, 0.2, twigs.shape)]
    found = separate_wood(xyz, {}, np.zeros(3), SeparationOptions())
    assert found.in_leaf is None
    assert found.is_wood[xyz[:, 2] < 9].mean() > 0.9
    assert separate_wood(xyz, {}, np.zeros(3), SeparationOptions(leaf_state="on")).in_leaf


@pytest.mark.parametrize("in_leaf", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_wind_poor_registration_turning_and_thinning_leave_the_state_alone(seed, in_leaf):
    tree, rng = synthetic.grow_tree(seed, fork=seed == 1), np.random.default_rng(seed)
    xyz = np.vstack([synthetic.scan_wood(tree, spacing=0.012), *[synthetic.scan_leaves(tree)] * in_leaf])
    station, up = rng.integers(4, size=len(xyz)), xyz[:, 2:] / xyz[:, 2].max()
    xyz = xyz + rng.normal(0, [0.03, 0.03, 0], (4, 3))[station] * up**2 + rng.normal(0, 0.007, (4, 3))[station]
    xyz = Rotation.from_euler("z", rng.uniform(0, 7)).apply(xyz[rng.random(len(xyz)) < rng.uniform(0.5, 1)])
    found = separate_wood(xyz, {}, np.zeros(3), SeparationOptions())
    assert (found.in_leaf, found.flags) == (in_leaf, ())


def test_the_odds_hardly_depend_on_the_order_or_the_place_of_the_points():
    xyz = tree_at(leaves=500)
    assert leaf_odds(xyz[::-1] + np.array([812.3, -77.7, 240.1])) == pytest.approx(leaf_odds(xyz), abs=0.3)


def state_among(monkeypatch, own, others, grain=FINE, distance=4.0):
    """The state of a tree in a ring of others. Each tree's odds are given, and carried as its points' height."""
    monkeypatch.setattr(leaf_state, "leaf_odds", lambda xyz: float(xyz[0, 2]))
    line = np.arange(200)[:, None] * [0.005, 0, 0]
    xyz = np.vstack([line + np.array([0, 0, odds]) for odds in (own, *others)])
    feet = [np.zeros(3), *(distance * np.array([np.cos(i), np.sin(i), 0]) for i in range(len(others)))]
    neighbours = Neighbours(xyz, np.arange(len(xyz)).reshape(-1, 200), feet)
    return find_leaf_state(xyz[:200], feet[0], grain, neighbours)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_doubtful_tree_leans_to_its_stand_and_a_clear_one_does_not(monkeypatch, sign):
    stand, in_leaf = [9.0 * sign] * 12, sign > 0
    assert state_among(monkeypatch, -0.5 * sign, stand) == leaf_state.LeafState(in_leaf)
    assert state_among(monkeypatch, -3.5 * sign, stand) == leaf_state.LeafState(not in_leaf)
    assert state_among(monkeypatch, -1.5 * sign, [0.5 * sign] * 30).in_leaf is not in_leaf
    for others, distance in (([], 4), ([9.0, -9.0] * 4, 4), (stand, 13)):
        alone = state_among(monkeypatch, -0.5 * sign, others, distance=distance)
        assert alone.in_leaf is not in_leaf and [flag.code for flag in alone.flags] == ["leaf_state_doubtful"]


@pytest.mark.parametrize(
    ("own", "others", "expected"),
    [(1, [9] * 8, True), (-1, [-9] * 8, False), (1, [-9] * 8, None), (-9, [], None), (1, [9, -9] * 4, None)],
)
def test_a_coarsely_scanned_tree_has_a_state_only_if_its_stand_agrees(monkeypatch, own, others, expected):
    assert state_among(monkeypatch, own, others, COARSE).in_leaf is expected


@pytest.mark.filterwarnings("ignore:.*names no CRS")
def test_jobs_on_a_plot_look_at_the_neighbours_across_tiles_but_model_does_not(monkeypatch, tmp_path):
    trees = [tree_at(x, y, height=6 if x == y == 0 else 9) for x, y in ((0, 0), (-5, 0), (5, 0), (0, 5), (0, -5))]
    monkeypatch.setattr(leaf_state, "leaf_odds", lambda xyz: 0.5 if np.ptp(xyz[:, 2]) < 7.5 else -9.0)
    plot = arboris.Cloud.from_points(np.vstack([floor(16), *trees]))
    for name, options in (("whole", {}), ("tiled", {"tile_size": 10})):
        stems = arboris.inventory(plot, tmp_path / f"{name}.gpkg", **options).stems
        assert [stem["in_leaf"] for stem in stems] == [False] * 5
    assert arboris.separate(plot).trees_in_leaf == 0
    stems = arboris.model([arboris.Cloud.from_points(xyz) for xyz in trees[:3]], tmp_path / "each.gpkg").stems
    assert [stem["in_leaf"] for stem in stems] == [True, False, False]
    assert "leaf_state_doubtful" in stems[0]["flags"]


@pytest.mark.parametrize("count", [0, 300])
def test_resolved_narrow_leaves_settle_a_doubt(count, monkeypatch):
    tree, rng = synthetic.grow_tree(height=3, dbh=0.05), np.random.default_rng(0)
    places = rng.choice(tree.end[tree.order > 0], count) + rng.normal(0, 0.15, (count, 3))
    wood = synthetic.scan_wood(tree, spacing=0.003, noise=0.0007)
    xyz = np.vstack([wood, *(scan_blade(rng, place, "narrow").xyz for place in places)])
    monkeypatch.setattr(leaf_state, "leaf_odds", lambda _: -1.5)
    assert find_leaf_state(xyz, np.zeros(3), 0.007).in_leaf == (count > 0)


def test_trees_that_ask_at_the_same_time_look_at_each_neighbour_once(monkeypatch):
    xyz, looked_at = np.random.default_rng(0).uniform(0, 0.2, (12 * 2000, 3)), []

    def odds(points):
        looked_at.append(points[0, 0])
        return leaf_odds(points)

    monkeypatch.setattr(leaf_state, "leaf_odds", odds)
    feet = [np.array([x / 2, 0, 0]) for x in range(12)]
    neighbours = Neighbours(xyz, np.arange(len(xyz)).reshape(12, -1), feet)
    together = Work(4).map(neighbours.stand_odds, feet)
    assert sorted(looked_at) == sorted(xyz[::2000, 0])
    assert together == [Neighbours(xyz, np.arange(len(xyz)).reshape(12, -1), feet).stand_odds(foot) for foot in feet]
