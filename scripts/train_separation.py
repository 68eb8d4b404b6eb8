"""Fit the two perceptrons of the wood-leaf separation to generated scans, and write their weights.

    python scripts/train_separation.py

Run it after any change to the features in arboris.separation. It needs scikit-learn. No real scan is used.
"""

from collections.abc import Callable, Iterable

import numpy as np

from arboris.geometry.neighbours import PointIndex
from arboris.perceptrons.network import Network
from arboris.separation.geometric import LocalEvidence, WiderEvidence
from arboris.separation.leaf_state import grain_of
from training.fitting import fit
from training.scans import scan_tree

TREES, ROWS_PER_TREE = 120, 3000

Scan = tuple[np.ndarray, np.ndarray]


def draw(
    features: Callable[[np.ndarray], np.ndarray], of_point: np.ndarray, labels: np.ndarray, care: np.ndarray
) -> Scan:
    """Features and labels of some points: half drawn by point and half by grain, so that sparse parts count too."""
    rng = np.random.default_rng(len(of_point))
    chance = 1 / np.bincount(of_point)[of_point]
    chance = care * (chance / chance.sum() + 1 / len(chance))
    points = rng.choice(len(of_point), min(ROWS_PER_TREE, len(of_point)), p=chance / chance.sum())
    return features(of_point[points]), labels[points]


def visible_wood(xyz: np.ndarray, radius: np.ndarray, grain: float) -> np.ndarray:
    """Wood, but for twigs amid foliage that are too thin for the scan to show: these count as foliage."""
    is_wood = radius > 0
    twigs = np.flatnonzero(is_wood & (radius < 0.02))
    distance, near = PointIndex(xyz).nearest(xyz[twigs], 12)
    # Where shadows have thinned the scan, it resolves less than its grain.
    resolution = np.maximum(grain, distance[:, 3])
    is_wood[twigs] = (radius[twigs] > (resolution - 0.014) / 5) | is_wood[near].all(axis=1)
    return is_wood


def fit_separation(scans: list[Scan]) -> None:
    grains = [grain_of(xyz) for xyz, _ in scans]
    labels = [visible_wood(*scan, grain) for scan, grain in zip(scans, grains, strict=True)]

    def samples(first: Network | None) -> Iterable[Scan]:
        for (xyz, radius), grain, is_wood in zip(scans, grains, labels, strict=True):
            local = LocalEvidence(xyz, grain)
            evidence = WiderEvidence(local, first, np.zeros(3)) if first else local
            # A gap in a stem or a limb costs the wood model more than a lost twig does.
            care = np.where(radius > 0.025, 2, 1)
            yield draw(evidence.features, local.of_point, is_wood, care)

    fit("wider", samples(fit("local", samples(None), (64, 16))), (64, 16))


if __name__ == "__main__":
    fit_separation([scan_tree(seed, True) for seed in range(TREES)])
