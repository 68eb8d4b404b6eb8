"""Pruning the grown skeleton, and fusing its near-parallel branches (Fan et al. 2023, 2.3.3)."""

import bisect

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.angles import unit
from arboris.options.methods import ColonizationOptions
from arboris.wood.skeleton import Skeleton

#: Nodes of two branches that are compared in one pass.
_LONGEST_FUSION = 100
#: Two branches whose distance rises at this share of their nodes are parting, and form a true fork.
_PARTING = 0.8
#: So many nodes in a row may stray beyond the fusion distance.
_STRAYS = 2
#: What is left of a fused branch leaves the other at no more than this angle.
_STEEPEST = np.radians(60)


def prune(skeleton: Skeleton, trunk_nodes: int, options: ColonizationOptions) -> Skeleton:
    """Remove the side branches that have few nodes, or few beside their parent's. The heaviest child always stays."""
    nodes = skeleton.total(np.ones(len(skeleton)))
    slight = nodes < options.colonization_drop_ratio * nodes[skeleton.parent]
    dropped = (nodes < options.colonization_drop_nodes) | (slight & (nodes < options.colonization_reserve_nodes))
    return skeleton.cut(skeleton.continues | ~dropped | (np.arange(len(skeleton)) < trunk_nodes))


def fuse(skeleton: Skeleton, trunk_nodes: int, within: Floats, fewest: int) -> Skeleton:
    """Fuse each side branch with its parent for as long as it stays `within` the distance given for their fork.

    Both branches are followed along their heaviest children, and their nodes averaged by weight.
    """
    side = np.flatnonzero(~skeleton.continues & (skeleton.parent >= trunk_nodes - 1))
    lines = np.empty((2, len(side), _LONGEST_FUSION), np.int64)
    lines[:, :, 0] = skeleton.heir[skeleton.parent[side]], side
    for i in range(1, _LONGEST_FUSION):
        lines[:, :, i] = skeleton.heir[lines[:, :, i - 1]]
    ended = (np.diff(lines, axis=2, prepend=-1) == 0).any(axis=0)
    position, target = skeleton.position.copy(), np.arange(len(skeleton))
    changed = np.zeros(len(skeleton), bool)
    for fork in np.flatnonzero(~ended[:, min(fewest, _LONGEST_FUSION) - 1]):
        main, other = lines[:, fork, ~ended[fork]]
        distance = np.linalg.norm(position[main] - position[other], axis=1)
        near = distance <= within[skeleton.parent[side[fork]]]
        count = _parallel_nodes(distance, near, fewest)
        while count and not _leaves_gently(skeleton, main[count - 1], other[count - 1]):
            count -= 1
        main, other = main[:count], other[:count]
        if count and not changed[main].any() and not changed[other].any():
            share = near[:count] * skeleton.weight[other] / (skeleton.weight[main] + skeleton.weight[other])
            position[main] += share[:, None] * (position[other] - position[main])
            target[other], changed[main], changed[other] = main, True, True
    stays = (target == np.arange(len(target))) & (skeleton.parent >= 0)
    return Skeleton.from_links(position, np.where(stays, target[skeleton.parent], -1), trunk_nodes)


def _parallel_nodes(distance: Floats, near: np.ndarray, fewest: int) -> int:
    """For how many nodes two branches run side by side; 0 if they are a true fork."""
    close: Ints = np.flatnonzero(near)
    close = close[np.logical_and.accumulate(np.diff(close, prepend=-1) <= _STRAYS + 1)]
    if len(close) < fewest:
        return 0
    rising: list[float] = []
    for value in distance[: close[-1] + 1].tolist():
        place = bisect.bisect_left(rising, value)
        rising[place : place + 1] = [value]
    return 0 if len(rising) > _PARTING * (close[-1] + 1) else int(close[-1]) + 1


def _leaves_gently(skeleton: Skeleton, main: int, other: int) -> bool:
    onward = unit(skeleton.position[skeleton.heir[other]] - skeleton.position[main])
    return bool(skeleton.heir[other] == other or onward @ skeleton.heading[main] >= np.cos(_STEEPEST))
