"""A matched filter for stems. A section is a short cylinder whose wall holds more points than the space about it.

A least-squares cylinder needs a clean start, and fits a shrub as gladly as a stem. This filter scores zero in evenly
filled space, and sums the square roots of thin layers' scores, so that a faint wall that goes on beats a dense tuft.
"""

import threading
from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.balls import points_in_ball, points_in_drum
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.neighbours import KdTree, PointIndex

#: The edge, in metres, of the cells to which a cloud is thinned: bark and twigs stay apart from what they touch.
CELL = 0.08
#: A section's length in metres: enough for a drone's few points, and short enough to be straight.
LENGTH = 2.4
_LAYERS = 10
#: The width of the space outside the wall against which the wall must stand out.
_SURROUND = 0.2
#: Points beside the wall count against it this much more than chance needs, or wide sections would gain from foliage.
_CLUTTER = 1.3
#: A wall counts in full if this share of it is flanked by more wall, as on an arc of 120 degrees.
_LEAST_WRAP = 0.25
#: A wall of few points has gaps by chance, so this much of its weight is taken as flanked.
_BENEFIT_OF_DOUBT = 3.0
_SECTORS = 24
#: A layer's wall needs more than this weight to have any contrast. Beyond this radius in metres it needs more, as the
#: room that it spans grows: in a sparse scan, a wide section can always be laid through a few twigs and thin stems.
_STRAY_WEIGHT, _USUAL_RADIUS = 0.2, 0.25
#: An even sample of this many points judges a section as well as all would.
_MOST_POINTS = 200
#: What a fit tries before it refines the best of it.
_NEAR, _ANY_LEAN, _ANY_GIRTH = range(3)
#: The contrast that a thin section has at least where it lies on a wall.
_WORTH_WIDENING = 0.33
_LEAST_RADIUS, _MOST_RADIUS = 0.02, 1.5
#: Of 45 degrees; anything flatter is a branch or a fallen log.
_MOST_SLOPE = 1.0
#: A stem that is known to be beyond those limits is followed up to these: 6 m across, and 65 degrees.
GIANT_RADIUS, WINDTHROWN_SLOPE = 3.0, 2.15
#: A section is up to this many times as long as it is high. One that leans more is lower.
_MOST_STRETCH = 1.2
#: The kernels hold a section as an array of its fields,
_X, _Y, _Z, _SLOPE_X, _SLOPE_Y, _RADIUS, _EVIDENCE, _CONTRAST = range(8)
#: each point as its x, y and height over the section's middle, followed by these,
_WEIGHT, _LAYER = 3, 4
#: and sums of weights: on the wall and off it for each layer, and on the wall for each sector.
_ON, _OFF, _AROUND, _SMOOTHED = range(4)


class Section(NamedTuple):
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

    @property
    def middle(self) -> tuple[float, float, float]:
        return self.x, self.y, self.z

    @property
    def slope(self) -> tuple[float, float]:
        return self.slope_x, self.slope_y

    def at(self, z: float) -> "Section":
        """The same section, continued to another height."""
        rise = z - self.z
        return Section(
            self.x + rise * self.slope_x, self.y + rise * self.slope_y, z, self.slope_x, self.slope_y, self.radius
        )


