"""Finding the section with the most evidence near a guess: by trying leans or girths, and then by pattern search."""

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.hints import unsigned
from arboris.geometry.kdtree import KdTree, node_after, rows_of, with_known_widths
from arboris.geometry.kernel import inlined, kernel
from arboris.stand.section_evidence import (
    EVIDENCE,
    LAYER,
    LAYERS,
    RADIUS,
    SECTORS,
    SLOPE_X,
    SLOPE_Y,
    WEIGHT,
    X,
    Y,
    Z,
    bound_evidence,
    evidence_of,
    judge,
    wall_width,
)

#: An even sample of this many points judges a section as well as all would.
_MOST_POINTS = 200
#: What a fit tries before it refines the best of it.
NEAR, ANY_LEAN, ANY_GIRTH = range(3)
_LEAST_RADIUS, _MOST_RADIUS = 0.02, 1.5
#: Of 45 degrees; anything flatter is a branch or a fallen log.
_MOST_SLOPE = 1.0
#: A stem that is known to be beyond those limits is followed up to these: 6 m across, and 65 degrees.
GIANT_RADIUS, WINDTHROWN_SLOPE = 3.0, 2.15
#: A section is up to this many times as long as it is high. One that leans more is lower.
_MOST_STRETCH = 1.2
#: The pattern search moves each of these fields both ways, and then the radius and the centre together.
_MOVED_FIELDS, _MOVES = (X, Y, SLOPE_X, SLOPE_Y, RADIUS), 12
#: Room for the leans or the girths that are tried.
_MOST_CANDIDATES = 128


@kernel
def fit_section(
    tree: KdTree, weight: Floats, found: Ints, guess: Floats, scope: int, length: float, freedom: float
) -> Floats:
    section, sums = guess.copy(), np.empty((SECTORS, 4))
    if scope == ANY_LEAN:
        _try_leans(_gather(tree, weight, found, section, length, 0.55), section, sums)
    elif scope == ANY_GIRTH:
        _try_girths(_gather(tree, weight, found, section, length, 1.3), section, sums)
    for _ in range(2 if scope == ANY_GIRTH else 1):
        if scope != ANY_GIRTH or section[EVIDENCE] > 0.4 * guess[EVIDENCE]:
            points = _gather(tree, weight, found, section, length, 1.3 * section[RADIUS] + 0.4)
            _climb(points, section, guess, freedom, sums)
    return section


