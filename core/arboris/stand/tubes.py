"""A matched filter for stems: the upright tube whose wall holds the most points, against the space about the wall.

A least-squares cylinder needs a clean start, and fits a shrub as gladly as a stem. This filter scores zero in evenly
filled space, and sums the square roots of thin layers' scores, so that a faint wall that goes on beats a dense tuft.
"""

import threading
from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.balls import points_in_ball, points_in_drum
from arboris.geometry.kernel import kernel
from arboris.geometry.neighbours import KdTree, PointIndex

#: A tube's length in metres: enough for a drone's few points, and short enough to be straight.
LENGTH = 2.4
_LAYERS = 10
#: The width of the space outside the wall against which the wall must stand out.
_SURROUND = 0.2
#: Points beside the wall count against it this much more than chance needs, or wide tubes would gain from foliage.
_CLUTTER = 1.3
#: The share of a wall that must have more wall 45 degrees farther round, as an arc of 110 degrees has.
_LEAST_WRAP = 0.6
_SECTORS = 24
#: An even sample of this many points judges a tube as well as all would.
_MOST_POINTS = 200
#: What a fit tries before it refines the best of it.
_NEAR, _ANY_LEAN, _ANY_GIRTH = range(3)
#: The contrast that a thin tube has at least where it lies on a wall.
_WORTH_WIDENING = 0.33
_LEAST_RADIUS, _MOST_RADIUS = 0.02, 1.5
#: Of 45 degrees; anything flatter is a branch or a fallen log.
_MOST_SLOPE = 1.0


class Tube(NamedTuple):
    x: float
    y: float
    z: float
    #: Metres along x and y for each metre upwards.
    slope_x: float
    slope_y: float
    radius: float
    #: How far the wall stands out of its surroundings, in standard deviations of evenly scattered points.
    evidence: float = 0.0
    #: The mean over the layers of 1 for a wall in empty space, 0 for no wall, and -1 for points only beside it.
    contrast: float = 0.0

    def at(self, z: float) -> "Tube":
        """The same tube, continued to another height."""
        rise = z - self.z
        return Tube(self.x + rise * self.slope_x, self.y + rise * self.slope_y, z, *self[3:6])


class TubeFinder:
    """Fits tubes to the cells of a thinned cloud."""

    def __init__(self, index: PointIndex, count: Ints) -> None:
        self._index = index
        # Bark fills a cell with more points than foliage does, but so does nearness to the scanner.
        self._weight = np.sqrt(count)
        self._threads = threading.local()

    def search(self, x: float, y: float, z: float, length: float = LENGTH) -> Tube:
        """The best tube of any lean and size whose wall passes near a place."""
        thin = self._fit(Tube(x, y, z, 0.0, 0.0, 0.04), _ANY_LEAN, length)
        if thin.contrast < _WORTH_WIDENING:
            return thin
        # It may lie on the flank of a thick stem, along it or askew.
        tubes = [thin, self.widen(thin, length)]
        if np.hypot(thin.slope_x, thin.slope_y) > 0.1 and 0.45 < tubes[1].contrast < 0.85:
            tubes.append(self.widen(thin._replace(slope_x=0.0, slope_y=0.0), length))
        return max(tubes, key=lambda tube: tube.evidence)

    def widen(self, tube: Tube, length: float = LENGTH) -> Tube:
        """The best wider tube that has this one on its wall, if it is better."""
        return max(tube, self._fit(tube, _ANY_GIRTH, length), key=lambda found: found.evidence)

    def follow(self, guess: Tube, freedom: float) -> Tube:
        """The best tube that continues a stem, which may have strayed by about `freedom` metres from the guess."""
        return self._fit(guess, _NEAR, LENGTH, freedom)

    def inside(self, tube: Tube, length: float) -> Ints:
        """The cells in a tube of the given length and on its wall."""
        axis = np.array([tube.slope_x, tube.slope_y, 1.0])
        stretch = float(np.sqrt(axis @ axis))
        reach = tube.radius + wall_width(tube.radius)
        tree, xyz, found = self._index.tree, self._index.xyz, self._room()
        count = points_in_drum(tree, xyz, np.array(tube[:3]), axis / stretch, reach, stretch * length / 2, found)
        return found[:count].copy()

    def take(self, tube: Tube, length: float) -> None:
        """Keep a tube's cells from supporting any other."""
        self._weight[self.inside(tube, length)] = 0

    def _room(self) -> Ints:
        """Each thread's own place for the cells that a query finds."""
        if not hasattr(self._threads, "found"):
            self._threads.found = np.empty(len(self._weight), np.int64)
        return self._threads.found

    def _fit(self, guess: Tube, scope: int, length: float, freedom: float = np.inf) -> Tube:
        tree, xyz, found = self._index.tree, self._index.xyz, self._room()
        return Tube(*_fit(tree, xyz, self._weight, found, np.array(guess), scope, length, freedom).tolist())


