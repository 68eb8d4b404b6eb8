"""A plot's totals per hectare."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from arboris.arrays import Floats, Mask
from arboris.clouds.squares import square_corners, square_keys
from arboris.measures.crown import crown_outline

#: A scan covers the squares of this side, in metres, that hold a point. Gaps between crowns are mostly narrower.
_SQUARE = 5.0
_OUTLINE_POINTS = 100_000

Values = Mapping[str, Any]


def scan_outline(xyz: Floats, kept: Mask) -> shapely.Geometry:
    """The ground that the kept points cover: their convex hull, less the bays and holes without points."""
    keys, stride = square_keys(xyz, _SQUARE), len(xyz) // _OUTLINE_POINTS + 1
    squares = np.sort(keys[kept])
    squares = squares[np.diff(squares, prepend=squares[:1] - 1) > 0]
    # The hull is a sample's, with the points of the squares that are too sparse to be in it.
    sampled = np.isin(keys, np.setdiff1d(squares, keys[::stride][kept[::stride]]))
    sampled[::stride] = True
    if (ring := crown_outline(xyz[sampled & kept])) is None:
        return shapely.Polygon()
    starts = np.r_[True, np.diff(squares) > 1]
    first, last = (square_corners(squares[ends], _SQUARE) for ends in (starts, np.roll(starts, -1)))
    return shapely.Polygon(ring) & shapely.union_all(shapely.box(*first.T, *(last + _SQUARE).T))


def measure_totals(trees: Sequence[Values], area_m2: float) -> dict[str, Any]:
    """Sums over the trees that have each value, per hectare; None where there are trees but none has it.

    >>> round(measure_totals([{"dbh_cm": 40}], 500)["basal_area_m2_ha"], 2)
    2.51
    """
    per_ha = 1e4 / area_m2

    def known(name: str) -> list[Values]:
        return [tree for tree in trees if tree.get(name) is not None]

    def total(name: str, factor: float = 1.0, power: int = 1) -> float | None:
        values = [tree[name] ** power for tree in known(name)]
        return math.fsum(values) * factor * per_ha if values or not trees else None

    weighed = known("carbon_kg")
    sure = weighed and all(tree.get("volume_sd_m3") is not None for tree in weighed)
    return {
        "area_ha": area_m2 / 1e4,
        "trees": len(trees),
        "trees_without_dbh": len(trees) - len(known("dbh_cm")),
        "trees_without_volume": len(trees) - len(known("volume_m3")),
        "trees_with_predicted_volume": sum(tree.get("volume_source") == "predicted" for tree in trees),
        "trees_with_default_density": sum(tree.get("wood_density_source") == "default" for tree in trees),
        "stems_per_ha": len(trees) * per_ha,
        "basal_area_m2_ha": total("dbh_cm", math.pi / 4e4, 2),
        "basal_area_sd_m2_ha": _basal_area_sd(known("dbh_cm"), per_ha),
        "volume_m3_ha": total("volume_m3"),
        "volume_sd_m3_ha": total("volume_sd_m3") if sure else None,
        "biomass_t_ha": total("biomass_kg", 1e-3),
        "carbon_t_ha": total("carbon_kg", 1e-3),
        "carbon_sd_t_ha": _carbon_sd(weighed) * 1e-3 * per_ha if sure else None,
        "co2e_t_ha": total("co2e_kg", 1e-3),
    }


def _basal_area_sd(trees: Sequence[Values], per_ha: float) -> float | None:
    """Errors are added up, as those of volume are."""
    if not trees or any(tree.get("dbh_sd_cm") is None for tree in trees):
        return None
    return math.fsum(tree["dbh_cm"] * tree["dbh_sd_cm"] for tree in trees) * math.pi / 2e4 * per_ha


def _carbon_sd(trees: Sequence[Values]) -> float:
    """Errors do not average out among trees of one scan and one method, nor among trees that share a density."""
    of_volume, of_density = 0.0, defaultdict[float, float](float)
    for tree in trees:
        if tree["volume_m3"]:
            of_volume += tree["carbon_kg"] * tree["volume_sd_m3"] / tree["volume_m3"]
            density = tree["wood_density_kg_m3"]
            of_density[density] += tree["carbon_kg"] * tree["wood_density_sd_kg_m3"] / density
    return math.hypot(of_volume, *of_density.values())
