"""A skeleton that has no radii yet, and the edits that the methods make to one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.angles import unit
from arboris.geometry.kernel import kernel
from arboris.geometry.voxels import group_members
from arboris.wood.branching import carried_length, continuations, heirs, keep_nodes, sum_beyond, sum_from_root


@dataclass(frozen=True)
class Skeleton:
    """Nodes, each after its parent. A root has parent -1; node 0 is the foot of the tree."""

    position: Floats
    parent: Ints

    @classmethod
    def from_links(cls, position: Floats, parent: Ints, leading: int = 1) -> "Skeleton":
        """The nodes that descend from node 0, given in any order but for the `leading` ones, which stay in front."""
        order = _descendants(*group_members(parent.astype(np.int64), len(parent)))
        order = np.r_[np.arange(leading), order[order >= leading]]
        rank = np.full(len(parent) + 1, -1)
        rank[order] = np.arange(len(order))
        return cls(position[order], rank[parent[order]])

    @classmethod
    def from_path(cls, position: Floats) -> "Skeleton":
        return cls(position, np.arange(len(position)) - 1)

    def __len__(self) -> int:
        return len(self.parent)

    @cached_property
    def length(self) -> Floats:
        return np.where(self.parent >= 0, np.linalg.norm(self.position - self.position[self.parent], axis=1), 0)

    @cached_property
    def travelled(self) -> Floats:
        """Each node's distance from its root, along the wood."""
        return sum_from_root(self.parent, self.length)

    @cached_property
    def heading(self) -> Floats:
        """The unit vector of the edge that ends at each node; zero at a root."""
        return unit(self.position - self.position[self.parent]) * (self.parent >= 0)[:, None]

    @cached_property
    def weight(self) -> Floats:
        """The mean subtree length of the two ends of each node's edge, counting only what lies beyond that edge."""
        return carried_length(self.length, self.parent) + self.length / 2

    @cached_property
    def child_count(self) -> Ints:
        return np.bincount(self.parent + 1, minlength=len(self) + 1)[1:]

    @cached_property
    def continues(self) -> Mask:
        # Several roots hang from one more node in front, since a choice among children needs a parent.
        return continuations(np.r_[-1, self.parent + 1], np.r_[0, self.weight + self.length / 2])[1:] | (
            self.parent < 0
        )

    @cached_property
    def heir(self) -> Ints:
        return heirs(self.parent, self.continues)

    @cached_property
    def main_path(self) -> Ints:
        """The nodes from the foot to a tip, taking the weightiest child at each fork."""
        return np.flatnonzero(sum_from_root(self.parent, (~self.continues).astype(np.float64)) == 0)

    def total(self, value: Floats | Mask) -> Floats:
        return sum_beyond(self.parent, value)

    def cut(self, keep: Mask) -> "Skeleton":
        """Without the nodes not to keep, and all beyond them."""
        left, parent = keep_nodes(self.parent, keep)
        return Skeleton(self.position[left], parent)

    def bypass(self, keep: Mask) -> "Skeleton":
        """Without the nodes not to keep; their children hang from the nearest ancestor that stays."""
        parent = self.parent.copy()
        while (gone := (parent >= 0) & ~keep[parent]).any():
            parent[gone] = parent[parent[gone]]
        return Skeleton(self.position[keep], np.where(parent >= 0, (np.cumsum(keep) - 1)[parent], -1)[keep])

    def relaxed(self, limit: Floats | float) -> "Skeleton":
        """Without kinks. No node moves further than its `limit`, and roots and tips stay."""
        position, inner = self.position, ((self.parent >= 0) & (self.child_count > 0))[:, None]
        for _ in range(4):
            pull = (position[self.parent] + position[self.heir] + 2 * position) / 4 - self.position
            position = self.position + inner * unit(pull) * np.minimum(np.linalg.norm(pull, axis=1), limit)[:, None]
        return Skeleton(position, self.parent)

    def curved(self, pieces: Ints, before: Floats, after: Floats, tension: float = 0.0) -> "Skeleton":
        """Each edge as that many pieces of a cardinal spline whose outer control points are `before` and `after`."""
        pieces = np.where(self.parent >= 0, pieces, 1)
        last = np.cumsum(pieces) - 1
        edge = np.repeat(np.arange(len(self)), pieces)
        step = np.arange(len(edge)) - (last - pieces)[edge]
        controls = np.stack([before, self.position[self.parent], self.position, after], axis=1)[edge]
        parent = np.where(step == 1, np.r_[last, -1][self.parent[edge]], np.arange(len(edge)) - 1)
        return Skeleton(cardinal_spline(controls, step / pieces[edge], tension), parent)


def cardinal_spline(controls: Floats, t: Floats, tension: float) -> Floats:
    """Points at `t` between the middle two of (n, 4, 3) control points (Fan et al. 2023, equations 15 to 17)."""
    s = (1 - tension) / 2
    basis = np.array([[-s, 2 - s, s - 2, s], [2 * s, s - 3, 3 - 2 * s, -s], [-s, 0, s, 0], [0, 1, 0, 0]])
    return np.einsum("nk,nkd->nd", np.vander(t, 4) @ basis, controls)


@kernel
def _descendants(first: Ints, children: Ints) -> Ints:
    order, count, done = np.zeros(len(first) - 1, np.int64), 1, 0
    while done < count:
        for j in range(first[order[done]], first[order[done] + 1]):
            order[count] = children[j]
            count += 1
        done += 1
    return order[:count]
