"""A cloud sorted into ground, strays and trees."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arboris.arrays import Floats, Ints
from arboris.flags import CROWN, FOLIAGE, HEIGHT, VOLUME, Flag
from arboris.stand.terrain import Terrain

#: Classes of the LAS standard.
OTHER, GROUND, NOISE = 0, 2, 7
#: In metres. Foresters measure a stem here, and count the arms of a fork below it as trees of their own.
BREAST_HEIGHT = 1.3
CUT_BY_EDGE = Flag("cut_by_edge", "cut by the plot's edge", HEIGHT + VOLUME + CROWN + FOLIAGE)


@dataclass(frozen=True)
class StandTree:
    #: Indices into the cloud, rising.
    points: Ints
    #: Where the stem meets the ground, in local metres.
    foot: Floats
    #: What a reader of the tree's measures should know.
    flags: tuple[Flag, ...] = ()
    #: False for a tree that was found from its crown alone.
    stem_seen: bool = True
    #: Its id in the user's own attribute, if the trees were taken from one.
    given_id: int | None = None
    #: The standard deviations, in metres, of the foot's z, of the top's as far as others contest it, and of the height.
    foot_sd: float = 0.0
    top_sd: float = 0.0
    height_sd: float | None = None
    #: How far above its highest point its top is expected, in metres, where trials differ on what is its own.
    top_offset: float = 0.0
    #: The share of the tree that may be a neighbour's, or that it may have lost to one.
    contested_share: float = 0.0
    #: Whether its plot was searched several times, which shows that the scan leaves doubt.
    from_trials: bool = False
    #: Whether the scan shows nothing much higher around it, so that a low stem may be the butt of a tall tree.
    at_ceiling: bool = False
    #: The rough radius, in metres, of the lowest part of its stem, where that was tracked.
    butt_radius: float = 0.0

    def height(self, xyz: Floats) -> float:
        """In metres, given the cloud's points."""
        return float(xyz[self.points, 2].max() + self.top_offset - self.foot[2])


@dataclass(frozen=True)
class Stand:
    #: OTHER, GROUND or NOISE for each point.
    classification: NDArray[np.uint8]
    #: For each point, 0 or its tree's place in `trees`, counted from 1.
    tree_id: NDArray[np.int32]
    trees: list[StandTree]
    terrain: Terrain
