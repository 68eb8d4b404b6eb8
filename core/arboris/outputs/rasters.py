"""Terrain and canopy height as GeoTIFFs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from arboris.clouds.frame import Frame
from arboris.errors import InputError
from arboris.options.rasters import RasterOptions
from arboris.outputs.staging import staged
from arboris.stand.surfaces import Surfaces

_NO_DATA = -9999.0
_TITLES = {"terrain": "Terrain elevation", "canopy": "Canopy height, m"}

#: Yields the parts of a survey's rasters anew at each call, so that one at a time is in memory.
Parts = Callable[[], Iterable[Surfaces | None]]


@contextmanager
def staged_rasters(parts: Parts, frame: Frame, options: RasterOptions) -> Iterator[None]:
    """Write the rasters that the options ask for. They appear only if the block ends well."""
    with ExitStack() as outputs:
        for surface, path in (("terrain", options.terrain_raster), ("canopy", options.canopy_raster)):
            if path:
                _write(outputs.enter_context(staged(Path(path))), surface, parts, frame)
        yield


def _write(path: Path, surface: str, parts: Parts, frame: Frame) -> None:
    import rasterio
    from rasterio.windows import Window

    extents = [(part.cell, part.corner, np.add(part.corner, part.canopy.shape)) for part in parts() if part]
    if not extents:
        raise InputError(f"{path.name}: the scan has too few points for a raster; leave the rasters out.")
    cells, starts, ends = zip(*extents, strict=True)
    (north, west), (south, east) = np.min(starts, axis=0).tolist(), np.max(ends, axis=0).tolist()
    cell = cells[0] / (1.0 if frame.reprojected else frame.units[0])
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        height=south - north,
        width=east - west,
        count=1,
        dtype="float32",
        nodata=_NO_DATA,
        crs=frame.local_crs or frame.crs,
        transform=rasterio.Affine(cell, 0, west * cell, 0, -cell, -north * cell),
        compress="deflate",
        predictor=3,
        tiled=True,
        bigtiff="if_safer",
    ) as raster:
        raster.set_band_description(1, _TITLES[surface])
        for part in filter(None, parts()):
            values = np.nan_to_num(getattr(part, surface), nan=_NO_DATA)
            raster.write(values, 1, window=Window(part.corner[1] - west, part.corner[0] - north, *values.shape[::-1]))
    # GDAL keeps quiet if the disk fills as the file is closed, but not when it reads a file that was cut short.
    with rasterio.open(path) as raster:
        for _, window in raster.block_windows(1):
            raster.read(1, window=window)
