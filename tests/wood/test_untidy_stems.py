"""Stems that are not round, not bare, not whole or not in register, on analytic shapes."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from arboris.clouds.frame import Frame
from arboris.measures.records import Estimate
from arboris.measures.tree import Tree
from arboris.measures.wood import measure_wood
from arboris.options.wood import FittedOptions, MeasuringOptions
from arboris.wood.fitted import model_fitted
from arboris.wood.scan import TreeScan
from synthetic import grow_tree, scan_leaves, scan_wood

TURN = np.linspace(0, 2 * np.pi, 1440, endpoint=False)


def measured(*wood, leaves=None):
    """The tree that has these points and stands at the origin."""
    xyz = np.vstack([*wood, np.empty((0, 3)) if leaves is None else leaves])
    scan = TreeScan(xyz, np.arange(len(xyz)) < sum(map(len, wood)), np.zeros(3))
    tree = Tree(frame=Frame(np.zeros(3)), scan_height=Estimate(xyz[:, 2].max(), None, "scan"))
    return measure_wood(tree, scan, model_fitted(scan, FittedOptions()), MeasuringOptions())


def column(reach, top, seed=0, spacing=0.015, noise=0.002, at=(0, 0), arc=360):
    """Points spread evenly over a wall whose distance from the axis is `reach(bearing, height)`."""
    rng, parts = np.random.default_rng(seed), []
    for z in np.arange(spacing / 2, top, spacing):
        ring = reach(TURN, z) * np.exp(1j * TURN)
        run = np.r_[0, np.cumsum(np.abs(np.diff(ring)))]
        plan = np.interp(rng.uniform(0, run[-1], rng.poisson(run[-1] / spacing)), run, ring)
        plan = plan[np.angle(plan) % (2 * np.pi) <= np.radians(arc)]
        parts.append(np.c_[plan.real + at[0], plan.imag + at[1], z + rng.uniform(-0.5, 0.5, len(plan)) * spacing])
    xyz = np.vstack(parts)
    return xyz + rng.normal(0, noise, xyz.shape)


def volume(reach, top):
    return top * np.mean([np.pi * np.mean(reach(TURN, z) ** 2) for z in np.linspace(0, top, 200)])


def taped_cm(reach, z):
    ring = reach(TURN, z) * np.exp(1j * TURN)
    return 100 * ConvexHull(np.c_[ring.real, ring.imag]).area / np.pi


def round_wall(radius):
    return lambda turn, z: np.full(len(turn), radius)


def planks(top, count):
    """A bole 60 cm thick with planks of 14 cm, which reach 1.5 m further at the ground."""

    def reach(turn, z):
        bole, off = 0.3 - 0.004 * z, np.abs((turn * count / (2 * np.pi) + 0.3) % 1 - 0.5) * 2 * np.pi / count
        return np.clip(0.07 / np.sin(off + 1e-9), bole, bole + 1.5 * max(1 - z / top, 0) ** 1.5)

    return reach


def flutes(turn, z):
    return (0.25 - 0.004 * z) * (1 + 0.2 * np.cos(5 * turn))


def shrubs(seed, count=30_000):
    return np.random.default_rng(seed).uniform([-1.5, -1.5, 0], [1.5, 1.5, 2], (count, 3))


@pytest.mark.parametrize(("top", "count"), [(2.2, 4), (3.5, 6)])
def test_buttresses_count_for_volume_and_the_dbh_is_taken_above_them(top, count):
    reach = planks(top, count)
    tree = measured(column(reach, 7, spacing=0.02))
    assert "buttressed" in tree.flags
    assert top - 0.4 < tree.dbh_height_m < top + 0.5
    assert tree.dbh_cm == pytest.approx(60 - 0.8 * tree.dbh_height_m, abs=1)
    assert tree.volume_m3 == pytest.approx(volume(reach, 7), rel=0.05)


def test_low_buttresses_leave_the_dbh_where_it_is():
    tree = measured(column(planks(0.9, 5), 5, spacing=0.02))
    assert (tree.dbh_height_m, "buttressed" in tree.flags) == (1.3, False)
    # Such flat planks change much within one slice. Without them, the volume would be a fifth too small.
    assert tree.volume_m3 == pytest.approx(volume(planks(0.9, 5), 5), rel=0.08)


def test_a_stem_that_is_fluted_all_the_way_has_its_true_area_and_a_wider_tape():
    tree = measured(column(flutes, 6))
    assert (tree.dbh_height_m, "fluted" in tree.flags) == (1.3, True)
    assert tree.dbh_cm == pytest.approx(200 * np.sqrt(np.mean(flutes(TURN, 1.3) ** 2)), rel=0.02)
    assert tree.dbh_tape_cm == pytest.approx(taped_cm(flutes, 1.3), rel=0.02)
    assert tree.volume_m3 == pytest.approx(volume(flutes, 6), rel=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_shrubs_and_low_branches_are_no_buttresses(seed):
    rng, bush = np.random.default_rng(seed), shrubs(seed)
    turn, out = np.repeat(rng.uniform(0, 7, 60), 150), rng.uniform(0.2, 1.5, 9000)
    branches = np.c_[out * np.cos(turn), out * np.sin(turn), np.repeat(rng.uniform(0.4, 3, 60), 150) - 0.2 * out]
    stem = scan_wood(grow_tree(seed, 15, 0.4), seed, 0.015, azimuths=(0, 100))
    tree = measured(stem, branches + rng.normal(0, 0.006, branches.shape), leaves=bush[np.hypot(*bush.T[:2]) > 0.23])
    assert tree.dbh_height_m == 1.3
    assert tree.dbh_cm == pytest.approx(40, abs=1)
    assert tree.wood.radius.max() < 0.23


@pytest.mark.parametrize("noise", [0.002, 0.008])
@pytest.mark.parametrize(
    "reach",
    [
        round_wall(0.15),
        lambda turn, z: 1 / np.hypot(np.cos(turn) / 0.23, np.sin(turn) / 0.18),
        lambda turn, z: 0.25 + 0.015 * np.cos(9 * turn),
    ],
    ids=["round", "oval", "furrowed"],
)
def test_the_tape_reads_the_convex_outline_whatever_the_noise(reach, noise):
    tree = measured(column(reach, 3, spacing=0.01, noise=noise))
    assert tree.dbh_tape_cm == pytest.approx(taped_cm(reach, 1.3), rel=0.015)


def test_the_tape_needs_most_of_the_girth():
    assert measured(column(round_wall(0.2), 3, arc=290)).dbh_tape_cm == pytest.approx(40, rel=0.01)
    assert measured(column(round_wall(0.2), 3, arc=180)).dbh_tape_cm is None


def test_two_metres_of_a_stem_five_metres_thick():
    tree = measured(column(round_wall(2.5), 2, spacing=0.03))
    assert tree.dbh_cm == pytest.approx(500, rel=0.005)


@pytest.mark.parametrize(("dbh", "top", "off"), [(0.04, 1.5, 0.0), (0.06, 1.2, 0.015), (0.025, 1.8, 0.03)])
def test_a_shelter_is_not_the_stem(dbh, top, off):
    sapling = grow_tree(1, height=5, dbh=dbh)
    xyz = scan_wood(sapling, spacing=0.006)
    tree = measured(xyz[xyz[:, 2] > top], column(round_wall(0.06), top, spacing=0.008, at=(off, 0)))
    assert "sheltered" in tree.flags
    assert tree.dbh_height_m == pytest.approx(top + 0.3, abs=0.11)
    assert tree.dbh_cm == pytest.approx(100 * dbh * ((5 - top - 0.3) / 3.7) ** 0.6, abs=0.5)
    assert tree.volume_m3 == pytest.approx(sapling.volumes.sum(), rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_an_orchard_tree_that_forks_low_has_no_shelter(seed):
    limbs = [
        Rotation.from_euler("z", 90 * k + 20 * seed, degrees=True).apply(
            scan_wood(grow_tree(k + seed, 3, 0.06, lean_deg=35), spacing=0.008)
        )
        + np.array([0, 0, 1.5])
        for k in range(4)
    ]
    tree = measured(column(round_wall(0.08), 1.5, spacing=0.008), *limbs)
    assert (tree.dbh_height_m, round(tree.dbh_cm)) == (1.3, 16)


@pytest.mark.parametrize("places", [[(0.15, 0)], [(0.3, 0), (-0.15, 0.26), (-0.15, -0.26)]])
def test_stakes_are_not_the_trees_wood(places):
    sapling = grow_tree(2, height=6, dbh=0.06)
    stakes = [column(round_wall(0.04), 1.8, spacing=0.006, at=at) for at in places]
    tree = measured(scan_wood(sapling, spacing=0.008), *stakes)
    assert tree.dbh_cm == pytest.approx(6, abs=0.4)
    assert tree.volume_m3 == pytest.approx(sapling.volumes.sum(), rel=0.15)


def test_a_twining_liana_is_not_the_trees_wood():
    host, rng = grow_tree(3, height=14, dbh=0.3), np.random.default_rng(0)
    xyz, z = scan_wood(host, spacing=0.015), rng.uniform(0, 7, 9000)
    trunk = host.order == 0
    x, y, radius = (np.interp(z, host.end[trunk, 2], v[trunk]) for v in (*host.end.T[:2], host.end_radius))
    liana = np.c_[x + (radius + 0.03) * np.cos(3 * z), y + (radius + 0.03) * np.sin(3 * z), z]
    tree = measured(xyz, liana + 0.03 * Rotation.random(len(z), random_state=rng).apply([1, 0, 0]))
    assert tree.dbh_cm == pytest.approx(30, abs=0.6)
    assert tree.volume_m3 == pytest.approx(host.volumes.sum(), rel=0.06)


@pytest.mark.parametrize("bark_seen", [0.5, 0.15])
def test_ivy_is_not_the_trees_wood(bark_seen):
    host, rng = grow_tree(3, height=14, dbh=0.3), np.random.default_rng(0)
    xyz = scan_wood(host, spacing=0.015)
    covered = (xyz[:, 2] < 6) & (rng.random(len(xyz)) > bark_seen)
    ivy = np.repeat(xyz[covered], 2, axis=0)
    ivy[:, :2] *= 1 + rng.uniform(0.2, 1.3, (len(ivy), 1))
    tree = measured(xyz[~covered], leaves=ivy)
    assert tree.dbh_cm == pytest.approx(30, abs=1)
    assert tree.volume_m3 == pytest.approx(host.volumes.sum(), rel=0.08)


def fronds(seed, top, length=3.0):
    rng = np.random.default_rng(seed)
    turn, rise = (np.repeat(v, 900) for v in (rng.uniform(0, 7, 28), rng.uniform(-0.3, 1.3, 28)))
    along, across = rng.uniform(0.05, 1, len(turn)), rng.uniform(-0.25, 0.25, len(turn))
    plan = (length * along * np.cos(rise) + 1j * across * np.sin(np.pi * along)) * np.exp(1j * turn)
    return np.c_[plan.real, plan.imag, top + length * along * (np.sin(rise) - 0.35 * along)]


@pytest.mark.parametrize(("top", "length"), [(4, 3.5), (11, 2.5)])
def test_a_palms_wood_is_its_trunk_and_its_fronds_are_its_crown(top, length):
    crown = fronds(top, top, length)
    tree = measured(column(round_wall(0.17), top, spacing=0.02), leaves=crown)
    assert [flag.code for flag in tree.flags] == ["palm"]
    assert tree.volume_m3 == pytest.approx(np.pi * 0.17**2 * top, rel=0.08)
    assert tree.crown_base_m == pytest.approx(top, abs=0.6)
    assert tree.crown_width_m == pytest.approx(np.ptp(crown[:, :2], axis=0).mean(), rel=0.05)


@pytest.mark.parametrize("depth", [0.3, 1.0])
def test_a_round_crown_that_hides_its_limbs_is_no_palm(depth):
    rng = np.random.default_rng(0)
    ball = Rotation.random(30_000, random_state=rng).apply([2.5, 0, 0]) * rng.uniform(1 - depth, 1, (30_000, 1)) ** 0.33
    tree = measured(column(round_wall(0.12), 4, spacing=0.02), leaves=ball + np.array([0, 0, 5]))
    assert "palm" not in tree.flags
    assert tree.branch_volume_m3 > 0


def test_a_narrow_spire_is_no_palm():
    crown = fronds(0, 0, 3.0) * [0.3, 0.3, 1] + np.array([0, 0, 6])
    spire = np.random.default_rng(0).normal([0, 0, 9], [0.1, 0.1, 1.2], (3000, 3))
    assert "palm" not in measured(column(round_wall(0.08), 6, spacing=0.02), leaves=np.vstack([crown, spire])).flags


def test_a_snag_with_a_splintered_top_is_flagged_and_a_stout_tree_is_not():
    splinter = np.random.default_rng(0).normal([0.1, 0, 6], [0.05, 0.05, 0.6], (1500, 3))
    assert "ends_abruptly" in measured(column(round_wall(0.25), 5, spacing=0.02), splinter).flags
    stout = grow_tree(1, height=10, dbh=0.6)
    assert "ends_abruptly" not in measured(scan_wood(stout, spacing=0.02), leaves=scan_leaves(stout)).flags


@pytest.mark.parametrize("bearing", [0, 60, 200])
@pytest.mark.parametrize(("dbh", "shift"), [(0.25, 0.07), (0.4, 0.04)])
def test_scans_out_of_register_give_the_true_dbh_and_a_flag(dbh, shift, bearing):
    true, move = grow_tree(3, height=14, dbh=dbh), Rotation.from_euler("z", bearing, degrees=True).apply([0, shift, 0])
    tree = measured(scan_wood(true, azimuths=[120, 240]), scan_wood(true, 1, azimuths=[0]) + move)
    assert f"{100 * shift:.0f} cm out of register" in tree.notes
    assert abs(tree.dbh_cm - 100 * dbh) < min(2 * tree.dbh_sd_cm, 20 * shift)
    assert tree.dbh_tape_cm is None


@pytest.mark.parametrize("bearing", range(30, 180, 30))  # At 0 they only part, which no fit can tell from an oval.
def test_two_halves_out_of_register_give_a_dbh_within_its_deviation(bearing):
    true, move = grow_tree(3, height=14, dbh=0.3), Rotation.from_euler("z", bearing, degrees=True).apply([0, 0.06, 0])
    tree = measured(scan_wood(true, azimuths=[180]), scan_wood(true, 1, azimuths=[0]) + move)
    assert abs(tree.dbh_cm - 30) < 2.5 * tree.dbh_sd_cm
