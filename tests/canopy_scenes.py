"""Forests as an aircraft sees them: returns from the surfaces of analytic crowns and from the ground, and no stems."""

import numpy as np

#: x, y, height and crown radius.
TREES = np.array(
    [[8, 8, 24, 2.8], [15, 9, 18, 2.2], [22, 8, 27, 3], [9, 17, 12, 1.8], [17, 18, 22, 2.6], [24, 20, 9, 1.7]]
)
SIDE, SLOPE = 30, 0.3


def ground_at(xy):
    return 100 + SLOPE * xy[..., 0]


def fly_over(trees=TREES, density=12, seed=0, side=SIDE):
    """Points, and each one's tree from 1 or 0 for the ground. A crown is a paraboloid over 0.4 of the tree's height."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, side, (int(density * side**2), 2))
    parts, owners = [], []
    lit = np.ones(len(xy), bool)
    for number in np.argsort(-trees[:, 2]):
        place, height, radius = trees[number, :2], *trees[number, 2:]
        out = np.hypot(*(xy - place).T) / radius
        hit = lit & (out < 1) & (rng.random(len(xy)) < 0.85)
        depth = np.minimum(0.4 * height * out[hit] ** 2 + rng.exponential(0.5, hit.sum()), 0.4 * height)
        parts.append(np.c_[xy[hit], ground_at(place) + height - depth])
        owners.append(np.full(hit.sum(), number + 1))
        lit &= ~hit | (rng.random(len(xy)) < 0.4)
    parts.append(np.c_[xy[lit], ground_at(xy[lit]) + rng.normal(0, 0.02, lit.sum())])
    return np.vstack(parts), np.concatenate([*owners, np.zeros(lit.sum(), int)])
