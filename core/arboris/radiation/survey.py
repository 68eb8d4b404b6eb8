"""A simulated laser survey of some plants, by a user's plan."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from arboris.arrays import Floats, Ints
from arboris.errors import InputError
from arboris.measures.tree import Tree
from arboris.options.scanning import ScanOptions
from arboris.outputs.stored import Package
from arboris.radiation.ground import ground_height, ground_surface
from arboris.radiation.plants import Plant, plants_body, tree_plant
from arboris.radiation.scene import Scene, centred
from arboris.rays.bodies import Group
from arboris.rays.laser import Beam, Returns
from arboris.rays.sweeps import Sweep, drone_sweeps, ring_of_stations, scan_body, tripod_sweep
from arboris.work import Work

#: Sides of the thick wood: the tubes are then round to 0.3 % of their radius.
SCAN_SIDES = 32
#: The ground reaches this many metres beyond the crowns.
_APRON = 1.0
#: A station of the default plan keeps this many metres from the nearest stem.
_ELBOW_ROOM = 1.0
#: A plan with more is refused: it would take hours, and give more points than most computers hold.
_MOST_PULSES = 10**9
#: A station further from the trees, in metres, has the wrong coordinates.
_LONGEST_RANGE = 1000.0


@dataclass(frozen=True)
class ScanPlan:
    """A plan laid over one scene, in its local metres. It can be run on other plants too."""

    sweeps: list[Sweep]
    beam: Beam
    feet: Floats
    extent: Floats
    seed: Sequence[int]

    def run(self, plants: Sequence[Plant], work: Work, stage: str) -> tuple[Returns, Ints]:
        """The returns, and the station or flight line of each."""
        body = Group([ground_surface(self.feet, self.extent, work.workers), plants_body(plants, work.workers)])
        return scan_body(body, self.sweeps, self.beam, self.seed, work, stage)


def is_plot(package: Package) -> bool:
    """Whether the trees stood together in one scan. `rescan` passes this on among its options."""
    return package.run["job"] == "inventory" or json.loads(package.run["options"] or "{}").get("scene") == "plot"


def survey_scenes(package: Package, trees: Sequence[Tree], options: ScanOptions) -> list[Scene]:
    """A plot is one scene. Trees from files of their own may lie anywhere, or all at one place, so each is a scene
    unless stations are given.
    """
    plants = [tree_plant(tree, tree.tree_id, SCAN_SIDES) for tree in trees]
    together = is_plot(package) or options.stations is not None
    return [
        centred(group, package.frame, str(package.path)) for group in ([plants] if together else [[p] for p in plants])
    ]


def plan_survey(scene: Scene, options: ScanOptions) -> ScanPlan:
    feet, extent = np.array([plant.foot for plant in scene.plants]), scene.extent() + _APRON * np.array([-1, -1, 1, 1])
    corners = ground_height(feet, extent[[[0, 1], [0, 3], [2, 1], [2, 3]]])
    top = max(plant.points()[:, 2].max() for plant in scene.plants) + 0.2
    box = np.column_stack([extent.reshape(2, 2), [min(corners.min(), feet[:, 2].min()), top]])
    step = options.setting("step_deg")
    if options.platform == "drone":
        z = feet[:, 2].mean() + options.flight_height_m
        if z <= top:
            tall = top - feet[:, 2].mean()
            raise InputError(
                f"{scene.name}: the trees reach {tall:.0f} m, into the drone's path; raise --flight-height-m."
            )
        sweeps = drone_sweeps(box, z, options.flight_height_m, options.line_spacing_m, step)
    else:
        xy = _stations(scene, feet, extent, options)
        stations = np.column_stack([xy, ground_height(feet, xy) + options.scanner_height_m])
        sweeps = [tripod_sweep(station, box, step) for station in stations]
    if not 0 < (pulses := sum(map(len, sweeps))) <= _MOST_PULSES:
        remedy = "widen --step-deg or use fewer stations" if pulses else "narrow --step-deg or move closer"
        raise InputError(f"{scene.name}: the plan sends {pulses:,} pulses at the trees; {remedy}.")
    beam = Beam(
        options.setting("divergence_mrad") / 1000,
        options.beam_diameter_mm / 1000,
        options.sub_rays,
        options.setting("noise_mm") / 1000,
        int(options.setting("returns")),
        (options.soil_reflectance, options.wood_reflectance, options.leaf_reflectance),
    )
    return ScanPlan(sweeps, beam, feet, extent, (options.seed, scene.plants[0].tree_id))


def _stations(scene: Scene, feet: Floats, extent: Floats, options: ScanOptions) -> Floats:
    if options.stations:
        xy = scene.local(options.stations)
        away = shapely.distance(shapely.box(*extent), shapely.points(xy))
        if away.max() > _LONGEST_RANGE:
            raise InputError(
                f"{scene.name}: station {away.argmax() + 1} is {away.max():,.0f} m from the trees; "
                "give --stations in the coordinates of the layer stems."
            )
        return xy
    if len(feet) == 1:
        return ring_of_stations(feet[0], options.distance_m, options.station_count)
    counts = np.maximum(np.ceil((extent[2:] - extent[:2]) / options.distance_m), 2)
    lines = (options.distance_m * (np.arange(count) - (count - 1) / 2) for count in counts)
    xy = np.stack(np.meshgrid(*lines), axis=2).reshape(-1, 2) + extent.reshape(2, 2).mean(axis=0)
    apart = xy[:, None] - feet[:, :2]
    apart = apart[np.arange(len(xy)), np.linalg.norm(apart, axis=2).argmin(axis=1)] + 1e-6
    return xy + apart * np.maximum(_ELBOW_ROOM / np.linalg.norm(apart, axis=1, keepdims=True) - 1, 0)
