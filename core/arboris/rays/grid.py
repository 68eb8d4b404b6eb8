"""A uniform grid over the boxes of copies, and the walk of rays through it."""

from typing import NamedTuple

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.geometry.kernel import kernel

#: Boxes are grown by this many metres, so that rounding never moves a hit out of its box, or a box out of its cell.
_MARGIN = 1e-3
#: More cells than this for each copy cost more in steps than they save in tests of boxes.
_CELLS_PER_COPY = 16
_MOST_CELLS = 2**24
#: A level ray would circle an endless scene for ever; one that has passed this many tiles is taken to be free.
_MOST_TILES = 10_000


class Grid(NamedTuple):
    low: Floats
    cell: Floats
    shape: Ints
    periodic: bool
    #: Cell `c` lists ``entries[first[c]:first[c + 1]]``.
    first: Ints
    entries: Ints
    fullest: int
    #: For each entry, its copy; a copy that crosses the edge of a tile is entered once for each side.
    copy: Ints
    #: For each entry, the centre of its box and the square of the distance to the corners.
    ball: Floats
    which: Ints
    turn: Floats
    #: The centre and the half edges of each prototype's box.
    middle: Floats
    half: Floats


def build_grid(boxes: Floats, which: Ints, turn: Floats, shift: Floats, tile: Floats | None) -> Grid:
    middle, half = boxes.mean(axis=1), (boxes[:, 1] - boxes[:, 0]) / 2 + _MARGIN
    centre = np.einsum("nij,nj->ni", turn, middle[which]) + shift
    reach = np.einsum("nij,nj->ni", np.abs(turn), half[which]) + _MARGIN
    low, high, copy = (centre - reach).min(axis=0), (centre + reach).max(axis=0), np.arange(len(which))
    if tile is not None:
        low[:2], high[:2] = tile[:2], tile[2:]
        for axis in range(2):
            period = high[axis] - low[axis]
            least, most = (np.floor((centre[:, axis] + s * reach[copy, axis] - low[axis]) / period) for s in (-1, 1))
            source = np.repeat(np.arange(len(copy)), (most - least + 1).astype(int))
            copy, centre = copy[source], centre[source]
            centre[:, axis] -= period * (least[source] + np.arange(len(source)) - np.searchsorted(source, source))
    cells = min(_CELLS_PER_COPY * len(copy), _MOST_CELLS)
    edge = max((np.prod(high - low) / cells) ** (1 / 3), (high - low).max() / 2048, np.median(reach))
    shape = np.maximum(np.round((high - low) / edge), 1).astype(np.int64)
    cell = (high - low) / shape
    spans = [np.clip((centre + s * reach[copy] - low) // cell, 0, shape - 1).astype(np.int64) for s in (-1, 1)]
    first, entries = _enter(spans[0], spans[1], shape)
    ball = np.column_stack([centre, (half**2).sum(axis=1)[which[copy]]])
    fullest, turn = int(np.diff(first).max()), np.ascontiguousarray(turn, np.float64)
    return Grid(low, cell, shape, tile is not None, first, entries, fullest, copy, ball, which, turn, middle, half)


@kernel
def _enter(least: Ints, most: Ints, shape: Ints) -> tuple[Ints, Ints]:
    first = np.zeros(shape[0] * shape[1] * shape[2] + 2, np.int64)
    entries = np.empty(0, np.int32)
    for filling in range(2):
        for entry in range(len(least)):
            for i in range(least[entry, 0], most[entry, 0] + 1):
                for j in range(least[entry, 1], most[entry, 1] + 1):
                    for k in range(least[entry, 2], most[entry, 2] + 1):
                        cell = (i * shape[1] + j) * shape[2] + k
                        if filling:
                            entries[first[cell + 1]] = entry
                        first[cell + 2 - filling] += 1
        if not filling:
            for cell in range(1, len(first)):
                first[cell] += first[cell - 1]
            entries = np.empty(first[-1], np.int32)
    return first[:-1], entries


@kernel
def clip_to_slab(start: float, step: float, low: float, high: float, near: float, far: float) -> tuple[float, float]:
    """The part of the span from `near` to `far` in which ``start + t * step`` lies between `low` and `high`."""
    if step == 0:
        return (near, far) if low <= start <= high else (np.inf, -np.inf)
    a, b = (low - start) / step, (high - start) / step
    return max(near, min(a, b)), min(far, max(a, b))


@kernel
def first_cell(start: float, step: float, t: float, cell: float) -> tuple[int, int, float, float]:
    """Along one axis: the cell at `t`, the way on, the `t` at which it is left, and the `t` that a whole cell takes."""
    index = int(np.floor((start + t * step) / cell))
    if step == 0:
        return index, 0, np.inf, np.inf
    return index, 1 if step > 0 else -1, ((index + (step > 0)) * cell - start) / step, cell / abs(step)


@kernel
def walk(
    grid: Grid, rays: Floats, active: Ints, walked: Floats, far: Floats, quota: int, room: int
) -> tuple[int, Ints, Ints, Floats, Floats]:
    """Move the active rays on from `walked` until each has entered `quota` boxes, or until `room` is used up.

    A box is reported by the one cell in which the ray enters it. Returns the number of rays dealt with, and for each
    entry the ray, the copy, the distance, and the ray from there on in the prototype's frame.
    """
    size = room + quota + grid.fullest
    ray_of, copy_of = np.empty(size, np.int64), np.empty(size, np.int64)
    entry_of, local = np.empty(size), np.empty((size, 6))
    low, edge, shape, periodic, first, entries, _, copy, ball, which, turn, middle, half = grid
    nx, ny, nz = shape[0], shape[1], shape[2]
    width, depth = nx * edge[0], ny * edge[1]
    count = done = 0
    while done < len(active) and count < room:
        r = active[done]
        done += 1
        x, y, z, dx, dy, dz = rays[r, 0], rays[r, 1], rays[r, 2], rays[r, 3], rays[r, 4], rays[r, 5]
        gx, gy, gz = x - low[0], y - low[1], z - low[2]
        since = walked[r]
        start, end = clip_to_slab(gz, dz, 0.0, nz * edge[2], since, far[r])
        if periodic:
            end = min(end, _MOST_TILES * max(width, depth))
        else:
            start, end = clip_to_slab(gx, dx, 0.0, width, start, end)
            start, end = clip_to_slab(gy, dy, 0.0, depth, start, end)
        walked[r] = np.inf
        if not start < end:
            continue
        i, di, ti, si = first_cell(gx, dx, start, edge[0])
        j, dj, tj, sj = first_cell(gy, dy, start, edge[1])
        k, dk, tk, sk = first_cell(gz, dz, start, edge[2])
        enough = count + quota
        while since < end:
            if count >= enough:
                walked[r] = since
                break
            if periodic and not (0 <= i < nx and 0 <= j < ny):
                x, y, i, j = x - (i // nx) * width, y - (j // ny) * depth, i % nx, j % ny
            until = max(since, min(ti, tj, tk))
            if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz:
                cell = (i * ny + j) * nz + k
                for slot in range(first[cell], first[cell + 1]):
                    e = entries[slot]
                    px, py, pz = x - ball[e, 0], y - ball[e, 1], z - ball[e, 2]
                    along = px * dx + py * dy + pz * dz
                    if px * px + py * py + pz * pz - along * along > ball[e, 3]:
                        continue
                    c = copy[e]
                    p = which[c]
                    near, leave = 0.0, end
                    for a in range(3):
                        place = turn[c, 0, a] * px + turn[c, 1, a] * py + turn[c, 2, a] * pz
                        step = turn[c, 0, a] * dx + turn[c, 1, a] * dy + turn[c, 2, a] * dz
                        near, leave = clip_to_slab(place, step, -half[p, a], half[p, a], near, leave)
                        local[count, a], local[count, 3 + a] = place + middle[p, a], step
                    if near <= leave and since <= near < until:
                        for a in range(3):
                            local[count, a] += near * local[count, 3 + a]
                        ray_of[count], copy_of[count], entry_of[count] = r, c, near
                        count += 1
                since = until
            elif until >= end:
                since = until
            if ti <= tj and ti <= tk:
                i, ti = i + di, ti + si
            elif tj <= tk:
                j, tj = j + dj, tj + sj
            else:
                k, tk = k + dk, tk + sk
    return done, ray_of[:count], copy_of[:count], entry_of[:count], local[:count]
