"""Options of the scenes in which light is simulated, and of the simulations."""

from dataclasses import dataclass
from pathlib import Path

from arboris.errors import InputError
from arboris.options.declare import Options, option
from arboris.options.export import parse_tree_ids
from arboris.options.running import RunOptions

#: Leaf reflectance and transmittance, and the reflectance of wood and soil (Côté et al. 2009, 4.1).
BANDS = {"red": (0.0546, 0.0149, 0.14, 0.127), "nir": (0.4957, 0.4409, 0.24, 0.159)}
_MESHES = ("ply", "obj")
_SHARE = {"minimum": 0, "maximum": 1, "hint": "It is a share of the light, not a percentage."}


@dataclass(frozen=True, kw_only=True)
class StoredTreeOptions(RunOptions):
    trees: str | None = option("text", None, "Trees", "The tree_ids to take, as in 1,4,7-9; all by default.")

    def tree_ids(self) -> set[int] | None:
        return parse_tree_ids(self.trees)


@dataclass(frozen=True, kw_only=True)
class SceneOptions(StoredTreeOptions):
    leaf_mesh: str | Path | None = option(
        "file",
        None,
        "Leaf mesh",
        "A mesh of leaves in metres, with the soil at z = 0, in place of an inventory.",
        extensions=_MESHES,
    )
    wood_mesh: str | Path | None = option(
        "file", None, "Wood mesh", "A mesh of wood in metres, in the leaf mesh's coordinates.", extensions=_MESHES
    )
    tile: tuple[float, ...] | None = option(
        "numbers",
        None,
        "Tile",
        "The rectangle that repeats without end, in the scene's coordinates.",
        parts=("XMIN", "YMIN", "XMAX", "YMAX"),
    )
    cover_percent: float | None = option(
        "number",
        None,
        "Clone to cover",
        "Make an endless stand of randomly placed and turned copies of the trees, whose crowns cover this much ground.",
        unit="%",
        minimum=1,
        maximum=75,
        advanced=False,
    )
    stand_trees: int | None = option(
        "integer",
        None,
        "Clone to count",
        "Make an endless stand with this many copies on the tile.",
        minimum=1,
        maximum=100_000,
    )
    leafless: bool = option("flag", False, "Leafless", "Accept a scene without foliage, such as a stand in winter.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tile and (self.tile[0] >= self.tile[2] or self.tile[1] >= self.tile[3]):
            raise InputError("--tile has no area; give XMIN YMIN XMAX YMAX, each minimum below its maximum.")
        if self.cover_percent and self.stand_trees:
            raise InputError("--cover-percent and --stand-trees both set the number of trees; give one of them.")

    @property
    def cloned(self) -> bool:
        return bool(self.cover_percent or self.stand_trees)


@dataclass(frozen=True, kw_only=True)
class SunOptions(Options):
    band: str = option(
        "choice",
        "nir",
        "Band",
        "Optical properties for the red or the near infrared, from Côté et al. (2009).",
        choices=tuple(BANDS),
        advanced=False,
    )
    sun_zenith: float = option(
        "number",
        30.0,
        "Sun zenith",
        "The sun's angle from the vertical.",
        unit="degrees",
        minimum=0,
        maximum=89,
        hint="At 90 and more the sun is on or below the horizon.",
        advanced=False,
    )
    sun_azimuth: float = option(
        "number",
        180.0,
        "Sun azimuth",
        "Where the sun stands, clockwise from north.",
        unit="degrees",
        minimum=-360,
        maximum=360,
        advanced=False,
    )
    leaf_reflectance: float | None = option(
        "number", None, "Leaf reflectance", "The share of light that a leaf reflects, in place of the band's.", **_SHARE
    )
    leaf_transmittance: float | None = option(
        "number", None, "Leaf transmittance", "The share that a leaf lets through, in place of the band's.", **_SHARE
    )
    wood_reflectance: float | None = option(
        "number", None, "Wood reflectance", "The share that wood reflects, in place of the band's.", **_SHARE
    )
    soil_reflectance: float | None = option(
        "number", None, "Soil reflectance", "The share that the soil reflects, in place of the band's.", **_SHARE
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        reflectance, transmittance, *_ = self.optics()
        if reflectance + transmittance > 1 + 1e-12:
            raise InputError(
                f"Leaf reflectance {reflectance:g} plus transmittance {transmittance:g} is above 1, so leaves would "
                "give off more light than they get; lower --leaf-reflectance or --leaf-transmittance."
            )

    def optics(self) -> list[float]:
        """The band's values, except where the user gave others."""
        given = self.leaf_reflectance, self.leaf_transmittance, self.wood_reflectance, self.soil_reflectance
        return [usual if own is None else own for own, usual in zip(given, BANDS[self.band], strict=True)]


@dataclass(frozen=True, kw_only=True)
class BrfOptions(SceneOptions, SunOptions):
    principal_plane: bool = option(
        "flag",
        False,
        "Principal plane",
        "Take the views only in the sun's plane, from -75 to 75 degrees and negative on the sun's side.",
        advanced=False,
    )
    step: float | None = option(
        "number",
        None,
        "Step",
        "The angle between views in the principal plane; 5 by default.",
        unit="degrees",
        minimum=0.1,
        maximum=150,
    )
    precision_percent: float | None = option(
        "number",
        None,
        "Precision",
        "The standard error at which the simulation stops; halving it takes four times as long. By default "
        "0.3 in the principal plane and 1 over the hemisphere.",
        unit="%",
        minimum=0.02,
        maximum=20,
    )
    plot: str | Path | None = option(
        "output", None, "Plot", "Also draw the reflectance.", extensions=("png", "svg", "pdf"), advanced=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step and not self.principal_plane:
            raise InputError("--step has no effect alone; add --principal-plane.")


@dataclass(frozen=True, kw_only=True)
class HemiphotoOptions(SceneOptions):
    positions: tuple[float, ...] | None = option(
        "numbers",
        None,
        "Positions",
        "Where the camera stands, in the scene's coordinates; in the middle by default.",
        parts=("X", "Y"),
        many=True,
        advanced=False,
    )
    points: str | Path | None = option(
        "file",
        None,
        "Layer of positions",
        "A file of points at which the camera stands.",
        extensions=("gpkg", "shp", "geojson"),
        advanced=False,
    )
    camera_height_m: float = option(
        "number", 1.3, "Camera height", "Height of the lens above the ground.", unit="m", minimum=0, maximum=150
    )
    pixels: int = option("integer", 1000, "Picture size", "Width of a picture in pixels.", minimum=100, maximum=8000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.positions and self.points:
            raise InputError("--positions and --points both place the camera; give one of them.")
