import laspy
import numpy as np
import pytest

import arboris
import synthetic


@pytest.fixture(scope="module")
def tree():
    grown = synthetic.grow_tree(4)
    wood, leaves = synthetic.scan_wood(grown), synthetic.scan_leaves(grown)
    return np.r_[wood, leaves] + np.array([500_000, 5_000_000, 300]), np.arange(len(wood) + len(leaves)) < len(wood)


def test_the_command_labels_every_point_in_order(tree, tmp_path, command):
    xyz, is_wood = tree
    done = command("separate", synthetic.write_las(tmp_path / "in.laz", xyz, 32633), "-o", tmp_path / "out.laz")
    assert done.returncode == 0, done.stderr
    assert "in leaf: 1" in done.stdout
    las = laspy.read(tmp_path / "out.laz")
    assert np.abs(las.xyz - xyz).max() < 1e-4
    assert las.header.parse_crs().to_epsg() == 32633
    assert (las["is_wood"] == is_wood).mean() > 0.93


def test_a_plot_is_recognised_and_separated_tree_by_tree(tmp_path):
    plot = synthetic.make_plot(side=2, in_leaf=True, spacing=0.02)
    result = arboris.separate(arboris.Cloud.from_points(plot.xyz), tmp_path / "out.las", workers=2)
    las = laspy.read(result.path)
    is_wood = np.asarray(las["is_wood"]) == 1
    assert (result.trees, result.trees_in_leaf, result.wood_points) == (4, 4, is_wood.sum())
    assert (is_wood == (plot.kind == synthetic.WOOD)).mean() > 0.93
    assert (np.asarray(las.classification)[plot.kind == synthetic.GROUND] == 2).mean() > 0.95


def test_a_tree_that_cannot_be_separated_leaves_no_output(tree, tmp_path):
    cloud = arboris.Cloud.from_points(tree[0], "ash", intensity=np.arange(len(tree[0])) % 7)
    with pytest.raises(arboris.InputError, match="ash: intensity does not tell"):
        arboris.separate(cloud, tmp_path / "out.laz", separation="intensity")
    assert not list(tmp_path.iterdir())


def test_bad_input_is_named(tmp_path):
    few = synthetic.write_las(tmp_path / "few.laz", np.eye(3))
    for source, output, message in [
        (few, "out.laz", "few.laz: no tree was found"),
        (few, "out.gpkg", "must end in .laz"),
        (few, "few.laz", "is an input"),
        ([few], "out.laz", "give a path"),
    ]:
        with pytest.raises(arboris.InputError, match=message):
            arboris.separate(source, tmp_path / output, overwrite=True)
