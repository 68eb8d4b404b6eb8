"""The skeleton while it is being built: nodes, and the sections that were fitted at some of them."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.cylinders import RADIUS
from arboris.geometry.kernel import kernel
from arboris.wood.branching import carried_length, keep_nodes, most_beyond
from arboris.wood.fitted.sections import SECTION_FIELDS
from arboris.wood.skeleton import Skeleton

#: Routes through foliage visit every leaf, and so make a crown about twice as long as the same one bare.
_UNSEEN_LOAD = 0.5


@dataclass(frozen=True)
class FittedSkeleton(Skeleton):
    #: The fitted cylinder at each node, or a row of nan.
    section: Floats
    #: Distance from the axis within which points belong to this wood.
    extent: Floats
    #: Length of empty space that the segment crosses.
    gap: Floats
    #: Whether the node was placed by wood points, rather than by foliage or by interpolation.
    seen: Mask

    @classmethod
    def at_foot(cls, foot: Floats, extent: float) -> "FittedSkeleton":
        nothing = np.full((1, SECTION_FIELDS), np.nan)
        return cls(foot[None].copy(), np.array([-1]), nothing, np.array([extent]), np.zeros(1), np.zeros(1, bool))

    @property
    def is_fitted(self) -> Mask:
        return np.isfinite(self.section[:, RADIUS])

    @property
    def size(self) -> Floats:
        """What a node's radius grows with: the geometric mean of its distance to the tip and the root of its load."""
        length, travelled = self.length, self.travelled
        # Half a segment is added, since a side branch's first segment has its end's radius throughout.
        half = np.minimum(length, self.extent) / 2 + 1e-3
        ahead = most_beyond(self.parent, travelled) - travelled + half
        load = carried_length(np.where(self.seen, length, _UNSEEN_LOAD * length), self.parent)
        return np.sqrt(ahead * np.sqrt(load + half))

    def extended(
        self, position: Floats, parent: Ints, extent: Floats, gap: Floats, seen: Mask, section: Floats | None = None
    ) -> "FittedSkeleton":
        """With further nodes, whose parents are numbered in the extended skeleton."""
        section = np.full((len(parent), SECTION_FIELDS), np.nan) if section is None else section
        new: tuple[np.ndarray, ...] = (position, parent, section, extent, gap, seen)
        return FittedSkeleton(*(np.concatenate(pair) for pair in zip(self._columns(), new, strict=True)))

    def pruned(self, keep: Mask) -> "FittedSkeleton":
        """Without the nodes not to keep and all beyond them."""
        left, parent = keep_nodes(self.parent, keep)
        return FittedSkeleton(self.position[left], parent, *(column[left] for column in self._columns()[2:]))

    def _columns(self) -> tuple[np.ndarray, ...]:
        return self.position, self.parent, self.section, self.extent, self.gap, self.seen


@kernel
def enclosing(position: Floats, parent: Ints, extent: Floats, place: Floats, margin: float) -> int:
    """The node of the segment that encloses a place most deeply, its extent widened by `margin`, or -1."""
    holder, deepest = -1, margin
    for i in range(len(parent)):
        p = max(parent[i], 0)
        if min(position[i, 2], position[p, 2]) - place[2] > extent[i] + deepest:
            continue
        if place[2] - max(position[i, 2], position[p, 2]) > extent[i] + deepest:
            continue
        along = squared = off = 0.0
        for d in range(3):
            along += (place[d] - position[p, d]) * (position[i, d] - position[p, d])
            squared += (position[i, d] - position[p, d]) ** 2
        share = min(max(along / (squared + 1e-18), 0.0), 1.0)
        for d in range(3):
            off += (place[d] - position[p, d] - share * (position[i, d] - position[p, d])) ** 2
        if np.sqrt(off) - extent[i] < deepest:
            holder, deepest = i, np.sqrt(off) - extent[i]
    return holder
