"""From measured trees, a user's edits and the options, to predictions, carbon, logs and totals."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import shapely

from arboris.arrays import Floats
from arboris.clouds.frame import Frame
from arboris.derive.assortments import read_assortments
from arboris.derive.basis import Basis
from arboris.derive.boundary import Boundary
from arboris.derive.densities import read_densities
from arboris.derive.doubts import derived_flags
from arboris.derive.field_trees import FieldTrees
from arboris.derive.frusta import FrustaReader
from arboris.derive.plots import place_trees, scan_as_plot, to_map
from arboris.derive.prediction import calibrate, needs_prediction, predict
from arboris.derive.species import SpeciesFinder
from arboris.derive.tables import Tables, stand_tables
from arboris.derive.timber import add_timber
from arboris.errors import InputError, warn
from arboris.measures.records import Predicted
from arboris.measures.tree import Tree
from arboris.options.carbon import DeriveOptions, TotalsOptions

_KEPT_OPTIONS = (
    *("species", "species_distance", "wood_density", "wood_density_sd", "branch_density_ratio", "carbon_fraction"),
    *("min_dbh_cm", "dbh_class_cm", "timber_min_cm", "stump_height_m", "bark_thickness_cm", "bark_share"),
)


@dataclass(frozen=True)
class Outcome:
    trees: list[Tree]
    #: The rows of the table `totals`.
    totals: list[dict[str, Any]]
    basis: Basis
    #: Those of the stand's other tables.
    tables: Tables = field(default_factory=dict)

    def all_tables(self) -> Tables:
        return {"totals": self.totals, **self.tables}


class Deriving:
    """Made before a job's work, so that a wrong name or table is refused at once.

    What a tree already has, from an `earlier` run, it keeps unless an option that bears on it is given anew.
    """

    def __init__(self, options: DeriveOptions, earlier: Basis | None = None) -> None:
        self._earlier = earlier or Basis()
        self._basis = _with_options(self._earlier, options)
        self._species = SpeciesFinder(options, self._basis)
        self._field_trees = FieldTrees(options.field_trees) if options.field_trees else None
        self._totals = options if isinstance(options, TotalsOptions) else TotalsOptions()
        self._boundary: Boundary | None = None

    def check_crs(self, crs: str | None, unit: float) -> None:
        """Refuse a species map that cannot be brought into the scan's CRS, whose unit is so many metres."""
        self._species.check_crs(crs, unit)

    def place(self, frame: Frame, extent: Floats) -> None:
        """Bring the user's layers to a stand, whose least and greatest local coordinates `extent` holds."""
        self.check_crs(frame.crs, frame.units[0])
        if self._totals.boundary:
            self._boundary = Boundary(self._totals.boundary, frame, extent, self._totals.plot_radius)

    def of_single_trees(self, trees: Sequence[Tree], crs: str | None, read: FrustaReader | None = None) -> Outcome:
        """For newly measured trees, which are numbered here."""
        return self.run([replace(tree, tree_id=number) for number, tree in enumerate(trees, 1)], crs, read)

    def of_stand(
        self, trees: Sequence[Tree], frame: Frame, scanned: shapely.Geometry, read: FrustaReader | None = None
    ) -> Outcome:
        """The same with totals. `scanned` is the ground that the scan covers, in local metres."""
        self._basis = replace(self._basis, scanned=to_map(scanned, frame), plots=scan_as_plot(scanned))
        return self.of_single_trees(trees, frame.crs, read)

    def run(self, trees: Sequence[Tree], crs: str | None, read: FrustaReader | None = None) -> Outcome:
        """`read` gives the wood of trees that come without their models."""
        basis = replace(self._basis, last_tree_id=max([self._basis.last_tree_id, *(tree.tree_id for tree in trees)]))
        if self._boundary:
            basis = replace(basis, plots=self._boundary.plots(basis.scanned))
        if basis.plots is None:
            raise InputError(
                "The inventory no longer tells which trees stand in which plot: its stems were moved or reprojected, "
                "or it is of format 1 and its plots overlap or were edited. Run `arboris update` with --boundary."
            )
        if any(plot.name and plot.shape is None for plot in basis.plots):
            warn(
                "The plots' outlines are not kept, so each tree stays in its plot; give --boundary if you moved a stem."
            )
        predicted, completed = self._predict(trees, basis)
        trees = add_timber(self._species.add_to(predicted, crs), trees, basis, self._earlier, read)
        trees = [replace(tree, derived=replace(tree.derived, flags=derived_flags(tree))) for tree in trees]
        trees = place_trees(trees, basis.plots)[0]
        tables = stand_tables(trees, basis)
        return Outcome(trees, tables.pop("totals"), completed, tables)

    def _predict(self, trees: Sequence[Tree], basis: Basis) -> tuple[list[Tree], Basis]:
        """The relations are calibrated once, so that an edit of one tree never moves the numbers of another."""
        if self._field_trees:
            trees, basis = [_with_prediction(tree, None) for tree in trees], replace(basis, relations=None)
        needed = [tree.derived.predicted is None and needs_prediction(tree) for tree in trees]
        if basis.relations is None and any(needed):
            basis = replace(basis, relations=calibrate(trees, self._field_trees))
        relations = basis.relations
        return [
            _with_prediction(tree, predict(tree, relations)) if needs and relations else tree
            for tree, needs in zip(trees, needed, strict=True)
        ], basis


def _with_prediction(tree: Tree, predicted: Predicted | None) -> Tree:
    return replace(tree, derived=replace(tree.derived, predicted=predicted))


def _with_options(basis: Basis, options: DeriveOptions) -> Basis:
    given = {name: value for name in _KEPT_OPTIONS if (value := getattr(options, name, None)) is not None}
    if options.species is not None:
        given["species"] = " ".join(options.species.split()) or None
        if basis.wood_density is not None and options.wood_density is None:
            warn(f"--species replaces the earlier --wood-density of {basis.wood_density:g} kg/m³.")
    if options.species is not None or options.wood_density is not None:
        basis = replace(basis, wood_density=None, wood_density_sd=None)
    if options.density_table:
        given["density_rows"] = read_densities(options.density_table)
    if options.log_table:
        given["assortments"] = read_assortments(options.log_table)
    if options.bark_thickness_cm is not None or options.bark_share is not None:
        basis = replace(basis, bark_thickness_cm=None, bark_share=None)
        if not (options.log_table or basis.assortments):
            warn("The bark is taken off logs only; give --log-table too.")
    return replace(basis, **given)