class SectionFinder:
    """Fits sections to the cells of a thinned cloud."""

    def __init__(self, index: PointIndex, count: Ints) -> None:
        self._index, self.cells = index, index.xyz
        # Bark fills a cell with more points than foliage does, but so does nearness to the scanner.
        self._weight = np.sqrt(count)
        self._threads = threading.local()

    def search(self, x: float, y: float, z: float, length: float = LENGTH) -> Section:
        """The best section of any lean and size whose wall passes near a place."""
        thin = self._fit(Section(x, y, z, 0.0, 0.0, 0.04), _ANY_LEAN, length)
        if thin.contrast < _WORTH_WIDENING:
            return thin
        # It may lie on the flank of a thick stem, along it or askew.
        sections = [thin, self.widen(thin, length)]
        if np.hypot(thin.slope_x, thin.slope_y) > 0.1 and 0.45 < sections[1].contrast < 0.85:
            sections.append(self.widen(thin._replace(slope_x=0.0, slope_y=0.0), length))
        return max(sections, key=lambda section: section.evidence)

    def search_about(self, x: float, y: float, z: float, length: float) -> Section:
        """As `search`, but slower, for the place may also lie in the hollow of a stem."""
        about = (self._fit(Section(x, y, z, 0.0, 0.0, radius), _NEAR, length) for radius in (0.1, 0.2))
        return max(self.search(x, y, z, length), *about, key=lambda section: section.evidence)

    def widen(self, section: Section, length: float = LENGTH) -> Section:
        """The best wider section that has this one on its wall, if it is better."""
        return max(section, self._fit(section, _ANY_GIRTH, length), key=lambda found: found.evidence)

    def follow(self, guess: Section, freedom: float) -> Section:
        """The best section that continues a stem, which may have strayed by about `freedom` metres from the guess."""
        return self._fit(guess, _NEAR, LENGTH, freedom)

    def judge(self, section: Section) -> Section:
        """The section as it is, with its evidence and contrast."""
        return self._fit(section, _NEAR, LENGTH, 0.0)

    def inside(self, section: Section, length: float) -> Ints:
        """The cells in a section of the given length and on its wall."""
        axis = np.array([section.slope_x, section.slope_y, 1.0])
        stretch = float(np.sqrt(axis @ axis))
        reach = section.radius + wall_width(section.radius)
        tree, xyz, found = self._index.tree, self._index.xyz, self._room()
        count = points_in_drum(tree, xyz, np.array(section.middle), axis / stretch, reach, stretch * length / 2, found)
        return found[:count].copy()

    def take(self, section: Section, length: float) -> None:
        """Keep a section's cells from supporting any other."""
        self._weight[self.inside(section, length)] = 0

    def _room(self) -> Ints:
        """Each thread's own place for the cells that a query finds."""
        if not hasattr(self._threads, "found"):
            self._threads.found = np.empty(len(self._weight), np.int64)
        return self._threads.found

    def _fit(self, guess: Section, scope: int, length: float, freedom: float = np.inf) -> Section:
        tree, xyz, found = self._index.tree, self._index.xyz, self._room()
        return Section(*_fit(tree, xyz, self._weight, found, np.array(guess), scope, length, freedom).tolist())


@kernel
def wall_width(radius: float) -> float:
    """How far to either side of the wall its points lie: a mobile scanner's noise, and a stem's want of roundness."""
    return 0.05 + 0.08 * radius


@kernel
def _fit(
    tree: KdTree, xyz: Floats, weight: Floats, found: Ints, guess: Floats, scope: int, length: float, freedom: float
) -> Floats:
    section, sums = guess.copy(), np.empty((_SECTORS, 4))
    if scope == _ANY_LEAN:
        _try_leans(_gather(tree, xyz, weight, found, section, length, 0.55), section, sums)
    elif scope == _ANY_GIRTH:
        _try_girths(_gather(tree, xyz, weight, found, section, length, 1.3), section, sums)
    for _ in range(2 if scope == _ANY_GIRTH else 1):
        if scope != _ANY_GIRTH or section[_EVIDENCE] > 0.4 * guess[_EVIDENCE]:
            _climb(
                _gather(tree, xyz, weight, found, section, length, 1.3 * section[_RADIUS] + 0.4),
                section,
                guess,
                freedom,
                sums,
            )
    return section


@kernel
def _gather(
    tree: KdTree, xyz: Floats, weight: Floats, found: Ints, section: Floats, length: float, reach: float
) -> Floats:
    """Rows of x, y, height over the section's middle, weight and layer."""
    stretch = max(np.sqrt(1 + section[_SLOPE_X] ** 2 + section[_SLOPE_Y] ** 2) / _MOST_STRETCH, 1.0)
    half, reach = length / 2 / stretch, reach * stretch
    count = points_in_ball(tree, section[_X], section[_Y], section[_Z], np.hypot(length / 2, reach + 0.3), found)
    points, kept = np.empty((count, 5)), 0
    for j in range(count):
        i = found[j]
        z = xyz[i, 2] - section[_Z]
        x, y = xyz[i, 0] - section[_X] - z * section[_SLOPE_X], xyz[i, 1] - section[_Y] - z * section[_SLOPE_Y]
        if abs(z) < half and x * x + y * y < reach * reach and weight[i] > 0:
            points[kept, _X], points[kept, _Y], points[kept, _Z] = xyz[i, 0], xyz[i, 1], z
            points[kept, _WEIGHT], points[kept, _LAYER] = (
                weight[i],
                min(int((z + half) / (2 * half) * _LAYERS), _LAYERS - 1),
            )
            kept += 1
    if kept <= _MOST_POINTS:
        return points[:kept]
    for j in range(_MOST_POINTS):
        for column in range(5):
            points[j, column] = points[j * kept // _MOST_POINTS, column] * (
                kept / _MOST_POINTS if column == _WEIGHT else 1
            )
    return points[:_MOST_POINTS]


