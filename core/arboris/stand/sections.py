"""A matched filter for stems. A section is a short cylinder whose wall holds more points than the space about it.

A least-squares cylinder needs a clean start, and fits a shrub as gladly as a stem. This filter scores zero in evenly
filled space, and sums the square roots of thin layers' scores, so that a faint wall that goes on beats a dense tuft.
"""

import threading
from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.balls import points_in_drum
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.lanes import LANES, if_below, load, most, root, store
from arboris.geometry.neighbours import KdTree, PointIndex

#: The edge, in metres, of the cells to which a cloud is thinned: bark and twigs stay apart from what they touch.
CELL = 0.08
#: A section's length in metres: enough for a drone's few points, and short enough to be straight.
LENGTH = 2.4
_LAYERS = 10
#: The two parts of `wall_width`.
_LEAST_WIDTH, _WIDTH_PER_RADIUS = 0.05, 0.08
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
#: The pattern search moves each of these fields both ways, and then the radius and the centre together.
_MOVED_FIELDS, _MOVES = (_X, _Y, _SLOPE_X, _SLOPE_Y, _RADIUS), 12
#: Room for the leans or the girths that are tried.
_MOST_CANDIDATES = 128
#: Added to a bound on the evidence, so that rounding never brings it below the evidence itself.
_ROUNDING = 1e-9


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
        fit = _fit(self._index.tree, self._weight, self._room(), np.array(guess), scope, length, freedom)
        return Section(*fit.tolist())


@inlined
def wall_width(radius: float) -> float:
    """How far to either side of the wall its points lie: a mobile scanner's noise, and a stem's want of roundness."""
    return _LEAST_WIDTH + _WIDTH_PER_RADIUS * radius


@kernel
def _fit(tree: KdTree, weight: Floats, found: Ints, guess: Floats, scope: int, length: float, freedom: float) -> Floats:
    section, sums = guess.copy(), np.empty((_SECTORS, 4))
    if scope == _ANY_LEAN:
        _try_leans(_gather(tree, weight, found, section, length, 0.55), section, sums)
    elif scope == _ANY_GIRTH:
        _try_girths(_gather(tree, weight, found, section, length, 1.3), section, sums)
    for _ in range(2 if scope == _ANY_GIRTH else 1):
        if scope != _ANY_GIRTH or section[_EVIDENCE] > 0.4 * guess[_EVIDENCE]:
            points = _gather(tree, weight, found, section, length, 1.3 * section[_RADIUS] + 0.4)
            _climb(points, section, guess, freedom, sums)
    return section


