"""What a wood method is given."""

from dataclasses import dataclass

from arboris.arrays import Floats, Mask


@dataclass(frozen=True)
class TreeScan:
    """One tree's points in local metres, without ground or strays."""

    xyz: Floats
    is_wood: Mask
    #: Where the stem meets the ground. Its x and y may be off by about the stem's radius.
    foot: Floats
