"""The rim of a leaf in its plane."""

import numpy as np
import shapely
from scipy.special import ndtr

from arboris.arrays import Floats, Ints, Mask
from arboris.geometry.kernel import kernel

#: Half the width of a petiole as a beam sees it, in metres; and the most of a blade's own width that this may be.
_STALK, _STALK_SHARE = 0.003, 0.12
#: Once the stalk is cut away, a part with a smaller share of the largest one's area is a bit of twig at its far end.
_SCRAP = 0.15
#: Doubtful points must add this much to the share of its hull that a leaf fills; a ragged rim alone gains less.
_ROUNDER = 0.04
#: Points expected beyond the outline for each of its corners: 1/2 on a grid (Pick's theorem) and 1 at random (Efron).
_BEYOND = 0.75
#: Rising depths in units of the noise, and the points expected beyond each, per unit of density, rim and noise.
_DEPTH = np.linspace(-4, 30, 341)
_TAIL = _DEPTH * ndtr(_DEPTH) + np.exp(-(_DEPTH**2) / 2) / np.sqrt(2 * np.pi)


def trace_outline(places: Floats, sure: Mask, longest: Floats, noise: float, beam: float) -> shapely.Geometry:
    """The blade without its stalk: one polygon, or several where a shadow crosses it. It may be empty.

    No edge is much longer than `longest`, which is given at each point. The points that are not `sure` count if they
    round the blade off, and not if they stick out of it. The outermost points lie inside the true rim by a part of
    their spacing, and outside it by the noise and by the beam; the outline is moved to make up for all three.
    """
    traced, count = _polygon(places, longest), len(places)
    if not sure.all():
        certain = _polygon(places[sure], longest[sure])
        if _solidity(certain) + _ROUNDER > _solidity(traced):
            traced, count = certain, int(sure.sum())
    if traced.is_empty:
        return traced
    beyond = _BEYOND * (shapely.get_num_coordinates(traced) - 1)
    inset = beyond * traced.area / (max(count - beyond, 1) * traced.length)
    outward = noise * np.interp(inset / noise, _TAIL, _DEPTH) if inset < noise * _TAIL[-1] else inset
    # A beam that is a Gaussian of this 1/e² diameter still echoes when its axis misses the rim by one deviation.
    outward -= beam / 4
    stalk = max(min(_STALK, _STALK_SHARE * 4 * traced.area / traced.length), -outward)
    core = shapely.buffer(traced, -stalk, join_style="mitre", mitre_limit=2)
    blade = shapely.buffer(core, stalk + outward, join_style="mitre", mitre_limit=2)
    if isinstance(blade, shapely.MultiPolygon):
        parts = shapely.get_parts(blade)
        return shapely.multipolygons(parts[shapely.area(parts) >= _SCRAP * shapely.area(parts).max()])
    return blade


def _polygon(places: Floats, longest: Floats) -> shapely.Polygon:
    ring = _peeled_ring(np.ascontiguousarray(places), longest) if len(places) else np.empty(0, np.int64)
    return shapely.polygons(places[ring]) if len(ring) >= 3 else shapely.Polygon()


def _solidity(polygon: shapely.Polygon) -> float:
    return polygon.area and polygon.area / polygon.convex_hull.area


@kernel
def _peeled_ring(places: Floats, longest: Floats) -> Ints:
    """The rim of the Delaunay triangulation once its oversized rim triangles are removed, anticlockwise.

    Only those triangles are ever built: the one behind an edge ends at the point that sees the edge widest.
    """
    count, start = len(places), 0
    for i in range(count):
        if places[i, 0] < places[start, 0] or (places[i, 0] == places[start, 0] and places[i, 1] < places[start, 1]):
            start = i
    following = np.full(count, -1, np.int64)
    a = start
    while following[a] < 0:
        b, x, y = a, 0.0, 0.0
        for i in range(count):
            u, v = places[i, 0] - places[a, 0], places[i, 1] - places[a, 1]
            if x * v - y * u < 0 or (x * v == y * u and u * u + v * v > x * x + y * y):
                b, x, y = i, u, v
        following[a], a = b, b
    ring, corners, start = np.empty(count, np.int64), 0, a
    while corners == 0 or a != start:
        b, apex, least = following[a], -1, np.inf
        if np.hypot(places[b, 0] - places[a, 0], places[b, 1] - places[a, 1]) > max(longest[a], longest[b]):
            for i in range(count):
                x, y = places[a, 0] - places[i, 0], places[a, 1] - places[i, 1]
                u, v = places[b, 0] - places[i, 0], places[b, 1] - places[i, 1]
                if x * v - y * u > 0 and x * u + y * v < least * (x * v - y * u):
                    apex, least = i, (x * u + y * v) / (x * v - y * u)
        if apex >= 0 and following[apex] < 0:
            following[a], following[apex] = apex, b
        else:
            ring[corners], a = a, b
            corners += 1
    return ring[:corners]