@kernel
def _gather(tree: KdTree, weight: Floats, found: Ints, section: Floats, length: float, reach: float) -> Floats:
    """Rows of x, y, height over the section's middle, weight and layer."""
    xyz, order = tree[0], tree[1]
    stretch = max(np.sqrt(1 + section[_SLOPE_X] ** 2 + section[_SLOPE_Y] ** 2) / _MOST_STRETCH, 1.0)
    half, reach = length / 2 / stretch, reach * stretch
    count = _cells_about(tree, weight, section, half, reach, np.hypot(length / 2, reach + 0.3), found)
    points = np.empty((min(count, _MOST_POINTS), 5))
    for j in range(len(points)):
        i = found[j * count // _MOST_POINTS if count > _MOST_POINTS else j]
        z = xyz[i, 2] - section[_Z]
        points[j, _X], points[j, _Y], points[j, _Z] = xyz[i, 0], xyz[i, 1], z
        points[j, _WEIGHT] = weight[order[i]] * (count / len(points))
        points[j, _LAYER] = min(int((z + half) / (2 * half) * _LAYERS), _LAYERS - 1)
    return points


@kernel
def _cells_about(
    tree: KdTree, weight: Floats, section: Floats, half: float, reach: float, farthest: float, found: Ints
) -> int:
    """Count the cells with a weight about a section, and write their places in the tree to `found`.

    They lie within `half` of its height, within `reach` of its axis in plan, and within `farthest` of its middle.
    """
    xyz, order, span, box = tree
    cx, cy, cz, sx, sy = section[_X], section[_Y], section[_Z], section[_SLOPE_X], section[_SLOPE_Y]
    inner, count, node = len(span) // 2, 0, 0
    while True:
        low, high = max(box[node, 2] - cz, -half), min(box[node, 5] - cz, half)
        dx = max(box[node, 0] - cx - max(low * sx, high * sx), cx + min(low * sx, high * sx) - box[node, 3], 0.0)
        dy = max(box[node, 1] - cy - max(low * sy, high * sy), cy + min(low * sy, high * sy) - box[node, 4], 0.0)
        if (low <= high) & (dx * dx + dy * dy <= reach * reach):
            if node < inner:
                node = 2 * node + 1
                continue
            for i in range(np.uint64(span[node, 0]), np.uint64(span[node, 1])):
                x, y, z = xyz[i, 0] - cx, xyz[i, 1] - cy, xyz[i, 2] - cz
                in_reach = (abs(z) < half) & ((x - z * sx) ** 2 + (y - z * sy) ** 2 < reach * reach)
                found[np.uint64(count)] = i
                count += in_reach & (x * x + y * y + z * z <= farthest * farthest) & (weight[np.uint64(order[i])] > 0)
        while node > 0 and node % 2 == 0:
            node = (node - 1) // 2
        if node == 0:
            return count
        node += 1


@inlined
def _balance(radius: float) -> float:
    """What a point outside the wall counts against it, so that evenly filled space scores zero."""
    width = wall_width(radius)
    outer, inner = radius + width + _SURROUND, max(radius - width, 0.0)
    if radius >= width:
        wall_area = 8 / 3 * radius * width
    else:
        wall_area = width**2 / 2 + 4 / 3 * radius * width + radius**2 - radius**4 / (6 * width**2)
    return wall_area / (outer**2 - (radius + width) ** 2 + inner**2)


@kernel
def _evidence(points: Floats, section: Floats, sums: Floats) -> float:
    """Leaves each layer's weight on the wall and beside it, and each sector's on the wall, in `sums`."""
    cx, cy, sx, sy, radius = section[_X], section[_Y], section[_SLOPE_X], section[_SLOPE_Y], section[_RADIUS]
    width, balance = wall_width(radius), _balance(radius)
    outer = radius + width + _SURROUND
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
def _bound_evidence(points: Floats, candidates: Floats) -> None:
    """Give each candidate the evidence that it would have if its wall went all round.

    That is never less than `_evidence`, and is found for sixteen at once, so it rules most of them out cheaply.
    """
    fields, sums = np.empty((_EVIDENCE + 1, LANES)), np.empty((2 * _LAYERS, LANES))
    for start in range(0, len(candidates), LANES):
        for lane in range(LANES):
            candidate = min(start + lane, len(candidates) - 1)
            for field in range(_EVIDENCE):
                fields[field, lane] = candidates[candidate, field]
            fields[_EVIDENCE, lane] = _balance(candidates[candidate, _RADIUS])
            for row in range(2 * _LAYERS):
                sums[row, lane] = 0.0
        cx, cy, sx, sy = load(fields, _X), load(fields, _Y), load(fields, _SLOPE_X), load(fields, _SLOPE_Y)
        radius, balance = load(fields, _RADIUS), load(fields, _EVIDENCE)
        width = _LEAST_WIDTH + _WIDTH_PER_RADIUS * radius
        tilt, per_width, outer = 1.0 / (1.0 + sx * sx + sy * sy), 1.0 / width, radius + width + _SURROUND
        for i in range(len(points)):
            x, y = points[i, _X] - cx - points[i, _Z] * sx, points[i, _Y] - cy - points[i, _Z] * sy
            along = x * sx + y * sy
            squared = x * x + y * y - along * along * tilt
            gap, weight, row = (root(squared) - radius) * per_width, points[i, _WEIGHT], 2 * int(points[i, _LAYER])
            beyond = if_below(squared, outer * outer, balance, 0.0)
            against = if_below(gap, 1.0, if_below(-1.0, gap, 0.0, 1.0), beyond)
            store(sums, row + _ON, load(sums, row + _ON) + weight * most(1.0 - gap * gap, 0.0))
            store(sums, row + _OFF, load(sums, row + _OFF) + weight * against)
        store(fields, _EVIDENCE, balance * 0.0)
        for row in range(0, 2 * _LAYERS, 2):
            on, off = load(sums, row + _ON), load(sums, row + _OFF)
            store(fields, _EVIDENCE, load(fields, _EVIDENCE) + (on - _CLUTTER * off) / root(on + off + 1.0))
        for lane in range(min(LANES, len(candidates) - start)):
            candidates[start + lane, _EVIDENCE] = fields[_EVIDENCE, lane] / np.sqrt(_LAYERS) + _ROUNDING


@kernel
def _take_best(points: Floats, candidates: Floats, handicap: Floats, section: Floats, sums: Floats) -> None:
    """Make the section the first of the candidates with the most evidence, less its handicap."""
    _bound_evidence(points, candidates)
    best, chosen = -np.inf, -1
    while True:
        likeliest, bound = -1, best
        for candidate in range(len(candidates)):
            if candidates[candidate, _EVIDENCE] - handicap[candidate] > bound:
                likeliest, bound = candidate, candidates[candidate, _EVIDENCE] - handicap[candidate]
        if likeliest < 0:
            break
        score, candidates[likeliest, _EVIDENCE] = (
            _evidence(points, candidates[likeliest], sums) - handicap[likeliest],
            -np.inf,
        )
        if score > best or (score == best and likeliest < chosen):
            best, chosen = score, likeliest
    section[_EVIDENCE] = best
    if chosen >= 0:
        _copy_shape(candidates[chosen], section)


@inlined
def _copy_shape(source: Floats, target: Floats) -> None:
    for field in range(_EVIDENCE):
        target[field] = source[field]


@kernel
def _try_leans(points: Floats, section: Floats, sums: Floats) -> None:
    candidates, handicap, count = np.empty((_MOST_CANDIDATES, len(section))), np.empty(_MOST_CANDIDATES), 0
    for ring in range(6):
        for turn in range(max(5 * ring, 1)):
            candidate, angle = candidates[count], 2 * np.pi * turn / max(5 * ring, 1)
            _copy_shape(section, candidate)
            candidate[_SLOPE_X], candidate[_SLOPE_Y] = 0.12 * ring * np.cos(angle), 0.12 * ring * np.sin(angle)
            candidate[_RADIUS], handicap[count] = 0.06, 0.05 * ring
            count += 1
    best = section.copy()
    _take_best(points, candidates[:count], handicap, best, sums)
    section[_SLOPE_X], section[_SLOPE_Y] = best[_SLOPE_X], best[_SLOPE_Y]


@kernel
def _try_girths(points: Floats, section: Floats, sums: Floats) -> None:
    candidates, count, radius = np.empty((_MOST_CANDIDATES, len(section))), 0, max(0.08, section[_RADIUS])
    while radius < 0.7:
        radius *= 1.35
        turns = 6 + int(16 * radius)
        for turn in range(turns):
            candidate, angle, shift = candidates[count], 2 * np.pi * turn / turns, radius - 0.02
            _copy_shape(section, candidate)
            candidate[_X], candidate[_Y] = section[_X] + shift * np.cos(angle), section[_Y] + shift * np.sin(angle)
            candidate[_RADIUS] = radius
            count += 1
    _take_best(points, candidates[:count], np.zeros(count), section, sums)


@kernel
def _lay_moves(points: Floats, section: Floats, step: float, candidates: Floats) -> None:
    """The sections that are one step from this one, each with a bound on its evidence."""
    x, y = _towards_wall(points, section)
    for move in range(_MOVES):
        candidate, sign, kind = candidates[move], step * (1 - 2 * (move % 2)), move // 2
        _copy_shape(section, candidate)
        if kind < len(_MOVED_FIELDS):
            candidate[_MOVED_FIELDS[kind]] += sign
        else:
            # A stem seen from one side keeps its wall in place only if the centre moves as the radius grows.
            candidate[_X], candidate[_Y] = candidate[_X] - sign * x, candidate[_Y] - sign * y
            candidate[_RADIUS] += sign
    _bound_evidence(points, candidates)


@inlined
def _cost_of_straying(candidate: Floats, guess: Floats, freedom: float) -> float:
    """With a finite `freedom`, leaving the guess costs what a normal prior would have it cost."""
    if freedom == np.inf:
        return 0.0
    moved = (candidate[_X] - guess[_X]) ** 2 + (candidate[_Y] - guess[_Y]) ** 2
    moved += (candidate[_SLOPE_X] - guess[_SLOPE_X]) ** 2 + (candidate[_SLOPE_Y] - guess[_SLOPE_Y]) ** 2
    return (
        0.1 * moved / freedom**2 + 0.1 * ((candidate[_RADIUS] - guess[_RADIUS]) / (0.015 + 0.1 * guess[_RADIUS])) ** 2
    )


@kernel
def _climb(points: Floats, section: Floats, guess: Floats, freedom: float, sums: Floats) -> None:
    """Pattern search."""
    best, step = _evidence(points, section, sums), 0.025 + 0.07 * section[_RADIUS]
    most_radius = GIANT_RADIUS if guess[_RADIUS] > _MOST_RADIUS else _MOST_RADIUS
    most_slope = WINDTHROWN_SLOPE if np.hypot(guess[_SLOPE_X], guess[_SLOPE_Y]) > _MOST_SLOPE else _MOST_SLOPE
    candidates, are_laid = np.empty((_MOVES, len(section))), False
    for _ in range(20 if freedom else 0):
        before = best
        for move in range(_MOVES):
            if not are_laid:
                _lay_moves(points, section, step, candidates)
                are_laid = True
            candidate = candidates[move]
            cost = _cost_of_straying(candidate, guess, freedom)
            if candidate[_EVIDENCE] - cost <= best or not _LEAST_RADIUS <= candidate[_RADIUS] <= most_radius:
                continue
            if np.hypot(candidate[_SLOPE_X], candidate[_SLOPE_Y]) > most_slope:
                continue
            score = _evidence(points, candidate, sums) - cost
            if score > best:
                best, are_laid = score, False
                _copy_shape(candidate, section)
        if best <= before:
            step, are_laid = step / 2, False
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
        inside = x * x + y * y < (section[_RADIUS] + width) ** 2
        sum_x, sum_y = sum_x + inside * x, sum_y + inside * y
    length = np.hypot(sum_x, sum_y)
    return sum_x / length, sum_y / length
