"""Two inventories of one stand, to each tree's fate and increment."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from arboris.arrays import Floats
from arboris.catalogue.growth import GrowthOptions
from arboris.clouds.vectors import reproject
from arboris.derive.basis import Basis
from arboris.derive.growth.alignment import Alignment, align_stands, fit_pose, pair_files
from arboris.derive.growth.fates import Change, find_changes
from arboris.derive.growth.increments import SIGNIFICANT
from arboris.derive.growth.rates import plot_rates
from arboris.derive.growth.visit import STEM_BAND, Visit, VisitedTree, bark_scatter
from arboris.derive.plots import to_local
from arboris.errors import InputError, warn
from arboris.jobs.arguments import Output
from arboris.jobs.public import takes
from arboris.jobs.renumbering import write_with_earlier_ids
from arboris.jobs.results import InventorySource, package_of
from arboris.jobs.summary import Summary, left_out, table, written_to
from arboris.measures.field.pose import Pose
from arboris.outputs.changes import ChangeTables, change_row, write_changes
from arboris.outputs.edits import review_edits
from arboris.outputs.geopackage import run_record
from arboris.outputs.staging import check_output, staged
from arboris.outputs.stored import Package
from arboris.outputs.stored_wood import read_frusta
from arboris.work import Progress, Work

_COLUMNS = {
    "tree_id": ("Tree", "d"),
    "later_id": ("Later id", "d"),
    "fate": ("Fate", "s"),
    "dbh_change_cm": ("DBH cm", "+.2f"),
    "dbh_change_sd_cm": ("± cm", ".2f"),
    "height_change_m": ("Height m", "+.1f"),
    "timber_change_m3": ("Timber m³", "+.3f"),
    "timber_change_sd_m3": ("± m³", ".3f"),
}


@dataclass(frozen=True)
class Growth:
    path: Path | None
    changes: list[dict[str, Any]] = field(repr=False)
    per_hectare: list[dict[str, Any]] = field(repr=False)
    alignment: dict[str, Any] | None

    def summary(self) -> Summary:
        fates = Counter(row["fate"] for row in self.changes)
        tally = ", ".join(f"{fates[fate]} {fate}" for fate in ("survived", "gone", "new", "unseen") if fates[fate])
        lines = left_out(self.changes)
        if pose := self.alignment:
            agree = "" if pose["residual_m"] is None else f"; the stems then agree to {100 * pose['residual_m']:.1f} cm"
            lines.append(f"The later inventory was turned by {pose['turn_deg']:.1f}°{agree}.")
        for row in self.per_hectare:
            if row["measure"].startswith("timber") and row["net_change"] is not None:
                where, when = f" of plot {row['plot']}" * bool(row["plot"]), " and year" * bool(row["years"])
                sd = "" if row["growth_sd"] is None else f" ± {row['growth_sd']:.2f}"
                lines.append(
                    f"Timber per hectare{when}{where}: {row['growth']:.2f}{sd} m³ grown, {row['losses']:.2f} m³ lost, "
                    f"{row['ingrowth']:.2f} m³ of ingrowth."
                )
        values = {"changes": self.changes, "per_hectare": self.per_hectare, "alignment": self.alignment}
        lines.append(f"Changes{written_to(self.path)}: {tally}.")
        return Summary(*table(_COLUMNS, self.changes), lines, {"output": self.path and str(self.path), **values})


@takes(GrowthOptions)
def growth(
    earlier: InventorySource,
    later: InventorySource,
    output: Output = None,
    *,
    progress: Progress | None = None,
    **options: Any,
) -> Growth:
    """Match two inventories of one stand, or of the same single trees, and measure what has changed.

    Parameters
    ----------
    earlier
        A GeoPackage that Arboris wrote, or an `Inventory`.
    later
        The same for the later date. It may be turned and shifted against the earlier, and lack a CRS.
    output
        The GeoPackage to write, if any.

    Returns
    -------
    Growth
        With the rows of the layer ``changes``, those of the table `growth` as ``per_hectare``, and the ``alignment``.

    Examples
    --------
    >>> [(row["fate"], row["dbh_change_cm"]) for row in arboris.growth("oak.gpkg", "oak.gpkg").changes]
    [('survived', 0.0)]
    """
    settings, work = GrowthOptions.from_keywords(options), Work(progress=progress)
    path, copy = (None if name is None else Path(name) for name in (output, settings.renumbered))
    for written in filter(None, (path, copy)):
        check_output(written, settings.overwrite, [earlier, later], ("gpkg",))
    if path and copy and path.resolve() == copy.resolve():
        raise InputError(f"{path}: both the output and --renumbered name this file; give each its own.")
    first, second = package_of(earlier, current=True), package_of(later, current=True)
    if first.run["arboris_version"] != second.run["arboris_version"]:
        warn(
            "Two releases of Arboris measured these inventories; measure both with one, or its changes count as growth."
        )
    basis = review_edits(first).basis
    old, new = (_visit(package, basis.timber_min_cm, work) for package in (first, second))
    mapped = _mapped_pose(first, second, settings.same_coordinates)
    if is_stand := old.scanned is not None and new.scanned is not None:
        alignment, pairs = align_stands(old, new, mapped, settings.same_coordinates)
    else:
        alignment, pairs = Alignment(mapped or Pose()), pair_files(old, new, mapped)
    changes = find_changes(old, new, alignment, pairs, basis.timber_min_cm)
    _warn_if_shrunk(changes, first, second)
    tables = ChangeTables(
        [change_row(change, first.frame) for change in changes],
        _rates(first, basis, old.scanned & alignment.moved_shape(new.scanned), changes, settings.years)
        if is_stand
        else [],
        [_alignment_row(first, second, alignment, new, len(pairs))] if is_stand else [],
        run_record("growth", [first.path.name, second.path.name], settings, first.frame.units),
    )
    work.report("Writing", 0, 1)
    with ExitStack() as outputs:
        if path:
            write_changes(outputs.enter_context(staged(path)), tables, first.frame.crs)
        if copy:
            write_with_earlier_ids(outputs.enter_context(staged(copy)), first, second, changes)
        work.report("Writing", 1, 1)
    return Growth(path, tables.changes, tables.growth, next(iter(tables.alignment), None))


def _visit(package: Package, timber_min_cm: float, work: Work) -> Visit:
    """Every tree gets its timber anew, since the two inventories may have different limits, or none yet."""
    trees, measured, low_wood = list(package.trees(models=False)), [], [np.empty((0, 3))]
    if not any(tree.counted and tree.position is not None for tree in trees):
        raise InputError(f"{package.path}: it has no counted tree; check the file.")
    # Half as thick, so that wood which is just too thin for timber is there too.
    woods = dict(read_frusta(package, [tree for tree in trees if tree.scan_volume], timber_min_cm / 200))
    for done, tree in enumerate(trees):
        work.report(f"Reading {package.path.name}", done, len(trees))
        frusta, scatter = woods.get(tree.tree_id), None
        if frusta and tree.position is not None:
            wood, around = _check_points(package, tree.tree_id)
            height = wood[:, 2] - tree.position[2]
            low_wood.append(wood[(height > STEM_BAND[0]) & (height < STEM_BAND[1])])
            scatter = bark_scatter(tree, frusta.stem(), around)
            tree = replace(tree, derived=replace(tree.derived, timber=frusta.timber(timber_min_cm)))
        measured.append(VisitedTree(tree, frusta, scatter))
    return Visit(str(package.path), measured, _scanned(package, measured), np.vstack(low_wood))


def _check_points(package: Package, tree_id: int) -> list[Floats]:
    """A tree's sample of wood points, and those at breast height."""
    if "check_points" not in package.tree_layers:
        return [np.empty((0, 3))] * 2
    rows = package.rows_where("check_points", [tree_id], "kind != 'leaf'")
    assert rows.vertices is not None
    return [rows.vertices[rows.columns["kind"][rows.row] == kind] for kind in ("wood", "breast_height")]


