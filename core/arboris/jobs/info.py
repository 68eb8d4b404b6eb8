"""What a scan holds, what is odd about it, and what it can be used for."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from arboris.clouds.inspection import Inspection, inspect
from arboris.clouds.read import CloudSource, check_source, name_of
from arboris.clouds.review import grid_steps
from arboris.clouds.units import unit_name
from arboris.jobs.public import takes
from arboris.jobs.summary import Summary
from arboris.options.reading import ReadOptions
from arboris.work import Progress


class _Needs(NamedTuple):
    #: The widest spacing of the points and the coarsest rounding of their coordinates, in metres.
    spacing: float
    rounding: float
    points_per_m2: float
    in_words: str


#: A stem of 10 cm wants several points across, and so do a branch of 4 cm and a leaf of 4 cm.
_USES = {
    "inventory (heights and crowns)": _Needs(np.inf, 1.0, 2, "2 points/m²"),
    "inventory (stem diameters)": _Needs(0.08, 0.025, 200, "a spacing of 8 cm and 200 points/m²"),
    "model, separate, foliage": _Needs(0.05, 0.015, 200, "a spacing of 5 cm and 200 points/m²"),
    "leaves": _Needs(0.008, 0.004, 200, "a spacing of 8 mm"),
}


@dataclass(frozen=True)
class Info:
    """What `info` returns."""

    file: str
    format: str
    points: int
    scans: int
    #: In the file's own coordinates, scan poses applied.
    min: list[float]
    max: list[float]
    #: A code such as EPSG:32633, else well-known text; None where the file names no CRS.
    crs: str | None
    crs_name: str | None
    xy_unit: str
    z_unit: str
    attributes: list[str]
    #: The number of points in each LAS class.
    classes: dict[int, int]
    density_per_m2: float
    spacing_m: float | None
    duplicate_share: float
    #: For each use, None if the scan is dense and precise enough for it, else what it needs.
    lacks: dict[str, str | None]
    warnings: list[str]
    #: Withheld, or of class 7 or 18. The jobs leave these out, and so do the density and the spacing.
    noise_points: int = 0

    def summary(self) -> Summary:
        digits = 7 if self.xy_unit == "degree" else 3
        units = self.xy_unit if self.xy_unit == self.z_unit else f"{self.xy_unit}; heights in {self.z_unit}"
        code = f" ({self.crs})" if self.crs and "[" not in self.crs else ""
        facts = {
            "File": self.file,
            "Format": self.format,
            "Points": f"{self.points:,}" + (f" in {self.scans} scans" if self.scans > 1 else ""),
            **{
                axis: f"{low:.{places}f} to {high:.{places}f}"
                for axis, low, high, places in zip("xyz", self.min, self.max, (digits, digits, 3), strict=True)
            },
            "CRS": f"{self.crs_name}{code}" if self.crs else "none",
            "Unit": units,
            "Density": f"{self.density_per_m2:,.{0 if self.density_per_m2 >= 10 else 1}f} points/m²",
            "Spacing": "" if self.spacing_m is None else f"{100 * self.spacing_m:,.1f} cm",
            "Duplicates": f"{100 * self.duplicate_share:.2g} %, which the jobs ignore" if self.duplicate_share else "",
            "Noise": f"{self.noise_points:,} withheld or of class 7 or 18, which the jobs ignore"
            * bool(self.noise_points),
            "Attributes": ", ".join(self.attributes),
            "Classes": ", ".join(f"{code}: {count:,}" for code, count in self.classes.items()),
            "Good for": "; ".join(use for use, lack in self.lacks.items() if lack is None) or "no job",
            "Not for": "; ".join(f"{use}: needs {lack}" for use, lack in self.lacks.items() if lack),
        }
        rows = [[name, fact] for name, fact in facts.items() if fact]
        return Summary((), rows, [f"Warning: {warning}" for warning in self.warnings], asdict(self))


@takes(ReadOptions)
def info(cloud: CloudSource, *, progress: Progress | None = None, **options: Any) -> Info:
    """Read a whole file, of any size, and describe it.

    Parameters
    ----------
    cloud
        A file or a `Cloud`.

    Returns
    -------
    Info
        With the number of ``points``, their ``min`` and ``max``, the ``crs``, and what is odd about them.

    Examples
    --------
    >>> arboris.info("plot.laz").points > 100_000
    True
    """
    settings = ReadOptions.from_keywords(options)
    check_source(cloud)
    found = inspect(cloud, settings, progress)
    tally, system = found.tally, found.system
    crs, (xy_unit, z_unit) = CRS(system.crs) if system.crs else None, map(unit_name, found.frame.units)
    code = crs.to_json_dict().get("id") if crs else None
    skipped = [f"rows without coordinates were skipped: {tally.skipped:,}"] * bool(tally.skipped)
    return Info(
        file=Path(name_of(cloud)).name,
        format=found.format,
        points=tally.points + tally.noise,
        scans=tally.scans,
        min=tally.bounds_with_noise[0].tolist(),
        max=tally.bounds_with_noise[1].tolist(),
        crs=f"{code['authority']}:{code['code']}" if code else system.crs,
        crs_name=crs.name if crs else None,
        xy_unit="degree" if system.in_degrees else xy_unit,
        z_unit=z_unit,
        attributes=list(tally.attributes),
        classes=dict(sorted(tally.classes.items())),
        density_per_m2=found.density,
        spacing_m=found.spacing,
        duplicate_share=found.duplicates,
        noise_points=tally.noise,
        lacks=_lacks(found),
        warnings=[f"{text[0].upper()}{text[1:]}." for text in filter(None, [found.refusal, *tally.oddities, *skipped])],
    )


def _lacks(found: Inspection) -> dict[str, str | None]:
    if found.refusal:
        return dict.fromkeys(_USES, "the right units")
    step = max(grid_steps(found.tally.sample(), found.frame))
    lacks: dict[str, str | None] = dict.fromkeys(_USES)
    for use, needs in _USES.items():
        if found.spacing is None or found.spacing > needs.spacing or found.density < needs.points_per_m2:
            lacks[use] = needs.in_words
        elif step > needs.rounding:
            lacks[use] = "more digits"
    return lacks
