"""Biomass and carbon of the wood above ground: volume × density × carbon fraction (Fan et al. 2023, 2.5.2).

The paper weighs samples of trunk and branches apart. Tables have one density for a species, so both take it here.
"""

import math
from collections.abc import Mapping
from typing import Any

from arboris.measures.densities import Density

#: The molar masses of carbon dioxide and of carbon.
CO2_PER_CARBON = 44 / 12


def measure_carbon(values: Mapping[str, Any], density: Density, fraction: float) -> dict[str, Any]:
    """The fields that follow from a tree's volumes. Their errors and the density's are taken as independent.

    >>> found = measure_carbon({"volume_m3": 2.0, "volume_sd_m3": 0.06}, Density(500, 20, "given"), 0.5)
    >>> found["biomass_kg"], found["carbon_kg"], found["carbon_sd_kg"]
    (1000.0, 500.0, 25.0)
    """
    fields: dict[str, Any] = {
        "wood_density_kg_m3": density.mean,
        "wood_density_sd_kg_m3": density.sd,
        "wood_density_source": density.source,
    }
    factors = {"biomass": 1.0, "carbon": fraction, "co2e": fraction * CO2_PER_CARBON}
    for part in ("trunk_", "branch_", ""):
        if (volume := values.get(f"{part}volume_m3")) is not None:
            fields |= {f"{part}{name}_kg": volume * density.mean * factor for name, factor in factors.items()}
    if values.get("volume_m3") is not None and values.get("volume_sd_m3") is not None:
        sd = math.hypot(values["volume_sd_m3"] * density.mean, values["volume_m3"] * density.sd)
        fields |= {f"{name}_sd_kg": sd * factor for name, factor in factors.items()}
    return fields
