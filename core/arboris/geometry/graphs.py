"""Graphs over points: neighbour links, bridges over gaps, components and shortest paths.

scipy.sparse.csgraph holds the interpreter lock, which would keep trees from being modelled side by side.
"""

from dataclasses import dataclass

import numpy as np

from arboris.arrays import Floats, Ints
from arboris.errors import TreeError
from arboris.geometry.hints import unsigned
from arboris.geometry.kernel import inlined, kernel
from arboris.geometry.neighbours import PointIndex

#: Point `i`'s links are those from `first[i]` to `first[i + 1]` in the targets and costs that follow `first`.
Adjacency = tuple[Ints, Ints, Floats]


@dataclass(frozen=True)
class Links:
    """Undirected links between points `a` and `b` (int32), each listed once, with their lengths (float32)."""

    a: Ints
    b: Ints
    length: Floats

    def __add__(self, other: "Links") -> "Links":
        a, b = np.concatenate([self.a, other.a]), np.concatenate([self.b, other.b])
        return Links(a, b, np.concatenate([self.length, other.length]))

    def where(self, keep: np.ndarray) -> "Links":
        return Links(self.a[keep], self.b[keep], self.length[keep])


@dataclass(frozen=True)
class Paths:
    """Shortest paths. A point that none reaches has cost inf, and parent and source -1."""

    cost: Floats
    #: The previous point on the path; -1 at a source.
    parent: Ints
    #: Position, in the list of sources, of the one that the path starts from.
    source: Ints
    #: The reached points by rising cost, so each after its parent.
    order: Ints


def neighbour_links(distance: Floats, index: Ints) -> Links:
    """Links from the result of `PointIndex.neighbours`."""
    return Links(*_unique_links(distance, index))


def delaunay_links(xyz: Floats) -> Links:
    """The edges of the points' Delaunay tetrahedra."""
    from scipy.spatial import Delaunay, QhullError

    try:
        first, b = Delaunay(xyz).vertex_neighbor_vertices
    except QhullError as error:
        raise TreeError("the points lie in one plane or line and cannot be triangulated") from error
    a = np.repeat(np.arange(len(xyz), dtype=np.int32), np.diff(first))
    a, b = a[a < b], b[a < b].astype(np.int32)
    return Links(a, b, np.linalg.norm(xyz[a] - xyz[b], axis=1).astype(np.float32))


def components(count: int, links: Links) -> Ints:
    """Each point's connected component, numbered from 0 in the order of their first points."""
    return _components(count, links.a, links.b)


def bridge_gaps(index: PointIndex, links: Links, reach: float = np.inf) -> Links:
    """The shortest further links, none longer than `reach`, that join the components (Borůvka's algorithm)."""
    group = components(len(index.xyz), links)
    bridges = Links(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32))
    while len(group) and group.max() > 0:
        sizes = np.bincount(group)
        # The largest component need not search: the others find it.
        length, own, other = index.nearest_foreign(group, np.arange(len(sizes)) != sizes.argmax(), reach)
        found = Links(own.astype(np.int32), other.astype(np.int32), length.astype(np.float32)).where(own >= 0)
        if not len(found.a):
            break
        bridges += found
        group = _components(len(sizes), group[found.a].astype(np.int32), group[found.b].astype(np.int32))[group]
    return bridges


def shortest_paths(
    count: int, links: Links, sources: Ints, cost: Floats | None = None, head_start: Floats | None = None
) -> Paths:
    """Dijkstra's algorithm from many sources. Links cost their length, and sources 0, unless told otherwise."""
    cost = np.asarray(links.length if cost is None else cost, np.float32)
    return paths_along(adjacency(count, links.a, links.b, cost), sources, head_start)


def paths_along(links: Adjacency, sources: Ints, head_start: Floats | None = None) -> Paths:
    """As `shortest_paths`, for links that serve more than one search."""
    start = np.zeros(len(sources)) if head_start is None else np.asarray(head_start, np.float64)
    return Paths(*_dijkstra(*links, np.asarray(sources, np.int64), start))


@kernel
def sum_towards_root(parent: Ints, order: Ints, value: Floats) -> Floats:
    """Each node's value plus those of all beyond it. `order` lists parents before their children."""
    total = value.copy()
    for j in range(len(order) - 1, -1, -1):
        if parent[order[j]] >= 0:
            total[parent[order[j]]] += total[order[j]]
    return total


@kernel
def _unique_links(distance: Floats, index: Ints) -> tuple[Ints, Ints, Floats]:
    a, b, length = np.empty(index.size, np.int32), np.empty(index.size, np.int32), np.empty(index.size, np.float32)
    count, k = 0, index.shape[1]
    for i in range(len(index)):
        for j in range(k):
            other = index[i, j]
            listed = False
            if 0 <= other < i:
                for m in range(k):
                    listed |= index[unsigned(other), m] == i
            a[unsigned(count)], b[unsigned(count)], length[unsigned(count)] = i, other, distance[i, j]
            count += (other >= 0) & (not listed)
    return a[:count], b[:count], length[:count]


