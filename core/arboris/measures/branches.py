"""One row for each branch, and where on the trunk the crown begins."""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.angles import azimuth
from arboris.stand.stand import BREAST_HEIGHT
from arboris.wood.branching import carried_length, most_beyond, sum_beyond
from arboris.wood.model import WoodModel

#: A branch's direction is taken over this length, or over ten of its radii if that is more.
_FIRST_STRETCH = 0.3
#: A branch of the crown reaches this share of what the crown's long branches reach; a stub or a sprout does not.
_CROWN_REACH = 0.3
#: A main limb has this share of all the branches' length.
_MAIN_LIMB = 0.05
#: Low branches are part of the crown if they outweigh the bare trunk above them, a metre of which weighs such a share
#: of a metre of crown. Observers differ in this, so the crown base is the mean of what these shares give.
_BARE_WEIGHTS = np.linspace(0.15, 0.7, 15) ** 2
#: Where no branch reaches over more than this share of the height, the excess weighs so many times more, for what
#: grows below it is undergrowth.
_LONG_BARE, _LONG_BARE_WEIGHT = 0.1, 3.0
#: A shorter bare stretch, in metres, may be the space between two whorls.
_NOTABLE_BARE = 2.0
#: A smaller share of the branches above it is a stray twig, not the crown.
_LEAST_UPPER_CROWN = 0.2
#: Most of a crown lies within this many times its mean depth below the top.
_LENGTH_IN_DEPTHS = 1.5
#: A second stem is this thick beside the first.
_SECOND_STEM = 0.5


def branch_table(wood: WoodModel) -> dict[str, np.ndarray]:
    """The trunk is branch 1; its angle is to the vertical, and every other branch's to its parent."""
    first = np.r_[0, np.flatnonzero(~wood.continues)]
    joint = np.maximum(wood.parent[first], 0)
    travelled = wood.travelled
    reach = np.maximum(_FIRST_STRETCH, 10 * wood.radius[first])
    heading = _places(wood, np.arange(len(first)), travelled[joint] + reach) - wood.position[joint]
    below, above = (_places(wood, wood.branch[joint], travelled[joint] + way * reach) for way in (-1, 1))
    parent_heading = above - below
    parent_heading[0] = 0, 0, 1
    across = np.linalg.norm(np.cross(heading, parent_heading), axis=1)
    return {
        "branch_id": np.arange(1, len(first) + 1),
        "parent_id": np.r_[np.nan, wood.branch[joint[1:]] + 1],
        "branch_order": wood.order[first],
        "length_m": np.bincount(wood.branch, wood.length),
        "base_diameter_cm": 200 * wood.radius[first],
        "angle_deg": np.degrees(np.arctan2(across, (heading * parent_heading).sum(axis=1))),
        "azimuth_deg": azimuth(heading),
        "volume_m3": np.bincount(wood.branch, wood.volume),
    }


def find_crown_base(wood: WoodModel, foliage: Floats | None = None) -> tuple[float, float] | None:
    """The z at which the crown's lowest branch or fork leaves the trunk, and the lowest z that its branches hang to.

    `foliage` is the amount of it at each node. With it, the dead branches below the live crown are passed over.
    Where low branches may or may not be part of the crown, the base lies between them and the rest, and so does not
    jump from one to the other with a small change in the scan.
    """
    first, carried = _crown_branches(wood)
    if not len(first):
        return None
    joint_z, z = wood.start[first, 2], wood.position[:, 2]
    leaves = np.zeros(len(first)) if foliage is None else sum_beyond(wood.parent, foliage)[first]
    mass = leaves if leaves.any() else carried
    lowest = _lowest_of_crown(joint_z - z[0], most_beyond(wood.parent, z)[first] - z[0], mass, z.max() - z[0])
    base = float(joint_z[lowest].mean())
    return base, min(base, -float(most_beyond(wood.parent, -z)[first[int(np.median(lowest)) :]].max()))


