"""Giving each tree its species, its wood density and its carbon."""

import warnings
from collections.abc import Sequence
from pathlib import PureWindowsPath

import numpy as np

from arboris.arrays import Floats
from arboris.clouds.spelling import key
from arboris.clouds.tables import POSITION, Table, cell_text, read_table
from arboris.errors import ArborisWarning, InputError
from arboris.measures.carbon import measure_carbon
from arboris.measures.densities import DEFAULT, SPECIES, SPECIES_SPREAD, Densities, Density, species_in
from arboris.measures.tree import Tree
from arboris.options.carbon import CarbonOptions

_MAP_COLUMNS = {**POSITION, **SPECIES, "file": ("source", "file name", "scan")}
#: A name as like a known one as this is a slip of the pen rather than another species.
_SLIP = 0.9
_NAMED = 5


class Carbon:
    """Made before a job's work, so that a wrong name or table is refused at once."""

    def __init__(self, options: CarbonOptions) -> None:
        self._options = options
        self._densities = Densities(options.density_table)
        self._map = read_table(options.species_map, _MAP_COLUMNS) if options.species_map else None
        self._mapped = species_in(self._map) if self._map else []
        self._species = " ".join((options.species or "").split())
        self._by_position = self._map is not None and (self._map.has_positions or "file" not in self._map)
        self.check_crs("EPSG:3857")  # Any position can be brought into this, so only the columns are checked.
        self._by_file = self._rows_by_file(self._map) if self._map and not self._by_position else {}
        if options.wood_density is None:
            self._check_names([self._species], "--species")
        self._check_names(self._mapped, str(options.species_map))

    def check_crs(self, crs: str | None, unit: float | None = None) -> None:
        """Refuse a species map that cannot be brought into the scan's CRS, whose unit is so many metres."""
        if self._map and self._by_position:
            self._map.positions(crs, unit)

    def add_to(self, trees: Sequence[Tree], crs: str | None) -> None:
        for tree, mapped in zip(trees, self._join(trees, crs), strict=True):
            density = self._densities.find(mapped) or self._general()
            tree.values["species"] = mapped or self._species or None
            tree.values |= measure_carbon(tree.values, density, self._options.carbon_fraction)

    def _general(self) -> Density:
        """The density of the trees that have none from the species map."""
        if (given := self._options.wood_density) is not None:
            return Density(float(given), float(self._options.wood_density_sd or given * SPECIES_SPREAD), "given")
        return self._densities.find(self._species) or DEFAULT

    def _check_names(self, names: Sequence[str], origin: str) -> None:
        found = {name: self._densities.find(name) for name in dict.fromkeys(names) if name}
        if unknown := [name for name, density in found.items() if density is None]:
            listed = ", ".join(self._with_suggestions(name) for name in unknown[:_NAMED])
            more = f" and {len(unknown) - _NAMED} more" if len(unknown) > _NAMED else ""
            cause = f"{origin}: no wood density is known for {listed}{more}"
            if self._options.wood_density is None:
                raise InputError(f"{cause}; correct the name, or give --density-table or --wood-density.")
            _warn(f"{cause}; --wood-density is used.")
        for name, density in found.items():
            if density and density.source.endswith("genus") and " " in name:
                near = [other for other in self._densities.nearest(name, _SLIP) if " " in other]
                if near and key(near[0]) != key(name):
                    _warn(f"{origin}: {name!r} gets the mean density of its genus; did you mean {near[0]}?")

    def _with_suggestions(self, name: str) -> str:
        near = self._densities.nearest(name)
        return repr(name) + (f" (did you mean {' or '.join(near)}?)" if near else "")

    def _rows_by_file(self, table: Table) -> dict[str, int]:
        rows: dict[str, int] = {}
        for row, name in enumerate(table.texts("file")):
            if name and key(self._mapped[rows.setdefault(_file(name).name, row)]) != key(self._mapped[row]):
                raise table.refusal(row, "file", "has another species in an earlier row; give each file its own name")
        return rows

    def _join(self, trees: Sequence[Tree], crs: str | None) -> list[str]:
        """Each tree's species in the map, or ""."""
        if self._map is None or not trees:
            return [""] * len(trees)
        if self._by_position:
            places = self._map.positions(crs, trees[0].frame.units[0])
            rows = _nearest_rows(trees, places, self._options.species_distance)
            cause = f"within {self._options.species_distance:g} m; check its coordinates, or raise --species-distance"
        else:
            names = [_file(tree.values["source"]) for tree in trees]
            rows = [self._by_file.get(name.name, self._by_file.get(name.stem, -1)) for name in names]
            cause = "with their file's name"
        if missing := rows.count(-1):
            _warn(f"{self._map.path}: {missing} of {len(trees)} trees have no row {cause}.")
        return [self._mapped[row] if row >= 0 else "" for row in rows]


def _file(name: str) -> PureWindowsPath:
    """A name with either kind of slash, whose case and way of storing accents do not count."""
    return PureWindowsPath(cell_text(name).lower())


def _nearest_rows(trees: Sequence[Tree], places: Floats, reach: float) -> list[int]:
    """Each tree's row or -1. The closest pairs are made first, and no row serves two trees."""
    from scipy.spatial import KDTree

    rows = [-1] * len(trees)
    placed = [number for number, tree in enumerate(trees) if tree.position is not None]
    usable = np.flatnonzero(np.isfinite(places).all(axis=1))
    if not placed or not len(usable):
        return rows
    frame = trees[placed[0]].frame
    stems = frame.to_local(np.array([t.frame.to_map(t.position) for t in trees if t.position is not None]))
    marks = frame.to_local(np.column_stack([places[usable], np.zeros(len(usable))]))
    near = KDTree(stems[:, :2]).sparse_distance_matrix(
        KDTree(np.nan_to_num(marks[:, :2], posinf=1e9, neginf=1e9)), reach, output_type="ndarray"
    )
    taken = set()
    for stem, mark, _ in np.sort(near, order=("v", "i", "j")).tolist():
        if rows[placed[stem]] < 0 and mark not in taken:
            rows[placed[stem]] = int(usable[mark])
            taken.add(mark)
    return rows


def _warn(message: str) -> None:
    warnings.warn(message, ArborisWarning, stacklevel=3)