def _scanned(package: Package, trees: Sequence[VisitedTree]) -> shapely.Geometry | None:
    if package.run["job"] != "inventory":
        return None
    if (outline := review_edits(package).basis.scanned) is not None:
        return to_local(outline, package.frame)
    warn(f"{package.path} does not tell what ground was scanned, so that is taken to be the outline of its crowns.")
    placed = [one for one in trees if one.tree.position is not None]
    points = np.vstack([one.place[:2] if one.tree.outline is None else one.tree.outline for one in placed])
    return shapely.MultiPoint(points).convex_hull


def _mapped_pose(first: Package, second: Package, same_coordinates: bool) -> Pose | None:
    """What their coordinates say, if both have a CRS or the user says that these are the same."""
    if not same_coordinates and not (first.frame.crs and second.frame.crs):
        return None
    corners = np.array([[0.0, 0, 0], [50, 0, 0], [0, 50, 0]]) + next(
        tree.position for tree in second.trees(models=False) if tree.position is not None
    )
    mapped = second.frame.to_map(corners)
    mapped[:, :2] = reproject(mapped[:, :2], first.frame.crs and second.frame.crs, first.frame.crs)
    return fit_pose(first.frame.to_local(mapped), corners) if np.isfinite(mapped).all() else None


def _rates(
    first: Package, basis: Basis, common: shapely.Geometry, changes: Sequence[Change], years: float | None
) -> list[Any]:
    """For the earlier inventory's plots, as far as both scans cover them."""
    drawn = [(plot.name, to_local(plot.shape, first.frame) & common) for plot in basis.plots or () if plot.shape]
    return [
        row
        for name, ground in drawn or [(None, common)]
        if ground.area
        for row in plot_rates(name, ground, changes, basis.min_dbh_cm, years)
    ]


def _alignment_row(first: Package, second: Package, alignment: Alignment, later: Visit, pairs: int) -> dict[str, Any]:
    centre = np.nanmean(later.places, axis=0, keepdims=True)
    source, target = second.frame.to_map(centre)[0], first.frame.to_map(alignment.moved(centre))[0]
    return {
        "turn_deg": alignment.pose.clockwise_deg,
        **{f"later_{axis}": float(value) for axis, value in zip("xyz", source, strict=True)},
        **{f"earlier_{axis}": float(value) for axis, value in zip("xyz", target, strict=True)},
        "tilt_deg": float(np.degrees(np.arctan(np.hypot(*alignment.lift[:2])))),
        "trees": pairs,
        "residual_m": alignment.residual_m,
    }


def _warn_if_shrunk(changes: Sequence[Change], first: Package, second: Package) -> None:
    gains = [gain.value / gain.sd for change in changes if (gain := change.increments.dbh) and gain.sd]
    if gains and np.median(gains) < -SIGNIFICANT:
        warn(f"The stems are thinner in {second.path} than in {first.path}; give the earlier inventory first.")
