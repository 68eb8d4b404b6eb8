"""A matched filter for stems. A section is a short cylinder whose wall holds more points than the space about it.

A least-squares cylinder needs a clean start, and fits a shrub as gladly as a stem. This filter scores zero in evenly
filled space, and sums the square roots of thin layers' scores, so that a faint wall that goes on beats a dense tuft.
"""

import numpy as np

from arboris.arrays import Floats
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.lanes import LANES, if_below, load, most, new_table, root, store

#: A section is judged in so many layers along its axis.
LAYERS = 10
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
#: A wall is divided into so many sectors, to tell how far round it goes.
SECTORS = 24
#: A layer's wall needs more than this weight to have any contrast. Beyond this radius in metres it needs more, as the
#: room that it spans grows: in a sparse scan, a wide section can always be laid through a few twigs and thin stems.
_STRAY_WEIGHT, _USUAL_RADIUS = 0.2, 0.25
#: The kernels hold a section as an array of its fields,
X, Y, Z, SLOPE_X, SLOPE_Y, RADIUS, EVIDENCE, CONTRAST = range(8)
#: each point as its x, y and height over the section's middle, followed by these,
WEIGHT, LAYER = 3, 4
#: and sums of weights: on the wall and off it for each layer, and on the wall for each sector.
_ON, _OFF, _AROUND, _SMOOTHED = range(4)
#: Added to a bound on the evidence, so that rounding never brings it below the evidence itself.
_ROUNDING = 1e-9


@inlined
def wall_width(radius: float) -> float:
    """How far to either side of the wall its points lie: a mobile scanner's noise, and a stem's want of roundness."""
    return _LEAST_WIDTH + _WIDTH_PER_RADIUS * radius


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
def evidence_of(points: Floats, section: Floats, sums: Floats) -> float:
    """Leaves each layer's weight on the wall and beside it, and each sector's on the wall, in `sums`."""
    cx, cy, sx, sy, radius = section[X], section[Y], section[SLOPE_X], section[SLOPE_Y], section[RADIUS]
    width, balance = wall_width(radius), _balance(radius)
    outer = radius + width + _SURROUND
    tilt, per_width = 1 / (1 + sx * sx + sy * sy), 1 / width
    for row in range(SECTORS):
        sums[row, _ON] = sums[row, _OFF] = sums[row, _AROUND] = 0.0
    for i in range(len(points)):
        x, y = points[i, X] - cx - points[i, Z] * sx, points[i, Y] - cy - points[i, Z] * sy
        squared = x * x + y * y - (x * sx + y * sy) ** 2 * tilt
        if squared < outer * outer:
            gap = (np.sqrt(squared) - radius) * per_width
            if abs(gap) < 1:
                weight = points[i, WEIGHT] * (1 - gap * gap)
                sums[int(points[i, LAYER]), _ON] += weight
                quarter = x / (abs(x) + abs(y) + 1e-9)
                sums[int((1 - quarter if y > 0 else 3 + quarter) * (SECTORS / 4)), _AROUND] += weight
            else:
                # Nothing can be seen inside a stem.
                sums[int(points[i, LAYER]), _OFF] += points[i, WEIGHT] * (balance if gap > 0 else 1.0)
    wrapped = min(_wrap(sums) / _LEAST_WRAP + max(2 - radius / width, 0.0), 1.0)
    total = 0.0
    for layer in range(LAYERS):
        sums[layer, _OFF] += (1 - wrapped) / 2 * sums[layer, _ON]
        sums[layer, _ON] *= (1 + wrapped) / 2
        total += (sums[layer, _ON] - _CLUTTER * sums[layer, _OFF]) / np.sqrt(sums[layer, _ON] + sums[layer, _OFF] + 1)
    return total / np.sqrt(LAYERS)


@inlined
def _wrap(sums: Floats) -> float:
    """The share of the wall's weight that has as much wall 45 degrees to its left and to its right.

    Thin stems and tufts also lie in the wall of any wide section that grazes them. A true wall goes on round its axis.
    """
    for sector in range(SECTORS):
        beside = sums[sector - 1, _AROUND] + sums[(sector + 1) % SECTORS, _AROUND]
        sums[sector, _SMOOTHED] = sums[sector, _AROUND] + beside / 2
    flanked, whole, step = _BENEFIT_OF_DOUBT, 1e-9, SECTORS // 8
    for sector in range(SECTORS):
        flanked += min(sums[sector, _SMOOTHED], sums[sector - step, _SMOOTHED], sums[sector - 2 * step, _SMOOTHED])
        whole += sums[sector, _SMOOTHED]
    return flanked / whole


@kernel
def bound_evidence(points: Floats, candidates: Floats) -> None:
    """Give each candidate the evidence that it would have if its wall went all round.

    That is never less than `evidence_of`, and is found for sixteen at once, so it rules most of them out cheaply.
    """
    fields, sums = new_table(EVIDENCE + 1), new_table(2 * LAYERS)
    for start in range(0, len(candidates), LANES):
        for lane in range(LANES):
            candidate = min(start + lane, len(candidates) - 1)
            for field in range(EVIDENCE):
                fields[field, lane] = candidates[candidate, field]
            fields[EVIDENCE, lane] = _balance(candidates[candidate, RADIUS])
        for row in range(2 * LAYERS):
            store(sums, row, 0.0)
        cx, cy, sx, sy = load(fields, X), load(fields, Y), load(fields, SLOPE_X), load(fields, SLOPE_Y)
        radius, balance = load(fields, RADIUS), load(fields, EVIDENCE)
        width = _LEAST_WIDTH + _WIDTH_PER_RADIUS * radius
        tilt, per_width, outer = 1.0 / (1.0 + sx * sx + sy * sy), 1.0 / width, radius + width + _SURROUND
        for i in range(len(points)):
            x, y = points[i, X] - cx - points[i, Z] * sx, points[i, Y] - cy - points[i, Z] * sy
            along = x * sx + y * sy
            squared = x * x + y * y - along * along * tilt
            gap, weight, row = (root(squared) - radius) * per_width, points[i, WEIGHT], 2 * int(points[i, LAYER])
            beyond = if_below(squared, outer * outer, balance, 0.0)
            against = if_below(gap, 1.0, if_below(-1.0, gap, 0.0, 1.0), beyond)
            store(sums, row + _ON, load(sums, row + _ON) + weight * most(1.0 - gap * gap, 0.0))
            store(sums, row + _OFF, load(sums, row + _OFF) + weight * against)
        store(fields, EVIDENCE, 0.0)
        for row in range(0, 2 * LAYERS, 2):
            on, off = load(sums, row + _ON), load(sums, row + _OFF)
            store(fields, EVIDENCE, load(fields, EVIDENCE) + (on - _CLUTTER * off) / root(on + off + 1.0))
        for lane in range(min(LANES, len(candidates) - start)):
            candidates[start + lane, EVIDENCE] = fields[EVIDENCE, lane] / np.sqrt(LAYERS) + _ROUNDING


@kernel
def judge(points: Floats, section: Floats, sums: Floats) -> None:
    """Give a section its evidence and its contrast."""
    section[EVIDENCE], section[CONTRAST] = evidence_of(points, section, sums), 0.0
    by_chance = _STRAY_WEIGHT * max(section[RADIUS] / _USUAL_RADIUS, 1.0) ** 2
    for layer in range(LAYERS):
        on, off = sums[layer, _ON], sums[layer, _OFF]
        section[CONTRAST] += (on - off) / (on + off + by_chance) / LAYERS
