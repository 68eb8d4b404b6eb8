import numpy as np
import pytest

from arboris.errors import InputError
from arboris.options.separation import SeparationOptions
from arboris.separation.adleaf import curvature
from arboris.separation.wood_leaf import separate_wood
from synthetic import grow_tree, scan_leaves, scan_wood


@pytest.fixture(scope="module")
def sapling():
    tree = grow_tree(1, height=4, dbh=0.08)
    wood, leaves = scan_wood(tree, spacing=0.004, noise=0.0005), scan_leaves(tree, count=120, spacing=0.004)
    return np.vstack([wood, leaves]), np.arange(len(wood) + len(leaves)) < len(wood)


def separate(xyz, **options):
    settings = SeparationOptions(separation="adleaf", leaf_state="on", **options)
    return separate_wood(xyz, {}, np.zeros(3), settings).is_wood


def test_curvature_is_nothing_on_a_plane_and_a_third_in_a_cube():
    cube = np.mgrid[:3, :3, :3].reshape(3, -1).T.astype(float)
    assert curvature(cube, cube[:1]) == pytest.approx(1 / 3)
    assert curvature(cube * [1, 1, 0], cube[:1]) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("graph", ["neighbours", "delaunay"])
def test_wood_and_leaves_of_a_sapling_are_told_apart(sapling, graph):
    xyz, true = sapling
    found = separate(xyz, adleaf_graph=graph)
    assert found[true].mean() > 0.85 and found[~true].mean() < 0.15


def test_retracing_farther_leaves_less_wood(sapling):
    wood = [separate(sapling[0], adleaf_steps=steps, adleaf_curvature=0) for steps in (5, 30, 100)]
    assert wood[0].sum() > wood[1].sum() > wood[2].sum() and wood[0][wood[2]].all()


def test_its_thresholds_are_refused_with_another_separation():
    with pytest.raises(InputError, match="--adleaf-steps has no effect"):
        SeparationOptions(adleaf_steps=5)
    with pytest.raises(InputError, match="no effect on a Delaunay graph"):
        SeparationOptions(separation="adleaf", adleaf_graph="delaunay", adleaf_neighbours=5)
