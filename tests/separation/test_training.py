import numpy as np

from arboris.separation.geometric import wood_by_geometry
from arboris.separation.leaf_state import grain_of, leaf_odds
from training.crowns import scan_crown
from training.scans import scan_tree


def test_the_weights_suit_the_features_on_a_generated_tree_that_they_were_not_fitted_to():
    xyz, radius = scan_tree(1002, in_leaf=True)
    is_wood = wood_by_geometry(xyz, np.zeros(3), grain_of(xyz))
    assert is_wood[radius > 0.025].mean() > 0.95
    assert is_wood[radius == 0].mean() < 0.08


def test_the_leaf_states_weights_suit_its_features_on_crowns_that_they_were_not_fitted_to():
    scans = [scan for seed in range(5000, 5008) for scan in scan_crown(seed, days=1, thin=False)]
    assert np.mean([(leaf_odds(scan.xyz) > 0) == scan.in_leaf for scan in scans]) > 0.85
