"""The volume of a wood model, and how sure it is."""

import numpy as np

from arboris.wood.model import RadiusSource, WoodModel


def measure_volume(wood: WoodModel) -> dict[str, float | str | None]:
    trunk, whole = float(wood.volume[wood.order == 0].sum()), float(wood.volume.sum())
    return {
        "trunk_volume_m3": trunk,
        "branch_volume_m3": float(wood.volume[wood.order > 0].sum()),
        "volume_m3": whole,
        "volume_sd_m3": volume_sd(wood),
        "volume_source": "model",
    }


def volume_sd(wood: WoodModel) -> float | None:
    """Errors of radius do not average out along a tree: they add up among the fitted and among the inferred wood."""
    if wood.radius_sd is None:
        return None
    error = np.pi * (wood.start_radius + wood.radius) * wood.length * wood.radius_sd
    fitted = wood.radius_source == RadiusSource.FITTED
    return float(np.hypot(error[fitted].sum(), error[~fitted].sum()))
