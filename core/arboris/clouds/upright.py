"""Which way is up in a scan, judged from its stems and its ground, and the turn that sets it upright."""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints, evenly_picked
from arboris.clouds.records import Unreadable

#: Enough for a few dozen points in each block of a plot's stems.
UPRIGHT_POINTS = 40_000
#: Stems are sought in blocks of this side in metres, several times their usual width. A small plant is cut into at
#: least so many.
_BLOCK, _LEAST_BLOCKS = 1.5, 6
#: Fewer points give a block no direction, and fewer columns give the ground no plane.
_LEAST_POINTS = 12
#: A block's points form a line if their variance along it is this many times that across it. They are the flat edge
#: of a surface, not a stem, if one variance across it is this many times the other.
_LINE, _FLAT = 6.0, 25.0
#: Directions within the first angle, in degrees, are one; those beyond the second are rivals.
_ALIKE, _APART = 15.0, 45.0
#: The stems' direction has this many times the points of any rival, and this share of all the points.
_PREVAILS, _LEAST_SHARE = 2.0, 0.01
#: Half of the ground lies within this share of the scan's width of one plane.
_ROUGH = 0.02
#: The foot of a single tree: this share of its height is a bare stem, at most this share as wide as it is long.
_FOOT, _NARROW = 0.1, 0.7
#: In degrees. Stems of a whole stand seldom lean further one way, and ground that slopes less is level.
_LEANING, _LEVEL = 8.0, 5.0
#: Steeper ground, in degrees, says little of which way is up: a cliff seen along z is a gentle slope seen along y.
_STEEP = 30.0
_AXES = dict(zip("xyz", np.eye(3), strict=True))


@dataclass(frozen=True)
class _Ground:
    #: Pointing to the side of the plants.
    normal: Floats
    #: The usual distance of the lowest points from it.
    roughness: float
    #: Whether it has far more points than the layer above. The cut side of a plot is a plane too, but has not.
    is_sheet: bool


def doubt_upright(xyz: Floats) -> str | None:
    """Why a scan in local metres does not seem to have z up, with the remedy; None if it does.

    Upright stems on a slope, and a wind-bent stand on level ground, are upright scans. In a tilted one both are off.
    """
    stems, z = _stem_direction(xyz), _AXES["z"]
    if stems is not None and _angle(stems, z) < _LEANING:
        return None
    below, (up, ground) = _ground(xyz, z), (None, None) if stems is None else _upwards(xyz, stems)
    is_level = (
        below and _angle(below.normal, z) < _LEVEL and (below.is_sheet or _ground_rank(below) > _ground_rank(ground))
    )
    if is_level or _has_foot(xyz, "z"):
        return None
    for name in "" if _is_floor(below, z) else "xy":
        # A scan from above shows no stems, but its ground.
        if stems is None and _is_floor(_ground(xyz, _AXES[name]), _AXES[name]):
            return f"its ground faces along {name}, not z; {_remedy(name)}"
        is_along = up is not None and up @ _AXES[name] > np.cos(np.radians(_LEANING))
        # A spreading tree has more wood in its limbs than in its trunk, which then shows only as its foot.
        if is_along or (_has_foot(xyz, name) and (up is None or _angle(up, z) > _APART + _ALIKE)):
            return f"its stems run along {name}, not z; {_remedy(name)}"
    # Without ground, leaning stems cannot be told from a tilted scan.
    if up is None or ground is None or _angle(up, ground.normal) > min(_angle(up, z), _angle(ground.normal, z)):
        return None
    return (
        f"its stems and its ground are both tilted, by about {np.degrees(np.arccos(up[2])):.0f}°; if the scanner was "
        "not level, give --level, or heights and positions will be wrong"
    )


def _remedy(axis: str) -> str:
    return f"if {axis} is up, give --up {axis}, or every measure will be wrong"


def _is_floor(ground: _Ground | None, up: Floats) -> bool:
    return ground is not None and ground.is_sheet and _angle(ground.normal, up) < _STEEP


def turn_upright(xyz: Floats, metres_per_unit: float, up: str, level: bool) -> Floats:
    """The 4 x 4 matrix that makes this axis of a file's coordinates z and then, with `level`, its stems vertical.

    An axis is turned about the file's zero, and the stems about the scan's middle, which so stays where it is.

    >>> turned(np.array([[1.0, 2, 3]]), turn_upright(np.zeros((1, 3)), 1, "y", False)).round(9).tolist()
    [[1.0, -3.0, 2.0]]
    """
    turn = np.eye(4)
    turn[:3, :3] = _rotation_to_z(_AXES[up])
    # The blocks cut slanting stems unevenly, so the direction is judged again once they are nearly upright.
    for attempt in range(3 if level else 0):
        points = turned(xyz, turn)
        middle = np.median(points, axis=0)
        local = (points - middle) * metres_per_unit
        if (stems := _stem_direction(local)) is not None:
            direction = stems * np.sign(stems[2]) if attempt else _upwards(local, stems)[0]
        elif attempt:
            break
        elif (ground := _ground(local, _AXES["z"])) and ground.is_sheet:
            direction = ground.normal
        else:
            raise Unreadable("--level finds neither stems nor ground to level it by; level it in another program")
        step = np.eye(4)
        step[:3, :3] = _rotation_to_z(direction)
        step[:3, 3] = middle - step[:3, :3] @ middle
        turn = step @ turn
    return turn


