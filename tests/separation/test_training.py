import numpy as np

from arboris.separation.geometric import wood_by_geometry
from arboris.separation.patches import sample_patches
from training.scans import scan_tree


def test_the_weights_suit_the_features_on_a_generated_tree_that_they_were_not_fitted_to():
    xyz, radius = scan_tree(1002, in_leaf=True)
    is_wood = wood_by_geometry(xyz, np.zeros(3), sample_patches(xyz).grain)
    assert is_wood[radius > 0.025].mean() > 0.95
    assert is_wood[radius == 0].mean() < 0.08
