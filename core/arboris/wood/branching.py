"""Sums and choices along a skeleton whose nodes each come after their parent."""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.graphs import sum_towards_root
from arboris.geometry.kernel import kernel


def sum_beyond(parent: Ints, value: Floats | Mask) -> Floats:
    """Each node's value plus those of all beyond it."""
    return sum_towards_root(parent.astype(np.int64), np.arange(len(parent)), value.astype(np.float64))


def carried_length(length: Floats, parent: Ints) -> Floats:
    """The length of all the wood beyond each node."""
    return np.maximum(sum_beyond(parent, length) - length, 0)


def continuations(parent: Ints, weight: Floats) -> Mask:
    """True for the root and for the weightiest child of each node: `WoodModel.continues`."""
    return _continuations(parent.astype(np.int64), np.asarray(weight, np.float64))


def heirs(parent: Ints, continues: Mask) -> Ints:
    """The child that continues each node's branch, or the node itself at a tip."""
    heir, child = np.arange(len(parent)), np.flatnonzero(continues & (parent >= 0))
    heir[parent[child]] = child
    return heir


def keep_nodes(parent: Ints, keep: Mask) -> tuple[Mask, Ints]:
    """Cut off the nodes not to keep, with all beyond them. Returns who is left, and their renumbered parents."""
    left = sum_from_root(parent, (~keep).astype(np.float64)) == 0
    return left, np.where(parent >= 0, (np.cumsum(left) - 1)[parent], -1)[left]


@kernel
def sum_from_root(parent: Ints, value: Floats) -> Floats:
    """Each node's value plus those of all nodes between it and the root."""
    total = value.copy()
    for i in range(len(parent)):
        if parent[i] >= 0:
            total[i] += total[parent[i]]
    return total


@kernel
def most_beyond(parent: Ints, value: Floats) -> Floats:
    """The largest value at each node or beyond it."""
    most = value.copy()
    for i in range(len(parent) - 1, 0, -1):
        most[parent[i]] = max(most[parent[i]], most[i])
    return most


@kernel
def _continuations(parent: Ints, weight: Floats) -> Mask:
    heir = np.full(len(parent), -1, np.int64)
    for i in range(1, len(parent)):
        if heir[parent[i]] < 0 or weight[i] > weight[heir[parent[i]]]:
            heir[parent[i]] = i
    continues = np.ones(len(parent), np.bool_)
    for i in range(1, len(parent)):
        continues[i] = heir[parent[i]] == i
    return continues
