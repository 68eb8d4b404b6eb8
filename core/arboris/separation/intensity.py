"""Wood by two thresholds on intensity (Côté et al. 2009).

The paper sets the thresholds by eye, takes wood to be the brighter, and drops the points between them. Here they can
be found from the tree, either may be the brighter, and a point between them follows its nearest labelled neighbours.
"""

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.errors import TreeError
from arboris.geometry.neighbours import PointIndex

#: The lowest share of a tree's height, taken to be mostly stem.
_STEM_SHARE = 0.1
#: By how much the share of bright points must differ between stem and crown for intensity to mean anything.
_LEAST_CONTRAST = 0.3
#: A point between the two thresholds takes the label of most of this many nearest points outside them.
_VOTERS = 5


def find_thresholds(xyz: Floats, intensity: Floats) -> tuple[float, float]:
    """The wood and the leaf threshold: each half way from Otsu's split of the histogram to its side's mean."""
    known = np.isfinite(intensity)
    z, intensity = xyz[known, 2], intensity[known]
    if len(z):
        # A few glints would otherwise make a class of their own.
        intensity = np.clip(intensity, *np.quantile(intensity, (0.005, 0.995)))
        split = _otsu(intensity)
        bright, height = intensity > split, z - z.min()
        contrast = bright[height <= _STEM_SHARE * height.max()].mean() - bright[height >= height.max() / 2].mean()
        if abs(contrast) >= _LEAST_CONTRAST:
            high, low = float(split + intensity[bright].mean()) / 2, float(split + intensity[~bright].mean()) / 2
            return (high, low) if contrast > 0 else (low, high)
    raise TreeError(
        "intensity does not tell the stem from the crown; give --wood-intensity and --leaf-intensity, or leave out "
        "--separation"
    )


def wood_by_intensity(xyz: Floats, intensity: Floats, wood: float, leaf: float) -> Mask:
    """Wood lies from `wood` on, away from `leaf`; with equal thresholds it is the brighter."""
    sign = 1 if wood >= leaf else -1
    is_wood = sign * intensity >= sign * wood
    decided = is_wood | (sign * intensity <= sign * leaf)
    if not is_wood.any():
        raise TreeError(f"no point reaches the wood intensity of {wood:g}; check --wood-intensity")
    if not decided.all():
        near = PointIndex(xyz[decided]).nearest(xyz[~decided], min(_VOTERS, int(decided.sum())))[1]
        is_wood[~decided] = is_wood[decided][near].mean(axis=1) > 0.5
    return is_wood


def _otsu(values: Floats) -> float:
    """The value that splits the histogram into the two classes whose means lie farthest apart for their sizes."""
    counts, edges = np.histogram(values, 256)
    below = np.cumsum(counts)[:-1] / len(values)
    moment = np.cumsum(counts * (edges[:-1] + edges[1:]) / 2) / len(values)
    apart = (moment[-1] * below - moment[:-1]) ** 2 / np.maximum(below * (1 - below), 1e-12)
    # Across an empty gap between the classes all splits tie; take its middle.
    return float(edges[1:-1][apart >= apart.max() * (1 - 1e-9)].mean())
