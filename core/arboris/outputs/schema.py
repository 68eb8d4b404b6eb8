"""The layers and fields of the GeoPackage. Released fields are never renamed or dropped."""

from dataclasses import dataclass
from typing import Literal

#: Raised when a file can no longer be read correctly by the release before. Added fields and layers leave it alone.
FORMAT_VERSION = 2


@dataclass(frozen=True)
class Layer:
    geometry: Literal["Point Z", "MultiPoint Z", "LineString Z", "Polygon"] | None
    #: Every layer of trees also begins with `tree_id`.
    fields: dict[str, type]
    #: Whether the layer is written even when no tree has rows in it.
    always: bool = True
    #: The fields that tell a row from the others, where `update` writes the rows anew.
    key: tuple[str, ...] = ()


def _floats(names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), float)


LAYERS: dict[str, Layer] = {
    "stems": Layer(
        "Point Z",
        {
            "source": str,
            "given_id": int,
            "status": str,
            "notes": str,
            "flags": str,
            "counted": int,
            "merge_into": int,
            **_floats("height_m height_sd_m"),
            "height_source": str,
            **_floats("dbh_cm dbh_sd_cm"),
            "dbh_source": str,
            **_floats("dbh_height_m dbh_tape_cm"),
            **_floats("lean_deg lean_azimuth_deg"),
            **_floats("crown_base_m crown_width_m crown_diameter_m crown_area_m2 crown_volume_m3"),
            **_floats("trunk_volume_m3 branch_volume_m3 volume_m3 volume_sd_m3"),
            "volume_source": str,
            "volume_fitted_share": float,
            **_floats("timber_volume_m3 timber_volume_sd_m3 log_volume_m3 log_value"),
            "species": str,
            **_floats("wood_density_kg_m3 wood_density_sd_kg_m3"),
            "wood_density_source": str,
            **_floats("biomass_kg biomass_sd_kg carbon_kg carbon_sd_kg co2e_kg co2e_sd_kg"),
            **_floats("trunk_biomass_kg trunk_carbon_kg trunk_co2e_kg"),
            **_floats("branch_biomass_kg branch_carbon_kg branch_co2e_kg"),
            "plot": str,
            "in_leaf": bool,
            "leaf_count": int,
            "leaf_area_m2": float,
            "leaf_area_source": str,
            "shoot_count": int,
            "hull_volume_m3": float,
            "fit_distance_cm": float,
            "point_count": int,
            **_floats("scan_height_m scan_dbh_cm"),
        },
    ),
    "crowns": Layer("Polygon", _floats("height_m crown_area_m2 crown_volume_m3")),
    "segments": Layer(
        "LineString Z",
        {
            "segment_id": int,
            "parent_id": int,
            "branch_id": int,
            "branch_order": int,
            **_floats("start_radius_m end_radius_m radius_sd_m"),
            "radius_source": str,
        },
    ),
    "branches": Layer(
        "LineString Z",
        {
            "branch_id": int,
            "parent_id": int,
            "branch_order": int,
            **_floats("length_m base_diameter_cm angle_deg azimuth_deg volume_m3"),
        },
    ),
    "stem_profile": Layer(None, {**_floats("height_m diameter_cm"), "diameter_source": str}),
    "check_points": Layer("MultiPoint Z", {"kind": str}),
    "logs": Layer(
        "LineString Z",
        {
            "assortment": str,
            **_floats("start_m length_m butt_diameter_cm mid_diameter_cm top_diameter_cm sweep_cm_m volume_m3 value"),
            **_floats("fitted_share top_under_bark_cm volume_under_bark_m3"),
        },
        always=False,
        key=("tree_id", "assortment", "start_m", "length_m"),
    ),
    "leaves": Layer(
        "Point Z",
        {
            "leaf_id": int,
            **_floats("area_cm2 length_cm width_cm volume_cm3 inclination_deg azimuth_deg"),
            "repaired": bool,
            "fit_distance_cm": float,
            "point_count": int,
        },
        always=False,
    ),
    "leaf_meshes": Layer(None, {"leaf_id": int, "vertices": str, "faces": str, "colours": str}, always=False),
    "leaf_angles": Layer(
        None, {"angle": str, **_floats("from_deg to_deg"), "leaf_count": int, "leaf_area_m2": float}, always=False
    ),
    "area_profile": Layer(None, _floats("height_m leaf_area_m2 wood_area_m2"), always=False),
    "shoots": Layer(
        "Point Z",
        {
            "shoot_id": int,
            "shape": str,
            **_floats("length_cm area_cm2 needle_length_cm zenith_deg azimuth_deg roll_deg"),
            "placed_by": str,
        },
        always=False,
    ),
    "shoot_angles": Layer(
        None, {**_floats("zenith_from_deg zenith_to_deg"), "shoot_count": int, "share": float}, always=False
    ),
    "rescan": Layer(
        None,
        {
            "first_tree_id": int,
            **_floats("height_error_percent dbh_error_percent volume_error_percent hull_volume_error_percent"),
            **_floats("leaf_area_error_percent wood_area_error_percent leaf_profile_rmsd_m2 wood_profile_rmsd_m2"),
            **_floats("shoot_angle_rmsd voxel_mean voxel_sd"),
        },
        always=False,
    ),
}

