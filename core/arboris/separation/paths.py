"""Shortest paths to the foot, retraced from their ends (Fan et al., AdLeaf, section III-A).

AdLeaf calls a fixed number of steps from each end leaf. Here the length retraced is evidence, among other, and the
paths prefer what looks like wood, so that they follow limbs and take no short cut through foliage.
"""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.graphs import bridge_gaps, neighbour_links, shortest_paths, sum_towards_root
from arboris.geometry.hints import unsigned
from arboris.geometry.kernel import kernel
from arboris.separation.scales import Scale

#: Enough to keep a surface connected; more would only slow the search.
_LINKS = 8
#: A step through foliage costs eleven times one along wood.
_WOOD_COST = 0.1
#: Share of what a path has seen that it remembers one cell later.
_MEMORY = 0.8


def path_features(scale: Scale, direction: Floats, woodiness: Floats, foot: Floats) -> Floats:
    """For each cell, what the paths through it and through its neighbours serve, and how woody they are.

    The first column is the logarithm of the number of cells served.
    """
    xyz = scale.index.xyz
    links = neighbour_links(scale.distance[:, :_LINKS].copy(), scale.near[:, :_LINKS].copy())
    links += bridge_gaps(scale.index, links)
    # AdLeaf squares the lengths; here that holds for gaps, while steps from cell to cell cost about their length.
    cost = links.length * (1 + links.length / (3 * scale.size))
    cost *= 1 + _WOOD_COST - (woodiness[links.a] + woodiness[links.b]) / 2
    paths = shortest_paths(len(xyz), links, scale.index.nearest(foot[None], 1)[1][0], cost)
    served = sum_towards_root(paths.parent, paths.order, np.ones(len(xyz)))
    travelled, retraced, behind, beyond, heading = _retrace(xyz, paths.parent, paths.order, served, woodiness)
    own = np.c_[np.log(served), np.log1p(retraced / scale.size), beyond].astype(np.float32)
    beside = _largest_near(own, scale.near)
    straightness = np.linalg.norm(heading, axis=1)
    height = np.maximum(xyz[:, 2] - foot[2], 0)
    columns = (
        own,
        beside,
        _largest_near(beside, scale.near),
        own[:, 0] / np.log(len(xyz) + 1),
        behind,
        straightness,
        np.abs(np.einsum("ij,ij->i", heading, direction)),
        heading[:, 2],
        travelled / (np.quantile(travelled, 0.98) + scale.size),
        1 / (1 + height),
        np.minimum(height / (np.quantile(height, 0.98) + scale.size), 1.2),
    )
    return np.hstack([column.reshape(len(xyz), -1) for column in columns], dtype=np.float32)


@kernel
def _retrace(
    xyz: Floats, parent: Ints, order: Ints, served: Floats, woodiness: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Path length from the foot and to the farthest end; fading means of woodiness each way, and of the heading."""
    travelled, retraced, heading = np.zeros(len(xyz)), np.zeros(len(xyz)), np.zeros((len(xyz), 3))
    behind, beyond = woodiness.copy(), np.zeros(len(xyz))
    for i in order[1:]:
        up = parent[i]
        step = np.sqrt((xyz[i, 0] - xyz[up, 0]) ** 2 + (xyz[i, 1] - xyz[up, 1]) ** 2 + (xyz[i, 2] - xyz[up, 2]) ** 2)
        travelled[i] = travelled[up] + step
        behind[i] = _MEMORY * behind[up] + (1 - _MEMORY) * woodiness[i]
        for d in range(3):
            heading[i, d] = _MEMORY * heading[up, d] + (1 - _MEMORY) * (xyz[i, d] - xyz[up, d]) / max(step, 1e-9)
    for k in range(len(order) - 1, 0, -1):
        i, up = order[k], parent[order[k]]
        retraced[up] = max(retraced[up], retraced[i] + travelled[i] - travelled[up])
        beyond[up] += (_MEMORY * beyond[i] + (1 - _MEMORY) * woodiness[i]) * served[i] / (served[up] - 1)
    return travelled, retraced, behind, beyond, heading


@kernel
def _largest_near(values: Floats, near: Ints) -> Floats:
    largest = values.copy()
    for i in range(len(near)):
        for k in range(_LINKS):
            if near[i, k] >= 0:
                for c in range(values.shape[1]):
                    largest[i, c] = max(largest[i, c], values[unsigned(near[i, k]), c])
    return largest
