"""From a tree's points to its leaves."""

from dataclasses import dataclass

import numpy as np
import shapely

from arboris.arrays import Floats, Ints, Mask
from arboris.flags import FOLIAGE, Flag, worded
from arboris.geometry.voxels import group_rows
from arboris.leaf.blade import Blade, build_blade
from arboris.leaf.fringe import surely_blade
from arboris.leaf.instances import find_leaves
from arboris.leaf.outline import trace_outline
from arboris.leaf.pieces import FEWEST_POINTS
from arboris.leaf.published import closed_outline, similar_clusters
from arboris.leaf.repair import complete_leaves
from arboris.leaf.resolution import check_leaves, check_texture, unresolved
from arboris.leaf.sample import LeafSample, take_sample
from arboris.leaf.surface import BladeSurface, fit_surface
from arboris.options.leaves import LeafOptions
from arboris.separation.blades import measure_texture

#: A point this many deviations off its leaf's surface is a mixed echo, or lies on something else.
_OUTLIER = 4.0
#: The median of the sizes of normal errors, in deviations.
_MEDIAN_ERROR = 0.6745
#: Where this share of the leaves is partly hidden, some are hidden altogether.
_OFTEN_HIDDEN = 0.2
LEAVES_HIDDEN = Flag(
    "leaves_hidden",
    "{share:.0%} of the leaves were partly hidden, so the leaf count and area are likely too low",
    FOLIAGE,
)


@dataclass(frozen=True)
class Leaves:
    blades: list[Blade]
    #: Each point's leaf, counted from 1; 0 for none.
    leaf_id: Ints

    @property
    def flags(self) -> list[Flag]:
        repaired = np.mean([blade.repaired for blade in self.blades])
        return [] if repaired < _OFTEN_HIDDEN else [worded(LEAVES_HIDDEN, share=repaired)]


@dataclass(frozen=True)
class _Seen:
    """What the scan shows of one leaf."""

    points: Ints
    surface: BladeSurface
    outline: shapely.Geometry


def reconstruct_leaves(xyz: Floats, is_leaf: Mask, colours: np.ndarray | None, options: LeafOptions) -> Leaves:
    """Raises TreeError, with the reason, where the scan does not resolve single leaves. Colours are RGB bytes."""
    texture = measure_texture(xyz[is_leaf])
    check_texture(texture)
    sample = take_sample(xyz, is_leaf, texture.cell)
    as_published = options.leaf_segmentation == "adleaf"
    leaf = similar_clusters(sample, options.leaf_cut_deviations) if as_published else find_leaves(sample)
    check_leaves(sample, leaf, texture)
    leaves = group_rows(leaf[sample.of_point], int(leaf.max()) + 1)
    traced = (_trace(xyz, points, sample, options) for points in leaves)
    seen = sorted(filter(None, traced), key=lambda one: one.surface.centre[2])
    if not seen:
        raise unresolved("none is wider than the beam; check --beam-width-mm")
    shapes = complete_leaves([one.outline for one in seen], not options.no_leaf_repair)
    blades, leaf_id = [], np.zeros(len(xyz), np.uint32)
    for one, shape in zip(seen, shapes, strict=True):
        own = None if colours is None else colours[one.points]
        blades.append(build_blade(one.surface, shape, xyz[one.points], own, options.leaf_surface == "adleaf"))
        leaf_id[one.points] = len(blades)
    return Leaves(blades, leaf_id)


def _trace(xyz: Floats, points: Ints, sample: LeafSample, options: LeafOptions) -> _Seen | None:
    if len(points) < FEWEST_POINTS:
        return None
    surface, sure = fit_surface(xyz[points]), surely_blade(xyz[points])
    local = surface.to_local(xyz[points])
    off = np.abs(local[:, 2] - surface.lift(local[:, :2])[:, 2])
    noise = max(float(np.median(off)) / _MEDIAN_ERROR, 1e-6)
    near = off <= _OUTLIER * max(noise, sample.noise)
    points, local, sure = points[near], local[near], sure[near]
    longest = sample.radius[sample.of_point[points]].astype(np.float64)
    beam = options.beam_width_mm / 1000
    if options.leaf_surface == "adleaf":
        outline = closed_outline(local[sure, :2])
    else:
        outline = trace_outline(local[:, :2], sure, np.minimum(longest, 2 * np.median(longest)), noise, beam)
    if outline.is_empty:
        return None
    points = points[shapely.contains_xy(shapely.buffer(outline, 2 * noise + beam, quad_segs=1), *local[:, :2].T)]
    if len(points) < FEWEST_POINTS:
        return None
    return _Seen(points, surface, outline)
