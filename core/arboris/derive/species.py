"""Giving each tree its species and its wood density."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PureWindowsPath

import numpy as np

from arboris.arrays import Floats
from arboris.clouds.spelling import key
from arboris.clouds.tables import POSITION, Table, cell_text, read_table
from arboris.derive.basis import Basis
from arboris.derive.densities import DEFAULT, SPECIES, SPECIES_SPREAD, Densities, species_in
from arboris.errors import InputError, warn
from arboris.geometry.pairs import pair_greedily
from arboris.measures.records import Density, Species
from arboris.measures.tree import Tree
from arboris.options.carbon import CarbonOptions
from arboris.wording import first_few

_MAP_COLUMNS = {**POSITION, **SPECIES, "file": ("source", "file name", "scan")}
#: A name with this likeness (0 to 1) to a known one is probably misspelt, and not another species.
_MISSPELT = 0.9


class SpeciesFinder:
    """Made before a job's work, so that a wrong name or table is refused at once."""

    def __init__(self, options: CarbonOptions, basis: Basis) -> None:
        self._basis, self._densities = basis, Densities(basis.density_rows)
        self._densities_are_new = any((options.species, options.wood_density, options.density_table))
        self._map = read_table(options.species_map, _MAP_COLUMNS) if options.species_map else None
        self._mapped = species_in(self._map) if self._map else []
        self._by_position = self._map is not None and (self._map.has_positions or "file" not in self._map)
        self.check_crs("EPSG:3857")  # Any position can be brought into this, so only the columns are checked.
        self._by_file = self._rows_by_file(self._map) if self._map and not self._by_position else {}
        if basis.wood_density is None and self._densities_are_new:
            self._check_names([basis.species or ""], "--species")
        self._check_names(self._mapped, str(options.species_map))

    def check_crs(self, crs: str | None, unit: float | None = None) -> None:
        """Refuse a species map that cannot be brought into the scan's CRS, whose unit is so many metres."""
        if self._map and self._by_position:
            self._map.positions(crs, unit)

    def add_to(self, trees: Sequence[Tree], crs: str | None) -> list[Tree]:
        """The trees with their species, wood density and carbon fraction."""
        done = []
        for tree, mapped in zip(trees, self._join(trees, crs), strict=True):
            species, density = self._species_of(tree, mapped), tree.derived.density
            if density is None or species != tree.derived.species or self._densities_are_new:
                density = self._density_of(tree, species)
            density = replace(density, branch_ratio=self._basis.branch_density_ratio)
            derived = replace(tree.derived, species=species, density=density, mapped_species=mapped or None)
            done.append(replace(tree, derived=replace(derived, carbon_fraction=self._basis.carbon_fraction)))
        return done

    def _species_of(self, tree: Tree, mapped: str) -> Species | None:
        if tree.edits.species:
            return Species(tree.edits.species, "field")
        if mapped:
            return Species(mapped, "map")
        return Species(self._basis.species, "option") if self._basis.species else None

    def _density_of(self, tree: Tree, species: Species | None) -> Density:
        """A tree's own species goes before --wood-density, and that before --species."""
        if species and species.source != "option":
            if species.source == "field" or self._map is None:
                self._check_names([species.name], f"Tree {tree.tree_id}, field species")
            if own := self._densities.find(species.name):
                return own
        if (given := self._basis.wood_density) is not None:
            return Density(float(given), float(self._basis.wood_density_sd or given * SPECIES_SPREAD), "given")
        return self._densities.find(self._basis.species or "") or DEFAULT

    def _check_names(self, names: Sequence[str], origin: str) -> None:
        found = {name: self._densities.find(name) for name in dict.fromkeys(names) if name}
        if unknown := [name for name, density in found.items() if density is None]:
            listed = first_few([self._with_suggestions(name) for name in unknown])
            cause = f"{origin}: no wood density is known for {listed}"
            if self._basis.wood_density is None:
                raise InputError(f"{cause}; correct the name, or give --density-table or --wood-density.")
            warn(f"{cause}; --wood-density is used.")
        for name, density in found.items():
            if density and density.source.endswith("genus") and " " in name:
                near = [other for other in self._densities.nearest(name, _MISSPELT) if " " in other]
                if near and key(near[0]) != key(name):
                    warn(f"{origin}: {name!r} gets the mean density of its genus; did you mean {near[0]}?")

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
        """Each tree's species in the map, or "". Without a new map, it is that of an earlier one."""
        if self._map is None or not trees:
            return [tree.derived.mapped_species or "" for tree in trees]
        if self._by_position:
            places = self._map.positions(crs, trees[0].frame.units[0])
            rows = _nearest_rows(trees, places, self._basis.species_distance)
            cause = f"within {self._basis.species_distance:g} m; check its coordinates, or raise --species-distance"
        else:
            names = [_file(tree.source or "") for tree in trees]
            rows = [self._by_file.get(name.name, self._by_file.get(name.stem, -1)) for name in names]
            cause = "with their file's name"
        if missing := rows.count(-1):
            warn(f"{self._map.path}: {missing} of {len(trees)} trees have no row {cause}.")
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
    closest_first = np.sort(near, order=("v", "i", "j"))[["i", "j"]].tolist()
    for stem, mark in pair_greedily(closest_first).items():
        rows[placed[stem]] = int(usable[mark])
    return rows