#: The decimals to which QGIS shows the measures that can be typed. Its form saves them so rounded even if nobody has
#: touched them. With one decimal more than a tape gives, such a value can be told from a typed one.
TYPED_DECIMALS = {"dbh_cm": 2, "height_m": 2}

RESCAN_LIGHT = Layer(None, _floats("red_error_percent nir_error_percent gap_fraction_rmsd"))

#: One row for each plot of an inventory.
TOTALS = Layer(
    None,
    {
        "plot": str,
        "stratum": str,
        "area_ha": float,
        "area_source": str,
        **_floats("stems_per_ha basal_area_m2_ha basal_area_sd_m2_ha volume_m3_ha volume_sd_m3_ha"),
        **_floats("timber_m3_ha timber_sd_m3_ha log_volume_m3_ha log_value_ha"),
        **_floats("biomass_t_ha carbon_t_ha carbon_sd_t_ha co2e_t_ha"),
        **_floats("quadratic_mean_dbh_cm lorey_height_m top_height_m canopy_cover_percent"),
        **_floats("basal_area_predicted_share volume_predicted_share carbon_predicted_share volume_fitted_share"),
        "min_dbh_cm": float,
        "trees": int,
        "trees_not_counted": int,
        "trees_cut": int,
        "trees_without_top": int,
        "trees_without_dbh": int,
        "trees_without_volume": int,
        "trees_without_timber": int,
        "trees_with_predicted_volume": int,
        "trees_with_default_density": int,
    },
    key=("plot",),
)

#: The tables of a stand. Each is there only if it has, or once had, rows.
TABLES: dict[str, Layer] = {
    "totals": TOTALS,
    "stand_table": Layer(
        None,
        {
            "plot": str,
            "species": str,
            **_floats("dbh_from_cm dbh_to_cm"),
            "trees": int,
            **_floats("stems_per_ha basal_area_m2_ha volume_m3_ha timber_m3_ha carbon_t_ha mean_height_m"),
            "trees_with_predicted_dbh": int,
            "trees_with_typed_dbh": int,
            "trees_with_predicted_volume": int,
        },
        key=("plot", "species", "dbh_from_cm", "dbh_to_cm"),
    ),
    "plot_means": Layer(
        None,
        {"stratum": str, "measure": str, "plots": int, **_floats("mean sampling_error lower_95 upper_95 measuring_sd")},
        key=("stratum", "measure"),
    ),
    "height_curves": Layer(
        None,
        {"species": str, **_floats("a b residual_sd_m"), "trees": int, **_floats("dbh_from_cm dbh_to_cm")},
        key=("species",),
    ),
}

#: What `growth` measures the change of, with its unit.
INCREMENTS = {"dbh": "cm", "height": "m", "volume": "m3", "timber": "m3", "carbon": "kg"}
#: The layers of the package that `growth` writes.
CHANGES = Layer(
    "Point Z",
    {
        "tree_id": int,
        "later_id": int,
        "fate": str,
        "species": str,
        **_floats("earlier_dbh_cm later_dbh_cm"),
        **{
            f"{name}_change_{part}": kind
            for name, unit in INCREMENTS.items()
            for part, kind in ((unit, float), (f"sd_{unit}", float), ("significant", bool))
        },
        "dbh_change_source": str,
        "timber_change_source": str,
        "notes": str,
    },
)
GROWTH = Layer(
    None,
    {
        "plot": str,
        **_floats("area_ha years"),
        "measure": str,
        **_floats("growth growth_sd losses ingrowth net_change"),
        "trees_without_measure": int,
        "trees_unseen": int,
    },
)
ALIGNMENT = Layer(
    None,
    _floats("turn_deg later_x later_y later_z earlier_x earlier_y earlier_z tilt_deg residual_m") | {"trees": int},
)

#: The tables `arboris_trees` and `arboris_basis`, whose records `ledger` describes.
TREES, BASIS = Layer(None, {"tree_id": int, "record": str}), Layer(None, {"record": str})

#: `inputs` is a JSON list of file names and `options` a JSON object. The units are the geometry's, in metres.
RUNS = Layer(
    None,
    {"format_version": int, "arboris_version": str, "job": str, "inputs": str, "options": str, "date": str}
    | _floats("xy_unit_m z_unit_m"),
)
