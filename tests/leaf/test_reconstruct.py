import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from arboris.errors import InputError, TreeError
from arboris.leaf.reconstruct import reconstruct_leaves
from arboris.leaf.sheets import Sheets
from arboris.options.leaves import LeafOptions
from blades import scan_blade, scan_blades


def reconstruct(leaves, *more, is_leaf=None, **options):
    xyz = np.vstack([*(leaf.xyz for leaf in leaves), *more])
    is_leaf = np.ones(len(xyz), bool) if is_leaf is None else is_leaf
    return reconstruct_leaves(xyz, is_leaf, None, LeafOptions(**{"beam_width_mm": 0, **options}))


def errors(found, leaves):
    assert len(found.blades) == len(leaves)
    return np.array([blade.area / leaf.area - 1 for blade, leaf in zip(found.blades, leaves, strict=True)])


@pytest.mark.parametrize(("shape", "fold"), [("oval", 0), ("ovate", 15), ("ovate", 40), ("lobed", 15)])
def test_whole_leaves_are_measured_and_left_alone(shape, fold):
    leaves = scan_blades(20, shape=shape, fold=fold)
    found = reconstruct(leaves)
    assert np.abs(errors(found, leaves)).mean() < 0.04
    for blade, leaf in zip(found.blades, leaves, strict=True):
        assert not blade.repaired
        assert blade.length == pytest.approx(leaf.length, rel=0.1)
        assert np.degrees(np.arccos(blade.normal[2] / np.linalg.norm(blade.normal))) == pytest.approx(
            leaf.inclination, abs=2.5
        )
        assert blade.fit_distance < 0.0015


def test_noise_does_not_inflate_the_area():
    leaves = scan_blades(20, noise=0.0018, spacing=0.002)
    assert abs(errors(reconstruct(leaves), leaves).mean()) < 0.04


def test_the_beam_takes_a_quarter_of_its_width_off_the_rim():
    leaves = scan_blades(10, shape="oval", fold=0)
    lost = errors(reconstruct(leaves), leaves) - errors(reconstruct(leaves, beam_width_mm=4), leaves)
    # An ellipse of axes 1 and 0.6 is 2.553 round.
    assert lost == pytest.approx([0.001 * 2.553 * leaf.length / leaf.area for leaf in leaves], rel=0.2)


CUTS = {
    "side": lambda t, s: s < 0.1,
    "bite": lambda t, s: np.hypot(t, s - 0.6) > 0.55,
    "tip": lambda t, s: t < 0.2,
    "band": lambda t, s: np.abs(t + 0.3 * s) > 0.15,
}


@pytest.mark.parametrize(("shape", "cut"), [*(("ovate", cut) for cut in CUTS), ("lobed", "side")])
def test_repair_lowers_the_error_of_cut_leaves_and_of_no_others(shape, cut):
    leaves = scan_blades(24, shape=shape)
    leaves[::4] = scan_blades(24, shape=shape, seen=CUTS[cut])[::4]
    is_cut = np.arange(24) % 4 == 0
    found = reconstruct(leaves)
    after, before = errors(found, leaves), errors(reconstruct(leaves, no_leaf_repair=True), leaves)
    assert np.abs(after[is_cut]).mean() < 0.6 * np.abs(before[is_cut]).mean()
    assert (after[~is_cut] == before[~is_cut]).all()
    assert [blade.repaired for blade in found.blades] == (after != before).tolist()


def test_leaves_that_touch_in_one_plane_are_two():
    rng = np.random.default_rng(1)
    pair = [scan_blade(rng, [1, 0.06 * i, 9], "oval", fold=0, angles=(0, 0)) for i in range(2)]
    found = reconstruct(scan_blades(12, shape="oval") + pair)
    assert len(found.blades) == 14
    assert [blade.area for blade in found.blades[12:]] == pytest.approx([pair[0].area] * 2, rel=0.12)


def test_a_twig_taken_for_leaf_is_no_leaf_and_a_rim_taken_for_wood_is_reclaimed():
    rng = np.random.default_rng(2)
    leaves, turn = scan_blades(12), rng.uniform(0, 2 * np.pi, 3000)
    twig = np.c_[0.3 + 0.003 * np.cos(turn), 0.003 * np.sin(turn), rng.uniform(0, 1, 3000)]
    inner = [np.linalg.norm(leaf.xyz - leaf.xyz.mean(axis=0), axis=1) < 0.35 * leaf.length for leaf in leaves]
    found = reconstruct(leaves, twig, is_leaf=np.r_[np.concatenate(inner), turn < 1])
    assert np.abs(errors(found, leaves)).mean() < 0.06
    assert not found.leaf_id[-3000:].any()


def test_lobed_leaves_that_meet_tip_to_tip_are_two():
    rng = np.random.default_rng(1)
    pair = [scan_blade(rng, [1 + 0.105 * i, 0, 9], "lobed", 0.1, fold=0, angles=(0, 0)) for i in range(2)]
    leaves = scan_blades(12, shape="lobed") + pair
    assert np.abs(errors(reconstruct(leaves), leaves)).max() < 0.1


