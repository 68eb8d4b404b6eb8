"""What the segmentation could not see of a tree, in words for its notes."""

import numpy as np

from arboris.arrays import Ints
from arboris.geometry.neighbours import PointIndex
from arboris.geometry.voxels import group_members
from arboris.stand.stems import BREAST_HEIGHT, Stem
from arboris.stand.terrain import Terrain

TOP_NOTE = "its top is inside a neighbour's crown, so the height is uncertain"
#: A top is in doubt if it is this many metres above all tracked wood, and another tree comes this near above it.
_UNTRACKED, _NEAR = 2.0, 0.7


def stem_notes(index: PointIndex, label: Ints, stems: list[Stem], terrain: Terrain) -> list[tuple[str, ...]]:
    """The notes of each stem, whose cells are those with its number."""
    first, members = group_members(label, len(stems))
    notes = []
    for number, stem in enumerate(stems):
        lowest = stem.trunk[0].z - stem.foot(terrain)[2]
        own = [f"stem hidden below {lowest:.0f} m"] if lowest > 2 * BREAST_HEIGHT else []
        cells = index.xyz[members[first[number] : first[number + 1]]]
        tracked = max(track[-1].z for track in (stem.trunk, *stem.limbs))
        if len(cells) and cells[:, 2].max() > tracked + _UNTRACKED:
            over = cells[cells[:, 2].argmax()] + np.array([0, 0, _NEAR / 2])
            near = index.nearest(over[None], 32, _NEAR)[1]
            if np.any((near >= 0) & (label[near] >= 0) & (label[near] != number)):
                own.append(TOP_NOTE)
        notes.append(tuple(own))
    return notes
