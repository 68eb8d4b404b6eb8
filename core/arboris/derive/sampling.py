"""Means per hectare over several plots, with the error of having measured only these (Cochran 1977, ch. 5 and 6)."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

#: The fields of `totals` that get a mean, each with the field of its deviation.
MEASURES = {
    "stems_per_ha": None,
    "basal_area_m2_ha": "basal_area_sd_m2_ha",
    "volume_m3_ha": "volume_sd_m3_ha",
    "timber_m3_ha": "timber_sd_m3_ha",
    "carbon_t_ha": "carbon_sd_t_ha",
    "log_value_ha": None,
}
_CONFIDENCE = 0.95

Row = dict[str, Any]


@dataclass(frozen=True)
class _Mean:
    value: float
    plots: int
    #: The variance of sampling, nan for one plot, and its degrees of freedom.
    variance: float
    freedom: float
    #: nan where a plot lacks it.
    measuring_sd: float


def plot_means(totals: Sequence[Row], stratum_areas: Mapping[str | None, float | None]) -> list[Row]:
    """The rows of the table `plot_means`. Those without a stratum are for all plots."""
    if len(totals) < 2:
        return []
    strata = defaultdict(list)
    for plot in totals:
        strata[plot["stratum"]].append(plot)
    # Without their areas, the strata are weighted by their numbers of plots.
    by_area = all(stratum_areas.get(name) for name in strata)
    weights = np.array([stratum_areas[name] if by_area else len(own) for name, own in strata.items()], float)
    rows = []
    for measure in (measure for measure in MEASURES if all(plot[measure] is not None for plot in totals)):
        means = {name: _mean(own, measure) for name, own in strata.items()}
        rows.append(_row(None, measure, _combined(list(means.values()), (weights / weights.sum()).tolist())))
        rows += [_row(name, measure, mean) for name, mean in means.items() if len(means) > 1]
    return sorted(rows, key=lambda row: row["stratum"] or "")


def _mean(plots: Sequence[Row], measure: str) -> _Mean:
    """The ratio of the sum to the area, so that a sliver of a plot counts little. For equal plots, the plain mean."""
    count, field = len(plots), MEASURES[measure]
    values, area = (np.array([plot[name] for plot in plots], float) for name in (measure, "area_ha"))
    sds = np.array([(plot[field] if plot[measure] else 0) if field else None for plot in plots], float)
    share = area / area.sum()
    value = float(share @ values)
    variance = float(np.sum((share * (values - value)) ** 2)) * count / (count - 1) if count > 1 else math.nan
    # One scanner and one method measured every plot, so their errors do not average out.
    return _Mean(value, count, variance, count - 1, float(share @ sds))


def _combined(means: Sequence[_Mean], weights: Sequence[float]) -> _Mean:
    """With Satterthwaite's degrees of freedom."""
    pairs = list(zip(weights, means, strict=True))
    variance = sum(weight**2 * mean.variance for weight, mean in pairs)
    spread = sum((weight**2 * mean.variance) ** 2 / max(mean.freedom, 1) for weight, mean in pairs)
    return _Mean(
        sum(weight * mean.value for weight, mean in pairs),
        sum(mean.plots for mean in means),
        variance,
        variance**2 / spread if spread else 1,
        sum(weight * mean.measuring_sd for weight, mean in pairs),
    )


def _row(stratum: str | None, measure: str, mean: _Mean) -> Row:
    from scipy.special import stdtrit

    error = math.sqrt(mean.variance)
    margin = error * float(stdtrit(mean.freedom, (1 + _CONFIDENCE) / 2))
    figures = {
        "mean": mean.value,
        "sampling_error": error,
        "lower_95": max(mean.value - margin, 0.0) if math.isfinite(margin) else margin,
        "upper_95": mean.value + margin,
        "measuring_sd": mean.measuring_sd,
    }
    known = {name: value if math.isfinite(value) else None for name, value in figures.items()}
    return {"stratum": stratum, "measure": measure, "plots": mean.plots, **known}
