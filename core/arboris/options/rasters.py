"""Options of the rasters that an inventory can write."""

from dataclasses import dataclass
from pathlib import Path

from arboris.options.declare import Options, option

_GEOTIFF = ("tif", "tiff")


@dataclass(frozen=True, kw_only=True)
class RasterOptions(Options):
    terrain_raster: str | Path | None = option(
        "output",
        None,
        "Terrain",
        "Also write the ground's elevation as a GeoTIFF.",
        extensions=_GEOTIFF,
        advanced=False,
    )
    canopy_raster: str | Path | None = option(
        "output",
        None,
        "Canopy height",
        "Also write the canopy's height above the ground as a GeoTIFF.",
        extensions=_GEOTIFF,
        advanced=False,
    )
    raster_cell: float | None = option(
        "number",
        None,
        "Raster cell",
        "The side of the rasters' cells. By default the finest of 0.25, 0.5, 1 and 2 m that the points fill.",
        unit="m",
        minimum=0.05,
        maximum=100,
    )

    @property
    def wants_rasters(self) -> bool:
        return bool(self.terrain_raster or self.canopy_raster)