@pytest.mark.parametrize("shape", ["narrow", "ovate"])
def test_a_twig_and_the_mixed_echoes_between_it_and_a_leaf_add_no_area(shape):
    rng = np.random.default_rng(4)
    leaves = [scan_blade(rng, [0, 0, 0.3 * i], shape, fold=0, angles=(0, 0), spacing=0.002) for i in range(12)]
    rim, turn = leaves[0].xyz[:, 1].max(), rng.uniform(0, 2 * np.pi, 600)
    twig = np.c_[rng.uniform(-0.05, 0.05, 600), rim + 0.02 + 0.003 * np.cos(turn), 0.003 * np.sin(turn)]
    veil = rng.uniform([-0.02, rim, -0.001], [0.02, rim + 0.017, 0.001], (25, 3))
    is_leaf = np.arange(sum(len(leaf.xyz) for leaf in leaves) + 625)[::-1] >= 600
    assert np.abs(errors(reconstruct(leaves, veil, twig, is_leaf=is_leaf), leaves)).max() < 0.1


def test_a_narrow_leaf_taken_for_wood_is_found_and_a_twig_of_its_size_is_not():
    rng = np.random.default_rng(5)
    leaves, turn = scan_blades(16, shape="narrow", spacing=0.002), rng.uniform(0, np.pi, 800)
    twig = np.c_[1 + 0.009 * np.cos(turn), 0.009 * np.sin(turn), rng.uniform(0, 0.11, 800)]
    is_leaf = np.concatenate([np.full(len(leaf.xyz), i % 8 > 0) for i, leaf in enumerate(leaves)] + [turn < 0])
    assert np.abs(errors(reconstruct(leaves, twig, is_leaf=is_leaf), leaves)).max() < 0.1


def test_a_narrow_leaf_keeps_the_base_that_a_twig_crosses():
    rng = np.random.default_rng(6)
    leaves = [scan_blade(rng, [0, 0, 0.3 * i], "narrow", fold=0, angles=(0, 0), spacing=0.002) for i in range(12)]
    turn = rng.uniform(0, 2 * np.pi, 600)
    twig = np.c_[0.03 + 0.002 * np.cos(turn), rng.uniform(-0.05, 0.05, 600), 0.004 + 0.002 * np.sin(turn)]
    is_leaf = np.concatenate([leaf.xyz[:, 0] < (1 if i else 0.02) for i, leaf in enumerate(leaves)] + [turn < 0])
    assert abs(errors(reconstruct(leaves, twig, is_leaf=is_leaf, no_leaf_repair=True), leaves)[0]) < 0.08


def test_the_hull_of_a_narrow_leaf_is_no_larger_for_its_area_than_an_ovals():
    leaves = [scan_blade(np.random.default_rng(0), 0, shape, fold=0, spacing=0.001) for shape in ("narrow", "oval")]
    hulls = [Sheets(leaf.xyz, np.zeros(len(leaf.xyz), np.int64)).alone.area[0] / leaf.area for leaf in leaves]
    assert hulls == pytest.approx([1.05, 1.05], abs=0.08)


def test_the_papers_segmentation_parts_leaves_until_its_cut_is_too_low():
    leaves = scan_blades(12)
    assert np.abs(errors(reconstruct(leaves, leaf_segmentation="adleaf"), leaves)).max() < 0.1
    with pytest.raises(TreeError, match="could be parted"):
        reconstruct(leaves, leaf_segmentation="adleaf", leaf_cut_deviations=-3)
    with pytest.raises(InputError, match="no effect alone"):
        LeafOptions(leaf_cut_deviations=1)


def test_the_papers_mesh_is_smoother_than_its_points_and_has_about_their_area():
    leaves = scan_blades(10, shape="oval", fold=0, angles=(0, 0))
    found = reconstruct(leaves, leaf_surface="adleaf")
    assert np.abs(errors(found, leaves)).max() < 0.15
    for blade, leaf in zip(found.blades, leaves, strict=True):
        assert len(blade.mesh.vertices) > 0.7 * len(leaf.xyz)
        assert blade.mesh.vertices[:, 2].std() < 0.5 * leaf.xyz[:, 2].std()


def test_a_moved_turned_and_shuffled_cloud_has_the_same_leaves():
    leaves = scan_blades(12)
    xyz = np.random.default_rng(3).permutation(np.vstack([leaf.xyz for leaf in leaves]))
    moved = reconstruct([], Rotation.from_euler("z", 1).apply(xyz) + 50)
    assert errors(moved, leaves) == pytest.approx(errors(reconstruct(leaves), leaves), abs=0.02)


@pytest.mark.parametrize(
    ("xyz", "reason"),
    [
        (np.vstack([leaf.xyz for leaf in scan_blades(30, spacing=0.02)]), "mm apart"),
        (np.vstack([leaf.xyz for leaf in scan_blades(30, spacing=0.011)]), "leaves of this size need"),
        (np.random.default_rng(0).uniform(0, 0.2, (20000, 3)), "needles"),
    ],
    ids=["sparse", "few points on a leaf", "needles"],
)
def test_unresolved_foliage_gets_no_count(xyz, reason):
    with pytest.raises(TreeError, match=reason):
        reconstruct([], xyz)
