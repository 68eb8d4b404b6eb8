"""AdLeaf's own steps (Fan et al., III-B to III-D), for `--leaf-segmentation adleaf` and `--leaf-surface adleaf`."""

import numpy as np
import shapely
from scipy import ndimage, sparse

from arboris.arrays import Floats, Ints
from arboris.geometry.graphs import delaunay_links
from arboris.leaf.pieces import keep_pieces, linked_pieces
from arboris.leaf.sample import LeafSample

#: A cluster with a smaller share of the usual one's points is a scrap. The paper has a person remove these.
_SCRAP = 0.1
#: The disc that closes the image. It is five pixels wide, and a pixel holds about one point.
_DISC = np.hypot(*np.mgrid[-2:3, -2:3]) < 2.5
#: Each round of smoothing halves the noise or better; more would only flatten the leaf.
_ROUNDS = 3


def similar_clusters(sample: LeafSample, deviations: float) -> Ints:
    """Each point's leaf, or -1: the foliage's Delaunay graph, cut at the mean weight plus `deviations` (Algorithm 2).

    The paper gives no formula for a weight. This one rises from 0 to 1 with length and with the angle between the
    normals. It is bounded, or the long links from leaf to leaf would decide the mean alone.
    """
    foliage = np.flatnonzero(sample.leafiness > 0)
    links, normal = delaunay_links(sample.xyz[foliage]), sample.normal[foliage]
    cosine = np.abs(np.einsum("ij,ij->i", normal[links.a], normal[links.b]))
    weight = 1 - cosine * np.exp(-((links.length / np.median(sample.radius[foliage])) ** 2))
    leaf = np.full(len(sample.xyz), -1)
    leaf[foliage] = linked_pieces(len(foliage), links.where(weight <= weight.mean() + deviations * weight.std()))
    size = np.bincount(clustered := leaf[leaf >= 0])
    return keep_pieces(leaf, size >= _SCRAP * np.median(size[clustered])) if len(size) else leaf


def closed_outline(places: Floats) -> shapely.Geometry:
    """The image of the points in their plane, after a morphological closing and with its holes filled.

    >>> ring = np.array([(x, y) for x in range(20) for y in range(20) if max(abs(x - 9), abs(y - 9)) > 3], float)
    >>> closed_outline(ring).contains(shapely.Point(9, 9))
    True
    """
    pixel = np.sqrt(shapely.multipoints(places).convex_hull.area / len(places))
    if not pixel:
        return shapely.Polygon()
    corner = places.min(axis=0) - (len(_DISC) + 0.5) * pixel
    image = np.zeros((np.ptp(places, axis=0) / pixel).astype(int) + 2 * len(_DISC) + 2, bool)
    image[tuple(((places - corner) / pixel).astype(int).T)] = True
    image = ndimage.binary_fill_holes(ndimage.binary_closing(image, _DISC))
    column, row = np.nonzero(np.diff(image, axis=1))
    runs = shapely.box(column[::2], row[::2] + 1, column[::2] + 1, row[1::2] + 1)
    return shapely.transform(shapely.union_all(runs), lambda xy: corner + pixel * xy)


def laplacian_smoothed(vertices: Floats, faces: Ints) -> Floats:
    """Each inner vertex moves to the mean of its neighbours, a few times. The rim stays, or the leaf would shrink."""
    shape = (len(vertices), len(vertices))
    edges = sparse.csr_matrix((np.ones(faces.size), (faces.ravel(), np.roll(faces, 1, axis=1).ravel())), shape)
    edges = edges + edges.T
    # An edge of the rim has only one triangle.
    inner = np.ravel((edges == 1).sum(axis=1)) == 0
    for _ in range(_ROUNDS):
        vertices = np.where(inner[:, None], edges @ vertices / np.asarray(edges.sum(axis=1)), vertices)
    return vertices
