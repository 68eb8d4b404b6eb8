"""Options of the virtual scanner."""

from dataclasses import dataclass

from arboris.errors import InputError
from arboris.options.declare import option
from arboris.options.light import StoredTreeOptions
from arboris.options.separation import SeparationOptions

#: What the options that follow the platform are by default. A tripod's step is the paper's 10 mm at 15 m.
PLATFORMS = {
    "tripod": {"step_deg": 0.04, "divergence_mrad": 0.3, "noise_mm": 2.0, "returns": 1},
    "drone": {"step_deg": 0.1, "divergence_mrad": 0.5, "noise_mm": 15.0, "returns": 3},
}
_ONLY_FOR = {
    "tripod": ("stations", "station_count", "distance_m", "scanner_height_m"),
    "drone": ("flight_height_m", "line_spacing_m"),
}
_SHARE = {"minimum": 0, "maximum": 1}


def _by_platform(name: str) -> str:
    return " By default {} on a tripod and {} on a drone.".format(*(f"{p[name]:g}" for p in PLATFORMS.values()))


@dataclass(frozen=True, kw_only=True)
class ScanOptions(StoredTreeOptions):
    platform: str = option(
        "choice", "tripod", "Platform", "What carries the scanner.", choices=tuple(PLATFORMS), advanced=False
    )
    stations: tuple[float, ...] | None = option(
        "numbers",
        None,
        "Stations",
        "Where the tripod stands, in the inventory's coordinates. By default around a tree, or all over a plot.",
        parts=("X", "Y"),
        many=True,
        advanced=False,
    )
    station_count: int = option(
        "integer", 3, "Stations around a tree", "Stations in the ring around a single tree.", minimum=1, maximum=36
    )
    distance_m: float = option(
        "number",
        15.0,
        "Distance",
        "The distance from a single tree to its stations, or between the stations in a plot.",
        unit="m",
        minimum=1,
        maximum=500,
    )
    scanner_height_m: float = option(
        "number", 1.5, "Tripod height", "The scanner's height above the ground.", unit="m", minimum=0.1, maximum=100
    )
    flight_height_m: float = option(
        "number", 50.0, "Flight height", "The drone's height above the ground.", unit="m", minimum=5, maximum=1000
    )
    line_spacing_m: float = option(
        "number",
        20.0,
        "Line spacing",
        "The distance between the drone's lines, which form a grid.",
        unit="m",
        minimum=1,
        maximum=500,
    )
    step_deg: float | None = option(
        "number",
        None,
        "Angular step",
        "The angle between pulses." + _by_platform("step_deg"),
        unit="degrees",
        minimum=0.001,
        maximum=5,
        advanced=False,
    )
    divergence_mrad: float | None = option(
        "number",
        None,
        "Beam divergence",
        "The full angle of the beam's cone." + _by_platform("divergence_mrad"),
        unit="mrad",
        minimum=0,
        maximum=20,
    )
    beam_diameter_mm: float = option(
        "number", 3.0, "Beam diameter", "The beam's width at the scanner.", unit="mm", minimum=0, maximum=100
    )
    sub_rays: int = option("integer", 9, "Sub-rays", "Rays in each beam; 1 makes it a line.", minimum=1, maximum=256)
    noise_mm: float | None = option(
        "number",
        None,
        "Range noise",
        "Standard deviation of the range." + _by_platform("noise_mm"),
        unit="mm",
        minimum=0,
        maximum=500,
    )
    returns: int | None = option(
        "integer", None, "Returns", "The most returns of one pulse." + _by_platform("returns"), minimum=1, maximum=15
    )
    leaf_reflectance: float = option(
        "number", 0.25, "Leaf reflectance", "The share of the laser's light that leaves reflect.", **_SHARE
    )
    wood_reflectance: float = option(
        "number", 0.5, "Wood reflectance", "The share of the laser's light that wood reflects.", **_SHARE
    )
    soil_reflectance: float = option(
        "number", 0.35, "Soil reflectance", "The share of the laser's light that soil reflects.", **_SHARE
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        changed = {o.name: o.flag for o in self.declared() if getattr(self, o.name) != o.default}
        for platform, names in _ONLY_FOR.items():
            for name in sorted(changed.keys() & names) if platform != self.platform else ():
                raise InputError(f"{changed[name]} is for a {platform}; leave it out, or give --platform {platform}.")

    def setting(self, name: str) -> float:
        """An option whose default follows the platform."""
        given = getattr(self, name)
        return PLATFORMS[self.platform][name] if given is None else given


@dataclass(frozen=True, kw_only=True)
class RescanOptions(ScanOptions, SeparationOptions):
    known_leaf_area: bool = option(
        "flag", False, "Known leaf area", "Give each second model as many shoots as the first has.", advanced=False
    )
    light: bool = option(
        "flag",
        False,
        "Compare light",
        "Also compare the reflectance and gap fraction of stands cloned from the first and the second models.",
        advanced=False,
    )
