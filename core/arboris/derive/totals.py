"""A plot's totals per hectare."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from arboris.derive.heights import stand_means
from arboris.derive.plots import Plot
from arboris.derive.prediction import lacks_top
from arboris.flags import TOP_NOT_SCANNED
from arboris.measures.tree import Tree
from arboris.stand.stand import CUT_BY_EDGE

#: Timber and logs are not predicted. They get no total where the trees without them hold more of the volume than this.
_MOST_WITHOUT_TIMBER = 0.05
#: Volume and carbon get no total where trees without their tops hold more of the basal area than this.
_MOST_WITHOUT_TOP = 0.1


def plot_totals(plots: Sequence[Plot], members: Sequence[Sequence[Tree]], min_dbh_cm: float) -> list[dict[str, Any]]:
    """The rows of the table `totals`, from each plot's trees."""
    return [
        {
            "plot": plot.name,
            "stratum": plot.stratum,
            "area_source": plot.area_source,
            **measure_totals(tallied(trees, min_dbh_cm), plot.area_m2),
            "min_dbh_cm": min_dbh_cm,
        }
        for plot, trees in zip(plots, members, strict=True)
        if plot.area_m2
    ]


def tallied(trees: Sequence[Tree], min_dbh_cm: float) -> list[Tree]:
    return [tree for tree in trees if (tree.dbh_cm or 0) >= min_dbh_cm]


def measure_totals(candidates: Sequence[Tree], area_m2: float) -> dict[str, Any]:
    """The sums, and the mean sizes."""
    measured = [tree for tree in candidates if tree.counted and tree.dbh_cm is not None]
    sums = measure_sums(candidates, area_m2)
    if (_weighted_share([((tree.dbh_cm or 0) ** 2, lacks_top(tree)) for tree in measured]) or 0) > _MOST_WITHOUT_TOP:
        sums |= {name: None for name in sums if name.endswith(("_m3_ha", "_t_ha", "value_ha"))}
    return sums | stand_means(measured, area_m2)


def measure_sums(candidates: Sequence[Tree], area_m2: float) -> dict[str, Any]:
    """Sums per hectare over the counted trees that have each value; None where there are trees but none has it."""
    trees, per_ha = [tree for tree in candidates if tree.counted], 1e4 / area_m2
    whole = [tree for tree in trees if not lacks_top(tree)]

    def having(name: str) -> list[Tree]:
        return [tree for tree in (trees if name == "dbh_cm" else whole) if getattr(tree, name) is not None]

    def total(name: str, factor: float = 1.0, power: int = 1) -> float | None:
        values = [getattr(tree, name) ** power for tree in having(name)]
        return math.fsum(values) * factor * per_ha if values or not trees else None

    def predicted_share(name: str, source: str, power: int = 1) -> float | None:
        parts = [(getattr(tree, name) ** power, getattr(tree, source) == "predicted") for tree in having(name)]
        return _weighted_share(parts)

    def modelled_total(name: str) -> float | None:
        # A top that is predicted has no logs.
        lacks = [getattr(tree, name) is None or TOP_NOT_SCANNED in tree.flags for tree in whole]
        lacking = _weighted_share([(tree.volume_m3 or 0, lack) for tree, lack in zip(whole, lacks, strict=True)])
        return None if (lacking or 0) > _MOST_WITHOUT_TIMBER else total(name)

    weighed = having("carbon_kg")
    sure = weighed and all(tree.volume_sd_m3 is not None for tree in weighed)
    return {
        "area_ha": area_m2 / 1e4,
        "trees": len(trees),
        "trees_not_counted": len(candidates) - len(trees),
        "trees_cut": sum(CUT_BY_EDGE in tree.flags for tree in trees),
        "trees_without_top": len(trees) - len(whole),
        "trees_without_dbh": len(trees) - len(having("dbh_cm")),
        "trees_without_volume": len(whole) - len(having("volume_m3")),
        "trees_without_timber": len(whole) - len(having("timber_volume_m3")),
        "trees_with_predicted_volume": sum(tree.volume_source == "predicted" for tree in trees),
        "trees_with_default_density": sum(tree.wood_density_source == "default" for tree in trees),
        "stems_per_ha": len(trees) * per_ha,
        "basal_area_m2_ha": total("dbh_cm", math.pi / 4e4, 2),
        "basal_area_sd_m2_ha": _basal_area_sd(having("dbh_cm"), per_ha),
        "volume_m3_ha": total("volume_m3"),
        "volume_sd_m3_ha": total("volume_sd_m3") if sure else None,
        "timber_m3_ha": modelled_total("timber_volume_m3"),
        "timber_sd_m3_ha": modelled_total("timber_volume_sd_m3"),
        "log_volume_m3_ha": modelled_total("log_volume_m3"),
        "log_value_ha": modelled_total("log_value"),
        "biomass_t_ha": total("biomass_kg", 1e-3),
        "carbon_t_ha": total("carbon_kg", 1e-3),
        "carbon_sd_t_ha": _carbon_sd(weighed) * 1e-3 * per_ha if sure else None,
        "co2e_t_ha": total("co2e_kg", 1e-3),
        "basal_area_predicted_share": predicted_share("dbh_cm", "dbh_source", 2),
        "volume_predicted_share": predicted_share("volume_m3", "volume_source"),
        "carbon_predicted_share": predicted_share("carbon_kg", "volume_source"),
        "volume_fitted_share": _weighted_share(
            [(tree.volume_m3, _fitted_share(tree)) for tree in whole if tree.volume_m3]
        ),
    }


def _fitted_share(tree: Tree) -> float | None:
    """Of the whole volume, of which the model may be a part, or none."""
    if tree.scan_volume is None or not tree.volume_m3:
        return 0.0
    return tree.volume_fitted_share and tree.volume_fitted_share * tree.scan_volume.value / tree.volume_m3


def _weighted_share(parts: Sequence[tuple[float, float | None]]) -> float | None:
    """The share of a sum, from each tree's amount and its own share of that; None if any of these is unknown."""
    whole = math.fsum(amount for amount, _ in parts)
    if not whole or any(share is None for _, share in parts):
        return None
    return math.fsum(amount * (share or 0) for amount, share in parts) / whole


def _basal_area_sd(trees: Sequence[Tree], per_ha: float) -> float | None:
    """Errors are added up, as those of volume are. A typed DBH without a deviation is taken as exact."""
    if not trees or any(tree.dbh_sd_cm is None and tree.dbh_source != "field" for tree in trees):
        return None
    return math.fsum((tree.dbh_cm or 0) * (tree.dbh_sd_cm or 0) for tree in trees) * math.pi / 2e4 * per_ha


def _carbon_sd(trees: Sequence[Tree]) -> float:
    """Errors do not average out among trees of one scan and one method, nor among trees that share a density."""
    of_volume, of_density = 0.0, defaultdict[float, float](float)
    for tree in trees:
        if tree.carbon_kg and tree.volume_m3 and (density := tree.derived.density):
            of_volume += tree.carbon_kg * (tree.volume_sd_m3 or 0) / tree.volume_m3
            of_density[density.mean] += tree.carbon_kg * density.sd / density.mean
    return math.hypot(of_volume, *of_density.values())
