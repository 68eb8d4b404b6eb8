"""A canopy, to its reflectance by view."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from arboris.arrays import Floats
from arboris.errors import warn
from arboris.jobs.arguments import Output
from arboris.jobs.public import takes
from arboris.jobs.results import InventorySource, package_of
from arboris.jobs.summary import Summary, written_to
from arboris.options.light import BrfOptions
from arboris.outputs.csv_files import write_csv
from arboris.outputs.staging import check_output, staged
from arboris.radiation.brf_plot import plot_hemisphere, plot_plane
from arboris.radiation.reflectance import Optics, hemisphere_views, reflectance
from arboris.radiation.scene import endless_canopy, read_scene
from arboris.rays.bodies import LEAF, SOIL, WOOD
from arboris.rays.directions import direction
from arboris.work import Progress

#: In degrees: the greatest view zenith in the principal plane, and the step between views by default.
_PLANE_END, _PLANE_STEP = 75, 5
#: The standard error by default. It is looser for the hemisphere, whose many close views show a smooth surface.
_PLANE_PERCENT, _SKY_PERCENT = 0.3, 1.0
_TOTALS = {
    "albedo": "Albedo",
    "albedo_se": "Standard error of the albedo",
    "absorbed_canopy": "Absorbed by the canopy",
    "absorbed_leaves": "  by its leaves",
    "absorbed_wood": "  by its wood",
    "absorbed_soil": "Absorbed by the soil",
    "leaf_area_index": "Leaf area index",
}


@dataclass(frozen=True)
class Brf:
    """What `light_brf` returns."""

    #: The CSV file.
    path: Path | None
    #: `view_zenith_deg`, `view_azimuth_deg`, `brf` and `brf_se` of each view.
    views: list[dict[str, float]]
    #: The albedo, the absorbed fractions and the scene's leaf area index, by their names in the file.
    totals: dict[str, float]
    photons: int

    def summary(self) -> Summary:
        rows = [[label, f"{self.totals[name]:.4f}"] for name, label in _TOTALS.items()]
        line = f"{len(self.views)} views from {self.photons:,} photons{written_to(self.path)}."
        return Summary(
            (),
            rows,
            [line],
            {"output": self.path and str(self.path), **self.totals, "photons": self.photons, "views": self.views},
        )


@takes(BrfOptions)
def light_brf(
    inventory: InventorySource | None, output: Output = None, *, progress: Progress | None = None, **options: Any
) -> Brf:
    """Simulate the reflectance of an inventory, of a stand of its clones, or of meshes.

    Parameters
    ----------
    inventory
        A GeoPackage that Arboris wrote, or an `Inventory`; None for meshes.
    output
        The table of views to write as CSV, if any.

    Returns
    -------
    Brf
        With the ``views``, and ``totals`` such as the albedo.

    Examples
    --------
    >>> tree = arboris.foliage("oak.laz", leaf_area=2, shoot_area_cm2=100)
    >>> result = arboris.light_brf(tree, band="red", cover_percent=40, principal_plane=True, precision_percent=5)
    >>> len(result.views), 0 < result.totals["albedo"] < 0.2
    (31, True)
    """
    settings, path = BrfOptions.from_keywords(options), None if output is None else Path(output)
    work, inputs = settings.work(progress), [inventory, settings.leaf_mesh, settings.wood_mesh]
    if path:
        check_output(path, settings.overwrite, inputs, ("csv",))
    if settings.plot:
        check_output(Path(settings.plot), settings.overwrite, inputs, ("png", "svg", "pdf"))
    canopy = endless_canopy(
        read_scene(package_of(inventory) if inventory else None, settings, work), settings, work.workers
    )
    zenith, azimuth = _plane_views(settings) if settings.principal_plane else hemisphere_views()
    precision = (settings.precision_percent or (_PLANE_PERCENT if settings.principal_plane else _SKY_PERCENT)) / 100
    sun = settings.sun_zenith, settings.sun_azimuth
    views = direction(np.abs(zenith), azimuth)
    found = reflectance(canopy, Optics(*settings.optics()), direction(*sun), views, precision, settings.seed, work)
    if found.precision > precision:
        message = f"The standard error is still {found.precision:.2%} after {found.photons:,} photons."
        warn(message)
    absorbed = found.absorbed[[LEAF, WOOD]].sum(), *found.absorbed[[LEAF, WOOD, SOIL]]
    totals = map(float, (found.albedo, found.albedo_se, *absorbed, canopy.leaf_area_index))
    names = ("view_zenith_deg", "view_azimuth_deg", "brf", "brf_se")
    table = np.column_stack([zenith, azimuth, found.brf, found.brf_se]).tolist()
    result = Brf(
        path,
        [dict(zip(names, row, strict=True)) for row in table],
        dict(zip(_TOTALS, totals, strict=True)),
        found.photons,
    )
    with ExitStack() as outputs:
        if path:
            write_csv(outputs.enter_context(staged(path)), [view | result.totals for view in result.views])
        if settings.plot and settings.principal_plane:
            plot_plane(outputs.enter_context(staged(Path(settings.plot))), zenith, found, settings.sun_zenith)
        elif settings.plot:
            plot_hemisphere(outputs.enter_context(staged(Path(settings.plot))), zenith, azimuth, found, sun)
    return result


def _plane_views(options: BrfOptions) -> tuple[Floats, Floats]:
    """Signed zenith angles, and the azimuth at which each viewer stands."""
    zenith = np.arange(-_PLANE_END, _PLANE_END + 1e-6, options.step or _PLANE_STEP).round(6) + 0.0
    return zenith, (options.sun_azimuth + 180 * (zenith > 0)) % 360
