"""A canopy, to fisheye pictures from below it."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from arboris.arrays import Floats
from arboris.clouds.records import Unreadable, naming
from arboris.clouds.vectors import read_features, reproject
from arboris.errors import InputError
from arboris.jobs.arguments import Output
from arboris.jobs.public import takes
from arboris.jobs.results import InventorySource, package_of
from arboris.jobs.summary import Summary, left_out, table, written_to
from arboris.options.light import HemiphotoOptions
from arboris.outputs.csv_files import write_csv
from arboris.outputs.staging import check_output, output_folder, staged
from arboris.radiation.fisheye import LAI_ZENITH_DEG, RING_DEG, photograph
from arboris.radiation.ground import ground_height
from arboris.radiation.plants import plants_body
from arboris.radiation.scene import Scene, endless_canopy, read_scene
from arboris.rays.bodies import Body
from arboris.work import Progress

#: A camera further from the scene than this many metres, and than the scene is wide, has the wrong coordinates.
_FARTHEST = 100.0
_COLUMNS = {
    "photo": ("Picture", "s"),
    "x": ("X", ".2f"),
    "y": ("Y", ".2f"),
    "openness": ("Openness", ".3f"),
    "effective_lai": ("Effective LAI", ".2f"),
    "notes": ("Notes", "s"),
}


@dataclass(frozen=True)
class Hemiphotos:
    """What `light_hemiphoto` returns."""

    folder: Path | None
    #: The rows of `photos.csv`.
    photos: list[dict[str, Any]]
    #: The rows of `gap_fraction.csv`.
    rings: list[dict[str, Any]]

    def summary(self) -> Summary:
        values = {"output": self.folder and str(self.folder), "photos": self.photos, "rings": self.rings}
        line = f"Pictures{written_to(self.folder)}: {len(self.photos)}."
        return Summary(*table(_COLUMNS, self.photos), [*left_out(self.photos), line], values)


@takes(HemiphotoOptions)
def light_hemiphoto(
    inventory: InventorySource | None, output: Output = None, *, progress: Progress | None = None, **options: Any
) -> Hemiphotos:
    """Take fisheye pictures in an inventory, in a stand of its clones, or under meshes.

    Parameters
    ----------
    inventory
        A GeoPackage that Arboris wrote, or an `Inventory`; None for meshes.
    output
        The folder for the pictures and tables, if they are to be written.

    Returns
    -------
    Hemiphotos
        With the measures of the ``photos`` and of their ``rings``.

    Examples
    --------
    >>> result = arboris.light_hemiphoto("plot.gpkg", "photos", positions=[(500_006, 5_700_006)], leafless=True)
    >>> 0.5 < result.photos[0]["openness"] < 1
    True
    """
    from PIL import Image

    settings = HemiphotoOptions.from_keywords(options)
    work = settings.work(progress)
    with ExitStack() as outputs:
        folder = None if output is None else outputs.enter_context(output_folder(Path(output)))

        def file(name: str) -> Path | None:
            if folder is None:
                return None
            check_output(folder / name, settings.overwrite)
            return outputs.enter_context(staged(folder / name))

        tables = file("photos.csv"), file("gap_fraction.csv")
        scene = read_scene(package_of(inventory) if inventory else None, settings, work)
        body, places, cameras = _set_up(scene, settings, work.workers)
        endless, result = bool(settings.tile or settings.cloned), Hemiphotos(folder, [], [])
        for number, ((x, y), camera) in enumerate(zip(places.tolist(), cameras, strict=True)):
            work.report("Taking pictures", number, len(cameras))
            name = f"photo_{number + 1}.png"
            path, photo = file(name), photograph(body, camera, settings.pixels, work)
            if path:
                Image.fromarray(photo.picture).save(path)
            notes = [] if endless else _edge_note(body.box, camera)
            notes += ["a ring shows no sky"] * (photo.effective_lai is None)
            measures = {"openness": photo.openness, "effective_lai": photo.effective_lai}
            result.photos.append({"photo": name, "x": x, "y": y, **measures, "notes": "; ".join(notes) or None})
            result.rings.extend(
                {
                    "photo": name,
                    "zenith_from_deg": k * RING_DEG,
                    "zenith_to_deg": (k + 1) * RING_DEG,
                    "gap_fraction": gap,
                }
                for k, gap in enumerate(photo.gap_fraction.tolist())
            )
        work.report("Taking pictures", len(cameras), len(cameras))
        for table_file, rows in zip(tables, (result.photos, result.rings), strict=True):
            if table_file:
                write_csv(table_file, rows)
    return result


def _set_up(scene: Scene, options: HemiphotoOptions, threads: int) -> tuple[Body, Floats, Floats]:
    """What is photographed, and the cameras in the user's coordinates and in the body's."""
    given = _read_points(Path(options.points), scene.frame.crs) if options.points else options.positions
    ground: Floats
    if options.tile or options.cloned:
        canopy = endless_canopy(scene, options, threads)
        body, xy = canopy.body, canopy.tile.reshape(2, 2).mean(axis=0, keepdims=True)
        corners = np.reshape(options.tile or (0, 0, *(canopy.tile[2:] - canopy.tile[:2])), (2, 2))
        places = corners.mean(axis=0, keepdims=True) if given is None else np.reshape(given, (-1, 2))
        xy = xy + (places - corners.mean(axis=0)) / np.diff(corners, axis=0) * (canopy.tile[2:] - canopy.tile[:2])
        extent, ground = canopy.tile, np.zeros(len(xy))
    else:
        extent, body = scene.extent(), plants_body(scene.plants, threads)
        places = scene.mapped((extent[None, :2] + extent[2:]) / 2) if given is None else np.reshape(given, (-1, 2))
        xy = scene.local(places)
        ground = ground_height(np.array([plant.foot for plant in scene.plants]), xy)
    away = shapely.distance(shapely.box(*extent), shapely.points(xy))
    if away.max() > max(_FARTHEST, (extent[2:] - extent[:2]).max()):
        x, y = places[away.argmax()]
        raise InputError(
            f"The camera at {x:.1f}, {y:.1f} is {away.max():,.0f} m from the scene; check its coordinates."
        )
    return body, places, np.column_stack([xy, ground + options.camera_height_m])


def _edge_note(box: Floats, camera: Floats) -> list[str]:
    """Whether rings that count for the leaf area index leave the scene at its side, where a real forest goes on."""
    room = min((camera - box[0])[:2].min(), (box[1] - camera)[:2].min())
    whole = max(np.degrees(np.arctan2(room, max(box[1, 2] - camera[2], 0))), 0)
    return [f"looks out of the scene beyond {whole:.0f}° from the zenith"] * bool(whole < LAI_ZENITH_DEG)


def _read_points(path: Path, crs: str | None) -> Floats:
    with naming(path):
        features = read_features(path, "Point")
        points = features.shapes[shapely.get_dimensions(features.shapes) == 0]
        xy = reproject(shapely.get_coordinates(points), features.crs, crs)
        if not np.isfinite(xy).all():
            raise Unreadable("some of its points cannot be put in the inventory's CRS; check the layer's")
    return xy
