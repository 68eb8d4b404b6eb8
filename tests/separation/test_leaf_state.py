import numpy as np

import synthetic
from arboris.options.separation import SeparationOptions
from arboris.separation.wood_leaf import separate_wood


def test_bare_twigs_that_a_drone_has_blurred_are_not_called_leaves():
    tree, rng = synthetic.grow_tree(3, height=20, dbh=0.4, branches=24), np.random.default_rng(0)
    twigs = np.repeat(tree.end[tree.order == 2], 8, axis=0)
    xyz = np.r_[synthetic.scan_wood(tree, spacing=0.08, noise=0.03), twigs + rng.normal(0, 0.2, twigs.shape)]
    found = separate_wood(xyz, {}, np.zeros(3), SeparationOptions())
    assert found.in_leaf is None
    assert found.is_wood[xyz[:, 2] < 9].mean() > 0.9
    assert separate_wood(xyz, {}, np.zeros(3), SeparationOptions(leaf_state="on")).in_leaf