@kernel
def wall_width(radius: float) -> float:
    """How far to either side of the wall its points lie: a mobile scanner's noise, and a stem's want of roundness."""
    return 0.05 + 0.08 * radius


@kernel
def _fit(
    tree: KdTree, xyz: Floats, weight: Floats, found: Ints, guess: Floats, scope: int, length: float, freedom: float
) -> Floats:
    tube, sums = guess.copy(), np.empty((_SECTORS, 3))
    if scope == _ANY_LEAN:
        _try_leans(_gather(tree, xyz, weight, found, tube, length, 0.55), tube, sums)
    elif scope == _ANY_GIRTH:
        _try_girths(_gather(tree, xyz, weight, found, tube, length, 1.3), tube, sums)
    for _ in range(2 if scope == _ANY_GIRTH else 1):
        if scope != _ANY_GIRTH or tube[6] > 0.4 * guess[6]:
            _climb(_gather(tree, xyz, weight, found, tube, length, 1.3 * tube[5] + 0.4), tube, guess, freedom, sums)
    return tube


@kernel
def _gather(
    tree: KdTree, xyz: Floats, weight: Floats, found: Ints, tube: Floats, length: float, reach: float
) -> Floats:
    """Rows of x, y, height over the tube's middle, weight and layer."""
    half = length / 2
    count = points_in_ball(tree, tube[0], tube[1], tube[2], np.hypot(half, reach + 0.3), found)
    points, kept = np.empty((count, 5)), 0
    for j in range(count):
        i = found[j]
        z = xyz[i, 2] - tube[2]
        x, y = xyz[i, 0] - tube[0] - z * tube[3], xyz[i, 1] - tube[1] - z * tube[4]
        if abs(z) < half and x * x + y * y < reach * reach and weight[i] > 0:
            points[kept, 0], points[kept, 1], points[kept, 2] = xyz[i, 0], xyz[i, 1], z
            points[kept, 3], points[kept, 4] = weight[i], min(int((z + half) / length * _LAYERS), _LAYERS - 1)
            kept += 1
    if kept <= _MOST_POINTS:
        return points[:kept]
    for j in range(_MOST_POINTS):
        for column in range(5):
            points[j, column] = points[j * kept // _MOST_POINTS, column] * (kept / _MOST_POINTS if column == 3 else 1)
    return points[:_MOST_POINTS]


@kernel
def _evidence(points: Floats, tube: Floats, sums: Floats) -> float:
    """Leaves each layer's weight on the wall and beside it, and each sector's on the wall, in `sums`."""
    cx, cy, sx, sy, radius = tube[0], tube[1], tube[3], tube[4], tube[5]
    width = wall_width(radius)
    outer, inner = radius + width + _SURROUND, max(radius - width, 0.0)
    if radius >= width:
        wall_area = 8 / 3 * radius * width
    else:
        wall_area = width**2 / 2 + 4 / 3 * radius * width + radius**2 - radius**4 / (6 * width**2)
    balance = wall_area / (outer**2 - (radius + width) ** 2 + inner**2)
    tilt, per_width = 1 / (1 + sx * sx + sy * sy), 1 / width
    for row in range(_SECTORS):
        sums[row, 0] = sums[row, 1] = sums[row, 2] = 0.0
    for i in range(len(points)):
        x, y = points[i, 0] - cx - points[i, 2] * sx, points[i, 1] - cy - points[i, 2] * sy
        squared = x * x + y * y - (x * sx + y * sy) ** 2 * tilt
        if squared < outer * outer:
            gap = (np.sqrt(squared) - radius) * per_width
            if abs(gap) < 1:
                weight = points[i, 3] * (1 - gap * gap)
                sums[int(points[i, 4]), 0] += weight
                quarter = x / (abs(x) + abs(y) + 1e-9)
                sums[int((1 - quarter if y > 0 else 3 + quarter) * (_SECTORS / 4)), 2] += weight
            else:
                # Nothing can be seen inside a stem.
                sums[int(points[i, 4]), 1] += points[i, 3] * (balance if gap > 0 else 1.0)
    # A thin stem or two also lie in the wall of any wide tube that grazes them. A true wall goes on round its axis.
    paired, whole = 0.0, 1e-9
    for sector in range(_SECTORS):
        paired += np.sqrt(sums[sector, 2] * sums[(sector + _SECTORS // 8) % _SECTORS, 2])
        whole += sums[sector, 2]
    wrapped = min(paired / whole / _LEAST_WRAP + max(2 - radius / width, 0.0), 1.0)
    total = 0.0
    for layer in range(_LAYERS):
        sums[layer, 1] += (1 - wrapped) / 2 * sums[layer, 0]
        sums[layer, 0] *= (1 + wrapped) / 2
        total += (sums[layer, 0] - _CLUTTER * sums[layer, 1]) / np.sqrt(sums[layer, 0] + sums[layer, 1] + 1)
    return total / np.sqrt(_LAYERS)


@kernel
def _try_leans(points: Floats, tube: Floats, sums: Floats) -> None:
    trial, best = tube.copy(), -np.inf
    trial[5] = 0.06
    for ring in range(6):
        for turn in range(max(5 * ring, 1)):
            angle = 2 * np.pi * turn / max(5 * ring, 1)
            trial[3], trial[4] = 0.12 * ring * np.cos(angle), 0.12 * ring * np.sin(angle)
            score = _evidence(points, trial, sums) - 0.05 * ring
            if score > best:
                best, tube[3], tube[4] = score, trial[3], trial[4]


@kernel
def _try_girths(points: Floats, tube: Floats, sums: Floats) -> None:
    trial, x, y = tube.copy(), tube[0], tube[1]
    trial[5], tube[6] = max(0.08, tube[5]), -np.inf
    while trial[5] < 0.7:
        trial[5] *= 1.35
        turns = 6 + int(16 * trial[5])
        for turn in range(turns):
            angle, shift = 2 * np.pi * turn / turns, trial[5] - 0.02
            trial[0], trial[1] = x + shift * np.cos(angle), y + shift * np.sin(angle)
            score = _evidence(points, trial, sums)
            if score > tube[6]:
                tube[0], tube[1], tube[5], tube[6] = trial[0], trial[1], trial[5], score


@kernel
def _climb(points: Floats, tube: Floats, guess: Floats, freedom: float, sums: Floats) -> None:
    """Pattern search. With a finite `freedom`, leaving the guess costs what a normal prior would have it cost."""
    trial, best, step = tube.copy(), _evidence(points, tube, sums), 0.025 + 0.07 * tube[5]
    for _ in range(20):
        before = best
        for move in range(12):
            for j in range(6):
                trial[j] = tube[j]
            sign, kind = step * (1 - 2 * (move % 2)), move // 2
            if kind < 5:
                trial[kind + (kind > 1)] += sign
            else:
                # A stem seen from one side keeps its wall in place only if the centre moves as the radius grows.
                x, y = _towards_wall(points, tube)
                trial[0], trial[1] = trial[0] - sign * x, trial[1] - sign * y
                trial[5] += sign
            if not _LEAST_RADIUS <= trial[5] <= _MOST_RADIUS or np.hypot(trial[3], trial[4]) > _MOST_SLOPE:
                continue
            score = _evidence(points, trial, sums)
            if freedom < np.inf:
                moved = (trial[0] - guess[0]) ** 2 + (trial[1] - guess[1]) ** 2
                moved += (trial[3] - guess[3]) ** 2 + (trial[4] - guess[4]) ** 2
                score -= 0.1 * moved / freedom**2 + 0.1 * ((trial[5] - guess[5]) / (0.015 + 0.1 * guess[5])) ** 2
            if score > best:
                best = score
                for j in range(6):
                    tube[j] = trial[j]
        if best <= before:
            step /= 2
            if step < 0.012:
                break
    tube[6], tube[7] = _evidence(points, tube, sums), 0.0
    for layer in range(_LAYERS):
        tube[7] += (sums[layer, 0] - sums[layer, 1]) / (sums[layer, 0] + sums[layer, 1] + 0.2) / _LAYERS


@kernel
def _towards_wall(points: Floats, tube: Floats) -> tuple[float, float]:
    """The unit vector from the axis to the middle of the wall's points."""
    width, sum_x, sum_y = wall_width(tube[5]), 1e-9, 0.0
    for i in range(len(points)):
        x, y = points[i, 0] - tube[0] - points[i, 2] * tube[3], points[i, 1] - tube[1] - points[i, 2] * tube[4]
        if x * x + y * y < (tube[5] + width) ** 2:
            sum_x, sum_y = sum_x + x, sum_y + y
    length = np.hypot(sum_x, sum_y)
    return sum_x / length, sum_y / length