def turned(xyz: Floats, turn: Floats | None) -> Floats:
    return xyz if turn is None else xyz @ turn[:3, :3].T + turn[:3, 3]


def _blocks(xyz: Floats, axes: int = 3) -> tuple[Ints, Ints, float]:
    """Each point's block, or with two axes its column; their numbers of points; and their side."""
    low, high = np.percentile(xyz, [1, 99], axis=0)
    side = min(_BLOCK, float(np.max(high - low)) / _LEAST_BLOCKS) or _BLOCK
    corner = np.floor((xyz - low) / side).clip(-(2**19), 2**19).astype(np.int64) + 2**19
    _, block, count = np.unique(corner[:, :axes] @ [1, 2**21, 2**42][:axes], return_inverse=True, return_counts=True)
    return block, count, side


def _stem_direction(xyz: Floats) -> Floats | None:
    """The direction, of either sign, that prevails among the blocks whose points run along a line."""
    block, count, side = _blocks(xyz)
    offset = xyz - (np.column_stack([np.bincount(block, column) for column in xyz.T]) / count[:, None])[block]
    products = np.array([[np.bincount(block, a * b) for a in offset.T] for b in offset.T]).T
    full = count >= _LEAST_POINTS
    variance, axes = np.linalg.eigh(products[full] / count[full, None, None])
    least, middle, most = variance.T
    # Points that spread evenly over half a block have this variance.
    is_line = (most > (side / 2) ** 2 / 12) & (most > _LINE * middle) & (middle < _FLAT * least)
    if not is_line.any():
        return None
    directions, weight = axes[is_line, :, 2], count[full][is_line]
    tried, near = evenly_picked(directions, 200), np.cos(np.radians(_ALIKE))
    support = (np.abs(tried @ directions.T) > near) @ weight
    best = tried[support.argmax()]
    for _ in range(3):
        alike = np.abs(directions @ best) > near
        best = np.linalg.eigh((directions[alike].T * weight[alike]) @ directions[alike])[1][:, 2]
    rival = support[np.abs(tried @ best) < np.cos(np.radians(_APART))].max(initial=0)
    return best if weight[alike].sum() >= max(_PREVAILS * rival, _LEAST_SHARE * len(xyz)) else None


def _ground(xyz: Floats, up: Floats) -> _Ground | None:
    """The plane that the lowest points lie in if this way is up, where they do."""
    rotation = _rotation_to_z(up)
    points = xyz @ rotation.T
    column, count, side = _blocks(points, 2)
    if len(count) < _LEAST_POINTS:
        return None
    # Not the very lowest, which may be noise.
    lowest = points[np.lexsort((points[:, 2], column))[np.cumsum(count) - count + count // 50]]
    terms, used = np.c_[lowest[:, :2], np.ones(len(lowest))], np.ones(len(lowest), bool)
    for _ in range(8):
        plane = np.linalg.lstsq(terms[used], lowest[used, 2], rcond=None)[0]
        miss = np.abs(lowest[:, 2] - terms @ plane)
        used = miss <= np.median(miss)
    rough = _ROUGH * side * np.sqrt(len(count))
    normal = np.r_[-plane[:2], 1] / np.hypot(np.hypot(*plane[:2]), 1)
    above = (points[:, 2] - points[:, :2] @ plane[:2] - plane[2]) / rough
    is_sheet = np.sum(np.abs(above) < 1) > _PREVAILS * np.sum(np.abs(above - 2) < 1)
    return _Ground(normal @ rotation, float(np.median(miss)), bool(is_sheet)) if np.median(miss) < rough else None


def _upwards(xyz: Floats, stems: Floats) -> tuple[Floats, _Ground | None]:
    """The stems' direction away from the ground, and that ground; without any, the sign nearest to an axis's own."""
    stems = stems * np.sign(stems[np.abs(stems).argmax()])
    return max(((up, _ground(xyz, up)) for up in (stems, -stems)), key=lambda way: _ground_rank(way[1]))


def _ground_rank(ground: _Ground | None) -> tuple[bool, float]:
    """Orders candidates for the ground."""
    return (ground.is_sheet, -ground.roughness) if ground else (False, -np.inf)


def _has_foot(xyz: Floats, axis: str) -> bool:
    """Whether the low end of this axis is the bare stem of one tree: narrow, yet with more points than a twig has."""
    along, across = xyz @ _AXES[axis], np.delete(xyz, "xyz".index(axis), axis=1)
    low, high = np.percentile(along, [0.1, 99.9])
    foot = across[along < low + _FOOT * (high - low)]
    if len(foot) < max(_LEAST_SHARE * len(xyz), _LEAST_POINTS):
        return False
    return bool(np.ptp(np.percentile(foot, [10, 90], axis=0), axis=0).max() < _NARROW * _FOOT * (high - low))


def _angle(a: Floats, b: Floats) -> float:
    return float(np.degrees(np.arccos(min(abs(float(a @ b)), 1.0))))


def _rotation_to_z(up: Floats) -> Floats:
    """The shortest one (Rodrigues' formula)."""
    if up[2] < -1 + 1e-9:
        return np.diag([1.0, -1, -1])
    cross = np.cross(np.eye(3), np.cross(up, _AXES["z"]))
    return np.eye(3) + cross + cross @ cross / (1 + up[2])