@kernel
def _evidence(points: Floats, section: Floats, sums: Floats) -> float:
    """Leaves each layer's weight on the wall and beside it, and each sector's on the wall, in `sums`."""
    cx, cy, sx, sy, radius = section[_X], section[_Y], section[_SLOPE_X], section[_SLOPE_Y], section[_RADIUS]
    width = wall_width(radius)
    outer, inner = radius + width + _SURROUND, max(radius - width, 0.0)
    if radius >= width:
        wall_area = 8 / 3 * radius * width
    else:
        wall_area = width**2 / 2 + 4 / 3 * radius * width + radius**2 - radius**4 / (6 * width**2)
    balance = wall_area / (outer**2 - (radius + width) ** 2 + inner**2)
    tilt, per_width = 1 / (1 + sx * sx + sy * sy), 1 / width
    for row in range(_SECTORS):
        sums[row, _ON] = sums[row, _OFF] = sums[row, _AROUND] = 0.0
    for i in range(len(points)):
        x, y = points[i, _X] - cx - points[i, _Z] * sx, points[i, _Y] - cy - points[i, _Z] * sy
        squared = x * x + y * y - (x * sx + y * sy) ** 2 * tilt
        if squared < outer * outer:
            gap = (np.sqrt(squared) - radius) * per_width
            if abs(gap) < 1:
                weight = points[i, _WEIGHT] * (1 - gap * gap)
                sums[int(points[i, _LAYER]), _ON] += weight
                quarter = x / (abs(x) + abs(y) + 1e-9)
                sums[int((1 - quarter if y > 0 else 3 + quarter) * (_SECTORS / 4)), _AROUND] += weight
            else:
                # Nothing can be seen inside a stem.
                sums[int(points[i, _LAYER]), _OFF] += points[i, _WEIGHT] * (balance if gap > 0 else 1.0)
    wrapped = min(_wrap(sums) / _LEAST_WRAP + max(2 - radius / width, 0.0), 1.0)
    total = 0.0
    for layer in range(_LAYERS):
        sums[layer, _OFF] += (1 - wrapped) / 2 * sums[layer, _ON]
        sums[layer, _ON] *= (1 + wrapped) / 2
        total += (sums[layer, _ON] - _CLUTTER * sums[layer, _OFF]) / np.sqrt(sums[layer, _ON] + sums[layer, _OFF] + 1)
    return total / np.sqrt(_LAYERS)


@inlined
def _wrap(sums: Floats) -> float:
    """The share of the wall's weight that has as much wall 45 degrees to its left and to its right.

    Thin stems and tufts also lie in the wall of any wide section that grazes them. A true wall goes on round its axis.
    """
    for sector in range(_SECTORS):
        beside = sums[sector - 1, _AROUND] + sums[(sector + 1) % _SECTORS, _AROUND]
        sums[sector, _SMOOTHED] = sums[sector, _AROUND] + beside / 2
    flanked, whole, step = _BENEFIT_OF_DOUBT, 1e-9, _SECTORS // 8
    for sector in range(_SECTORS):
        flanked += min(sums[sector, _SMOOTHED], sums[sector - step, _SMOOTHED], sums[sector - 2 * step, _SMOOTHED])
        whole += sums[sector, _SMOOTHED]
    return flanked / whole


@kernel
def _try_leans(points: Floats, section: Floats, sums: Floats) -> None:
    trial, best = section.copy(), -np.inf
    trial[_RADIUS] = 0.06
    for ring in range(6):
        for turn in range(max(5 * ring, 1)):
            angle = 2 * np.pi * turn / max(5 * ring, 1)
            trial[_SLOPE_X], trial[_SLOPE_Y] = 0.12 * ring * np.cos(angle), 0.12 * ring * np.sin(angle)
            score = _evidence(points, trial, sums) - 0.05 * ring
            if score > best:
                best, section[_SLOPE_X], section[_SLOPE_Y] = score, trial[_SLOPE_X], trial[_SLOPE_Y]