def upper_crown_base(wood: WoodModel, base_z: float) -> float | None:
    """The z at which the crown goes on above a long stretch of bare trunk, if there is one over its base.

    What grows below such a stretch may as well be undergrowth, or a neighbour's branch that touches the trunk.
    """
    (first, carried), z = _crown_branches(wood), wood.position[:, 2]
    joint_z = wood.start[first, 2]
    reached = np.maximum.accumulate(np.maximum(most_beyond(wood.parent, z)[first], joint_z))
    bare = joint_z[1:] - np.maximum(reached[:-1], base_z)
    bare *= np.cumsum(carried[::-1])[-2::-1] > _LEAST_UPPER_CROWN * carried.sum()
    is_long = bare > max(_LONG_BARE * (z.max() - z[0]), _NOTABLE_BARE)
    return float(joint_z[1:][bare.argmax()]) if is_long.any() else None


def _crown_branches(wood: WoodModel) -> tuple[Ints, Floats]:
    """The first node of each branch on the trunk but the stubs, from the lowest up, and the length that it carries."""
    first = np.flatnonzero(~wood.continues & (wood.order == 1))
    if not len(first):
        return first, np.empty(0)
    first = first[np.argsort(wood.start[first, 2], kind="stable")]
    travelled = wood.travelled
    reach = most_beyond(wood.parent, travelled)[first] - travelled[wood.parent[first]]
    carried = (carried_length(wood.length, wood.parent) + wood.length)[first]
    share = carried / carried.sum()
    long_reach = np.average(reach, weights=np.minimum(share, _MAIN_LIMB))
    in_crown = (share >= _MAIN_LIMB) | (reach >= _CROWN_REACH * long_reach)
    return first[in_crown], carried[in_crown]


def _lowest_of_crown(joint: Floats, top: Floats, mass: Floats, height: float) -> Ints:
    """For each of the `_BARE_WEIGHTS`, the branch that begins the crown. `joint` and `top` are their heights."""
    share = mass / mass.sum()
    top = np.maximum(top, joint)
    # The trunk is not bare where a main limb rises beside it.
    bare = np.maximum(joint[1:] - np.maximum.accumulate(np.where(share >= _MAIN_LIMB, top, joint))[:-1], 0)
    excess = np.maximum(joint[1:] - np.maximum.accumulate(top)[:-1] - _LONG_BARE * height, 0)
    bare_below = np.r_[0, np.cumsum(bare + _LONG_BARE_WEIGHT * excess)]
    # The crown's length, by its mean depth, which no doubtful low branch can move far.
    length = _LENGTH_IN_DEPTHS * (height - share @ joint)
    below = np.cumsum(share) - share
    # Most of the branches are the crown, however bare the trunk above them.
    return (_BARE_WEIGHTS[:, None] * bare_below - length * below)[:, below < 0.5].argmax(axis=1)


def forks_below_breast_height(wood: WoodModel, breast_height: float = BREAST_HEIGHT) -> bool:
    first = np.flatnonzero(~wood.continues & (wood.order == 1))
    travelled = wood.travelled
    low = travelled[wood.parent[first]] < breast_height
    tall = most_beyond(wood.parent, wood.position[:, 2])[first] - wood.position[0, 2] > 2 * breast_height
    return bool((low & tall & (wood.radius[first] > _SECOND_STEM * wood.radius[wood.parent[first]])).any())


def _places(wood: WoodModel, branch: Ints, distance: Floats) -> Floats:
    """The points of the given branches at the given distances from the tree's foot, or their nearer ends."""
    (nodes, owner), travelled = wood.branch_lines(), wood.travelled
    # Laid end to end with room between them, all branches take one interpolation.
    room = travelled.max() + 1
    line = travelled[nodes] + room * owner
    ends = line[np.searchsorted(owner, branch)], line[np.searchsorted(owner, branch, "right") - 1]
    at = np.clip(distance + room * branch, *ends)
    return np.column_stack([np.interp(at, line, column) for column in wood.position[nodes].T])
