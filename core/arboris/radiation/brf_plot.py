"""Pictures of a canopy's reflectance."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from arboris.arrays import Floats
from arboris.radiation.reflectance import Reflectance

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_hemisphere(path: Path, zenith: Floats, azimuth: Floats, result: Reflectance, sun: tuple[float, float]) -> None:
    from matplotlib.tri import Triangulation

    figure = _figure()
    axes = figure.add_subplot(aspect="equal")
    x, y = _polar(zenith, azimuth)
    figure.colorbar(axes.tricontourf(Triangulation(x, y), result.brf, 14), label="Bidirectional reflectance factor")
    for ring in (30, 60, 90):
        axes.plot(*_polar(np.full(361, ring), np.arange(361.0)), color="0.6", linewidth=0.5)
        axes.annotate(f"{ring}°", _polar(np.array(ring + 4), np.array(45)), color="0.6", fontsize=8)
    for name, bearing in zip("NESW", (0, 90, 180, 270), strict=True):
        axes.text(*_polar(np.array(97), np.array(bearing)), name, ha="center", va="center")
    axes.plot(*_polar(*map(np.array, sun)), "*", color="white", markeredgecolor="black", markersize=14, label="Sun")
    axes.legend(loc="lower left", frameon=False)
    axes.set_axis_off()
    figure.savefig(path)


def plot_plane(path: Path, zenith: Floats, result: Reflectance, sun_zenith: float) -> None:
    figure = _figure()
    axes = figure.add_subplot(
        xlabel="View zenith (°), negative on the sun's side", ylabel="Bidirectional reflectance factor"
    )
    spread = 2 * result.brf_se
    axes.fill_between(zenith, result.brf - spread, result.brf + spread, alpha=0.25, label="Two standard errors")
    axes.plot(zenith, result.brf, marker=".")
    axes.axvline(-sun_zenith, color="0.4", linestyle=":", label="Sun")
    axes.legend(frameon=False)
    figure.savefig(path)


def _figure() -> "Figure":
    from matplotlib.figure import Figure

    return Figure((6.4, 5), dpi=150, layout="constrained")


def _polar(zenith: np.ndarray, azimuth: np.ndarray) -> tuple[Any, Any]:
    return zenith * np.sin(np.radians(azimuth)), zenith * np.cos(np.radians(azimuth))