@kernel
def _try_girths(points: Floats, section: Floats, sums: Floats) -> None:
    trial, x, y = section.copy(), section[_X], section[_Y]
    trial[_RADIUS], section[_EVIDENCE] = max(0.08, section[_RADIUS]), -np.inf
    while trial[_RADIUS] < 0.7:
        trial[_RADIUS] *= 1.35
        turns = 6 + int(16 * trial[_RADIUS])
        for turn in range(turns):
            angle, shift = 2 * np.pi * turn / turns, trial[_RADIUS] - 0.02
            trial[_X], trial[_Y] = x + shift * np.cos(angle), y + shift * np.sin(angle)
            score = _evidence(points, trial, sums)
            if score > section[_EVIDENCE]:
                section[_X], section[_Y], section[_RADIUS], section[_EVIDENCE] = (
                    trial[_X],
                    trial[_Y],
                    trial[_RADIUS],
                    score,
                )


@kernel
def _climb(points: Floats, section: Floats, guess: Floats, freedom: float, sums: Floats) -> None:
    """Pattern search. With a finite `freedom`, leaving the guess costs what a normal prior would have it cost."""
    trial, best, step = section.copy(), _evidence(points, section, sums), 0.025 + 0.07 * section[_RADIUS]
    most_radius = GIANT_RADIUS if guess[_RADIUS] > _MOST_RADIUS else _MOST_RADIUS
    most_slope = WINDTHROWN_SLOPE if np.hypot(guess[_SLOPE_X], guess[_SLOPE_Y]) > _MOST_SLOPE else _MOST_SLOPE
    for _ in range(20 if freedom else 0):
        before = best
        for move in range(12):
            for j in range(_EVIDENCE):
                trial[j] = section[j]
            sign, kind = step * (1 - 2 * (move % 2)), move // 2
            if kind < 5:
                trial[(_X, _Y, _SLOPE_X, _SLOPE_Y, _RADIUS)[kind]] += sign
            else:
                # A stem seen from one side keeps its wall in place only if the centre moves as the radius grows.
                x, y = _towards_wall(points, section)
                trial[_X], trial[_Y] = trial[_X] - sign * x, trial[_Y] - sign * y
                trial[_RADIUS] += sign
            if (
                not _LEAST_RADIUS <= trial[_RADIUS] <= most_radius
                or np.hypot(trial[_SLOPE_X], trial[_SLOPE_Y]) > most_slope
            ):
                continue
            score = _evidence(points, trial, sums)
            if freedom < np.inf:
                moved = (trial[_X] - guess[_X]) ** 2 + (trial[_Y] - guess[_Y]) ** 2
                moved += (trial[_SLOPE_X] - guess[_SLOPE_X]) ** 2 + (trial[_SLOPE_Y] - guess[_SLOPE_Y]) ** 2
                score -= (
                    0.1 * moved / freedom**2
                    + 0.1 * ((trial[_RADIUS] - guess[_RADIUS]) / (0.015 + 0.1 * guess[_RADIUS])) ** 2
                )
            if score > best:
                best = score
                for j in range(_EVIDENCE):
                    section[j] = trial[j]
        if best <= before:
            step /= 2
            if step < 0.012:
                break
    section[_EVIDENCE], section[_CONTRAST] = _evidence(points, section, sums), 0.0
    by_chance = _STRAY_WEIGHT * max(section[_RADIUS] / _USUAL_RADIUS, 1.0) ** 2
    for layer in range(_LAYERS):
        on, off = sums[layer, _ON], sums[layer, _OFF]
        section[_CONTRAST] += (on - off) / (on + off + by_chance) / _LAYERS


@kernel
def _towards_wall(points: Floats, section: Floats) -> tuple[float, float]:
    """The unit vector from the axis to the middle of the wall's points."""
    width, sum_x, sum_y = wall_width(section[_RADIUS]), 1e-9, 0.0
    for i in range(len(points)):
        x, y = (
            points[i, _X] - section[_X] - points[i, _Z] * section[_SLOPE_X],
            points[i, _Y] - section[_Y] - points[i, _Z] * section[_SLOPE_Y],
        )
        if x * x + y * y < (section[_RADIUS] + width) ** 2:
            sum_x, sum_y = sum_x + x, sum_y + y
    length = np.hypot(sum_x, sum_y)
    return sum_x / length, sum_y / length
