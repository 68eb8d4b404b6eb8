"""Whether a sample of coordinates can be upright trees in the units that they are said to be in."""

import numpy as np

from arboris.arrays import Floats
from arboris.clouds.frame import Frame
from arboris.clouds.sampling import sample_of
from arboris.clouds.systems import System
from arboris.clouds.upright import UPRIGHT_POINTS, doubt_upright

#: Heights, in metres, that betray a wrong unit. The first is refused, since the tallest tree known has 116 m. The
#: others bring a warning: for a stand, and for the middle four fifths of a single tree's points.
_TALLER_THAN_TREES, _RARE_STAND, _RARE_TREE = 130.0, 75.0, 40.0
#: Airborne surveys are stored to the centimetre. Anything coarser shows in a stem's diameter.
_COARSE = 0.015
#: In degrees, a level stand of up to 5 km is this many times as tall as it is wide, and hills more. No stem is.
_DEGREES_SLENDER = 500
#: Enough for the quartiles of a column's heights.
_POINTS_IN_COLUMN = 40
#: An axis is rounded if a sample of more than this many points has this many times as many points as distinct values.
_TELLING_POINTS, _REPEATS = 100, 4


def review(xyz: Floats, system: System, frame: Frame) -> tuple[str | None, list[str]]:
    """Why these coordinates of a file cannot be used, if so, and what else is odd about them."""
    sample = sample_of(xyz)
    if not system.in_degrees and _look_like_degrees(sample):
        return "its x and y look like degrees; give their CRS, such as --crs EPSG:4326", []
    local = frame.from_file(sample.copy())
    height = stand_height(local)
    if system.units is None:
        height = max(height, _tree_height(local))
    if height > _TALLER_THAN_TREES:
        return (
            f"its trees would be about {height:,.0f} m tall, so its unit is probably another; give it with "
            "--units (mm, cm, ft, us-ft or m)"
        ), []
    oddities = list(filter(None, [doubt_upright(frame.from_file(sample_of(xyz, UPRIGHT_POINTS).copy()))]))
    if system.units is None and (height > _RARE_STAND or _tree_height(local) > _RARE_TREE):
        oddities.append(f"its trees would be {height:.0f} m tall or more; if its unit is not the metre, give --units")
    steps = grid_steps(sample, frame)
    if coarse := [f"{axis} to {step:.2g} m" for axis, step in zip("xyz", steps, strict=True) if step > _COARSE]:
        oddities.append(
            f"its coordinates are rounded ({', '.join(coarse).replace('e+01', '0')}), too coarsely for stems and "
            "branches; export it again with more digits, or as LAZ"
        )
    return None, oddities


def stand_height(xyz: Floats) -> float:
    """Roughly how far the points reach upwards within narrow columns, whatever the slope and the strays."""
    side = max(int(np.sqrt(len(xyz) / _POINTS_IN_COLUMN)), 1)
    if len(xyz) < _POINTS_IN_COLUMN / 2:
        return 0.0
    # Columns of equal counts: strips along x, each cut along y.
    count = len(xyz) // side**2
    strips = xyz[np.argsort(xyz[:, 0], kind="stable")[: count * side**2]].reshape(side, -1, 3)
    columns = np.take_along_axis(strips, np.argsort(strips[:, :, 1], axis=1)[:, :, None], axis=1).reshape(-1, count, 3)
    spread = 2 * np.diff(np.percentile(columns, [25, 75], axis=1), axis=0)[0]
    # What a column spans because the ground under it is steep does not count.
    upright = np.where(spread[:, 2] > 2 * spread[:, :2].max(axis=1), spread[:, 2], 0)
    return float(np.percentile(upright, 75))


def _tree_height(xyz: Floats) -> float:
    """The height of most of a cloud that is taller than wide. Columns span only a part of a single tree."""
    *wide, tall = np.diff(np.percentile(xyz, [10, 90], axis=0), axis=0)[0]
    return float(tall) if max(wide) < tall and len(xyz) >= _POINTS_IN_COLUMN else 0.0


def grid_steps(sample: Floats, frame: Frame) -> list[float]:
    """The step in metres to which each axis is rounded; 0 where too few values repeat to tell."""
    middle = np.median(sample, axis=0)
    steps = []
    for axis in range(3):
        gaps = np.diff(np.unique(sample[:, axis]))
        step = (
            float(np.median(gaps)) if 0 < len(gaps) < len(sample) / _REPEATS and len(sample) > _TELLING_POINTS else 0.0
        )
        ends = frame.to_local(np.array([middle, middle + step * np.eye(3)[axis]]))
        steps.append(float(np.linalg.norm(ends[1] - ends[0])))
    return steps


def _look_like_degrees(sample: Floats) -> bool:
    low, high = np.percentile(sample, [5, 95], axis=0)
    wide = (high - low)[:2]
    on_land = 0.5 < np.abs(low[:2]).max() <= 360 and np.abs(low[:2]).min() <= 90
    return bool(on_land and wide.min() > 1e-9 and wide.max() < (high - low)[2] / _DEGREES_SLENDER)