@kernel
def _components(count: int, a: Ints, b: Ints) -> Ints:
    root = np.arange(count).astype(np.uint32)
    for e in range(len(a)):
        i, j = np.uint32(a[e]), np.uint32(b[e])
        while root[i] != i:
            root[i] = root[root[i]]
            i = root[i]
        while root[j] != j:
            root[j] = root[root[j]]
            j = root[j]
        root[max(i, j)] = min(i, j)
    label, labels = np.empty(count, np.int64), 0
    for p in range(count):
        if root[p] == p:
            label[p] = labels
            labels += 1
        else:
            label[p] = label[root[p]]
    return label


@kernel
def adjacency(count: int, a: Ints, b: Ints, cost: Floats) -> Adjacency:
    first = np.zeros(count + 2, np.int64)
    for e in range(len(a)):
        first[unsigned(a[e] + 2)] += 1
        first[unsigned(b[e] + 2)] += 1
    for i in range(count):
        first[i + 2] += first[i + 1]
    target, weight = np.empty(2 * len(a), np.int32), np.empty(2 * len(a), np.float32)
    for e in range(len(a)):
        for here, there in ((a[e], b[e]), (b[e], a[e])):
            free = first[unsigned(here + 1)]
            target[unsigned(free)], weight[unsigned(free)], first[unsigned(here + 1)] = there, cost[e], free + 1
    return first, target, weight


@kernel
def _dijkstra(
    first: Ints, target: Ints, weight: Floats, sources: Ints, start: Floats
) -> tuple[Floats, Ints, Ints, Ints]:
    count = len(first) - 2
    cost, parent, source = np.full(count, np.inf), np.full(count, -1, np.int64), np.full(count, -1, np.int32)
    order, reached = np.empty(count, np.int64), 0
    heap, keys, place, size = np.empty(count, np.int64), np.empty(count), np.full(count, -1, np.int32), 0
    for s in range(len(sources)):
        if start[s] < cost[sources[s]]:
            cost[sources[s]], source[sources[s]] = start[s], s
    for origin in sources:
        # A source that a neighbour undercuts will be queued from there. Where most points are sources, most are.
        for e in links_of(first, origin):
            if cost[unsigned(target[e])] + weight[e] < cost[origin]:
                break
        else:
            if cost[origin] < np.inf:
                size = heap_push(heap, keys, place, size, origin, cost[origin])
    while size:
        here = unsigned(heap[0])
        size = heap_pop(heap, keys, place, size)
        order[reached] = here
        reached += 1
        for e in links_of(first, here):
            there, through = unsigned(target[e]), cost[here] + weight[e]
            if through < cost[there]:
                cost[there], parent[there], source[there] = through, here, source[here]
                size = heap_push(heap, keys, place, size, there, through)
    return cost, parent, source, order[:reached]


@inlined
def links_of(first: Ints, point: int) -> range:
    """The places of a point's links in an `Adjacency`."""
    return range(unsigned(first[unsigned(point)]), unsigned(first[unsigned(point + 1)]))


@inlined
def heap_push(heap: Ints, keys: Floats, place: Ints, size: int, item: int, key: float) -> int:
    """Add an item to a binary heap, or lower its key. Returns the heap's new size."""
    i = int(place[item])
    if i < 0:
        i = size
        size += 1
    _rise(heap, keys, place, i, item, key)
    return size


@inlined
def heap_pop(heap: Ints, keys: Floats, place: Ints, size: int) -> int:
    """Remove the first item. The gap sinks to the bottom, with no test on the way, and the last item rises from it."""
    size -= 1
    i = 0
    while 2 * i + 1 < size:
        child = 2 * i + 1
        child += (child + 1 < size) & (keys[unsigned(child + 1)] < keys[unsigned(child)])
        _move(heap, keys, place, child, i)
        i = child
    _rise(heap, keys, place, i, heap[unsigned(size)], keys[unsigned(size)])
    return size


@inlined
def _rise(heap: Ints, keys: Floats, place: Ints, i: int, item: int, key: float) -> None:
    while i > 0 and keys[unsigned((i - 1) >> 1)] > key:
        _move(heap, keys, place, (i - 1) >> 1, i)
        i = (i - 1) >> 1
    heap[unsigned(i)], keys[unsigned(i)], place[unsigned(item)] = item, key, i


@inlined
def _move(heap: Ints, keys: Floats, place: Ints, source: int, target: int) -> None:
    item = heap[unsigned(source)]
    heap[unsigned(target)], keys[unsigned(target)], place[unsigned(item)] = item, keys[unsigned(source)], target