@kernel
def _gather(tree: KdTree, weight: Floats, found: Ints, section: Floats, length: float, reach: float) -> Floats:
    """Rows of x, y, height over the section's middle, weight and layer."""
    xyz, order = tree[0], tree[1]
    stretch = max(np.sqrt(1 + section[SLOPE_X] ** 2 + section[SLOPE_Y] ** 2) / _MOST_STRETCH, 1.0)
    half, reach = length / 2 / stretch, reach * stretch
    count = _cells_about(tree, weight, section, half, reach, np.hypot(length / 2, reach + 0.3), found)
    points = np.empty((min(count, _MOST_POINTS), 5))
    for j in range(len(points)):
        i = found[j * count // _MOST_POINTS if count > _MOST_POINTS else j]
        z = xyz[i, 2] - section[Z]
        points[j, X], points[j, Y], points[j, Z] = xyz[i, 0], xyz[i, 1], z
        points[j, WEIGHT] = weight[order[i]] * (count / len(points))
        points[j, LAYER] = min(int((z + half) / (2 * half) * LAYERS), LAYERS - 1)
    return points


@kernel
def _cells_about(
    tree: KdTree, weight: Floats, section: Floats, half: float, reach: float, farthest: float, found: Ints
) -> int:
    """Count the cells with a weight about a section, and write their places in the tree to `found`.

    They lie within `half` of its height, within `reach` of its axis in plan, and within `farthest` of its middle.
    """
    xyz, order, span, box = with_known_widths(tree)
    cx, cy, cz, sx, sy = section[X], section[Y], section[Z], section[SLOPE_X], section[SLOPE_Y]
    inner, count, node = len(span) // 2, 0, 0
    while True:
        row = unsigned(node)
        low, high = max(box[row, 2] - cz, -half), min(box[row, 5] - cz, half)
        dx = max(box[row, 0] - cx - max(low * sx, high * sx), cx + min(low * sx, high * sx) - box[row, 3], 0.0)
        dy = max(box[row, 1] - cy - max(low * sy, high * sy), cy + min(low * sy, high * sy) - box[row, 4], 0.0)
        if (low <= high) & (dx * dx + dy * dy <= reach * reach):
            if node < inner:
                node = 2 * node + 1
                continue
            for i in rows_of(span, node):
                x, y, z = xyz[i, 0] - cx, xyz[i, 1] - cy, xyz[i, 2] - cz
                in_reach = (abs(z) < half) & ((x - z * sx) ** 2 + (y - z * sy) ** 2 < reach * reach)
                found[unsigned(count)] = i
                count += in_reach & (x * x + y * y + z * z <= farthest * farthest) & (weight[unsigned(order[i])] > 0)
        node = node_after(node)
        if node == 0:
            return count


@kernel
def _take_best(points: Floats, candidates: Floats, handicap: Floats, section: Floats, sums: Floats) -> None:
    """Make the section the first of the candidates with the most evidence, less its handicap."""
    bound_evidence(points, candidates)
    best, chosen = -np.inf, -1
    while True:
        likeliest, bound = -1, best
        for candidate in range(len(candidates)):
            if candidates[candidate, EVIDENCE] - handicap[candidate] > bound:
                likeliest, bound = candidate, candidates[candidate, EVIDENCE] - handicap[candidate]
        if likeliest < 0:
            break
        score, candidates[likeliest, EVIDENCE] = (
            evidence_of(points, candidates[likeliest], sums) - handicap[likeliest],
            -np.inf,
        )
        if score > best or (score == best and likeliest < chosen):
            best, chosen = score, likeliest
    section[EVIDENCE] = best
    if chosen >= 0:
        _copy_shape(candidates[chosen], section)


@inlined
def _copy_shape(source: Floats, target: Floats) -> None:
    for field in range(EVIDENCE):
        target[field] = source[field]


@kernel
def _try_leans(points: Floats, section: Floats, sums: Floats) -> None:
    candidates, handicap, count = np.empty((_MOST_CANDIDATES, len(section))), np.empty(_MOST_CANDIDATES), 0
    for ring in range(6):
        for turn in range(max(5 * ring, 1)):
            candidate, angle = candidates[count], 2 * np.pi * turn / max(5 * ring, 1)
            _copy_shape(section, candidate)
            candidate[SLOPE_X], candidate[SLOPE_Y] = 0.12 * ring * np.cos(angle), 0.12 * ring * np.sin(angle)
            candidate[RADIUS], handicap[count] = 0.06, 0.05 * ring
            count += 1
    best = section.copy()
    _take_best(points, candidates[:count], handicap, best, sums)
    section[SLOPE_X], section[SLOPE_Y] = best[SLOPE_X], best[SLOPE_Y]


@kernel
def _try_girths(points: Floats, section: Floats, sums: Floats) -> None:
    candidates, count, radius = np.empty((_MOST_CANDIDATES, len(section))), 0, max(0.08, section[RADIUS])
    while radius < 0.7:
        radius *= 1.35
        turns = 6 + int(16 * radius)
        for turn in range(turns):
            candidate, angle, shift = candidates[count], 2 * np.pi * turn / turns, radius - 0.02
            _copy_shape(section, candidate)
            candidate[X], candidate[Y] = section[X] + shift * np.cos(angle), section[Y] + shift * np.sin(angle)
            candidate[RADIUS] = radius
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
            candidate[X], candidate[Y] = candidate[X] - sign * x, candidate[Y] - sign * y
            candidate[RADIUS] += sign
    bound_evidence(points, candidates)


@inlined
def _cost_of_straying(candidate: Floats, guess: Floats, freedom: float) -> float:
    """With a finite `freedom`, leaving the guess costs what a normal prior would have it cost."""
    if freedom == np.inf:
        return 0.0
    moved = (candidate[X] - guess[X]) ** 2 + (candidate[Y] - guess[Y]) ** 2
    moved += (candidate[SLOPE_X] - guess[SLOPE_X]) ** 2 + (candidate[SLOPE_Y] - guess[SLOPE_Y]) ** 2
    return 0.1 * moved / freedom**2 + 0.1 * ((candidate[RADIUS] - guess[RADIUS]) / (0.015 + 0.1 * guess[RADIUS])) ** 2


@kernel
def _climb(points: Floats, section: Floats, guess: Floats, freedom: float, sums: Floats) -> None:
    """Pattern search."""
    best, step = evidence_of(points, section, sums), 0.025 + 0.07 * section[RADIUS]
    most_radius = GIANT_RADIUS if guess[RADIUS] > _MOST_RADIUS else _MOST_RADIUS
    most_slope = WINDTHROWN_SLOPE if np.hypot(guess[SLOPE_X], guess[SLOPE_Y]) > _MOST_SLOPE else _MOST_SLOPE
    candidates, are_laid = np.empty((_MOVES, len(section))), False
    for _ in range(20 if freedom else 0):
        before = best
        for move in range(_MOVES):
            if not are_laid:
                _lay_moves(points, section, step, candidates)
                are_laid = True
            candidate = candidates[move]
            cost = _cost_of_straying(candidate, guess, freedom)
            if candidate[EVIDENCE] - cost <= best or not _LEAST_RADIUS <= candidate[RADIUS] <= most_radius:
                continue
            if np.hypot(candidate[SLOPE_X], candidate[SLOPE_Y]) > most_slope:
                continue
            score = evidence_of(points, candidate, sums) - cost
            if score > best:
                best, are_laid = score, False
                _copy_shape(candidate, section)
        if best <= before:
            step, are_laid = step / 2, False
            if step < 0.012:
                break
    judge(points, section, sums)


@kernel
def _towards_wall(points: Floats, section: Floats) -> tuple[float, float]:
    """The unit vector from the axis to the middle of the wall's points."""
    width, sum_x, sum_y = wall_width(section[RADIUS]), 1e-9, 0.0
    for i in range(len(points)):
        x, y = (
            points[i, X] - section[X] - points[i, Z] * section[SLOPE_X],
            points[i, Y] - section[Y] - points[i, Z] * section[SLOPE_Y],
        )
        inside = x * x + y * y < (section[RADIUS] + width) ** 2
        sum_x, sum_y = sum_x + inside * x, sum_y + inside * y
    length = np.hypot(sum_x, sum_y)
    return sum_x / length, sum_y / length
