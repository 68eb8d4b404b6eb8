"""Scans with another axis up, tilted ones, and those that only look so."""

import laspy
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import arboris
from arboris.clouds.upright import doubt_upright
from synthetic import GROUND, grow_tree, make_plot, scan_wood, write_las

pytestmark = pytest.mark.filterwarnings("ignore:.*names no CRS")
PLOT = make_plot(side=2, slope=0.05)
Y_UP = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])


def tilted(xyz, degrees, towards=0.0):
    return Rotation.from_euler("xz", [degrees, towards], degrees=True).apply(xyz)


def sheared(plants, ground):
    """The plot with its plants bent east, and its ground rising east, by these slopes."""
    xyz = PLOT.xyz.copy()
    xyz[:, 0] += plants * xyz[:, 2] * (PLOT.kind != GROUND)
    xyz[:, 2] += ground * PLOT.xyz[:, 0]
    return xyz


@pytest.mark.parametrize("seed", range(3))
def test_slopes_wind_and_one_leaning_tree_are_not_doubted(seed):
    leaning = scan_wood(grow_tree(seed, lean_deg=50))
    for xyz in (PLOT.xyz, sheared(0, 0.8), sheared(0.4, 0), leaning):
        assert doubt_upright(tilted(xyz[seed::5], 0, 50 * seed)) is None


@pytest.mark.parametrize("slope", [0, 0.4])
def test_a_scan_from_above_shows_by_its_ground_which_axis_is_up(slope):
    rng = np.random.default_rng(0)
    ground = rng.uniform([0, 0, 0], [50, 50, 0.1], (10_000, 3))
    crowns = np.repeat(rng.uniform([3, 3, 12], [47, 47, 20], (60, 3)), 300, axis=0) + rng.normal(0, 1.5, (18_000, 3))
    xyz = np.vstack([ground, crowns])
    xyz[:, 2] += slope * xyz[:, 0]
    assert doubt_upright(xyz) is None
    assert "--up y" in doubt_upright(xyz @ Y_UP)


@pytest.mark.parametrize("degrees", [15, 35, 70, 140])
def test_a_tilted_plot_is_doubted(degrees):
    assert "--level" in doubt_upright(tilted(PLOT.xyz[::5], degrees, 3 * degrees))


@pytest.mark.parametrize("xyz", [PLOT.xyz, scan_wood(grow_tree())], ids=["plot", "tree"])
def test_y_up_is_named_by_info_and_mended_by_the_option(xyz, tmp_path):
    path = write_las(tmp_path / "a.laz", xyz @ Y_UP)
    assert any("--up y" in warning for warning in arboris.info(path).warnings)
    assert not any("--up" in warning for warning in arboris.info(path, up="y").warnings)
    cloud = arboris.read_cloud(path, up="y")
    assert np.abs(cloud.frame.to_map(cloud.xyz) - xyz).max() < 1e-3


@pytest.mark.parametrize(("degrees", "tiles"), [(25, {}), (150, {"tile_size": 8, "tile_buffer": 5})])
def test_a_levelled_plot_has_its_true_trees_and_its_labelled_cloud_stays_put(tmp_path, degrees, tiles):
    np.savetxt(tmp_path / "a.xyz", xyz := tilted(PLOT.xyz, degrees, 40), "%.4f")
    stems = arboris.inventory(tmp_path / "a.xyz", level=True, labelled_cloud=tmp_path / "b.laz", **tiles).layer("stems")
    assert sorted(stems.height_m) == pytest.approx(sorted(tree.height for tree in PLOT.trees), abs=0.2)
    assert sorted(stems.dbh_cm) == pytest.approx(sorted(100 * tree.dbh for tree in PLOT.trees), abs=0.5)
    assert np.abs(laspy.read(tmp_path / "b.laz").xyz - xyz).max() < 1e-3


def test_what_cannot_be_levelled_is_refused():
    haze = arboris.Cloud.from_points(np.random.default_rng(0).uniform(0, 10, (20_000, 3)))
    with pytest.raises(arboris.InputError, match="neither stems nor ground"):
        arboris.model(haze, level=True)


def test_a_small_plant_in_centimetres_is_doubted(tmp_path):
    path = write_las(tmp_path / "a.laz", scan_wood(grow_tree()) * 8)
    assert any("--units" in warning for warning in arboris.info(path).warnings)
    assert not any("--units" in warning for warning in arboris.info(path, units="cm").warnings)
