"""Wood densities by species, from the built-in means and from a user's table.

The built-in means, and the spreads below, are computed from the Global Wood Density Database (Zanne et al. 2009,
doi:10.5061/dryad.234). A genus has the mean of its species' means.
"""

import csv
import difflib
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from importlib.resources import files
from statistics import fmean

import numpy as np

from arboris.clouds.spelling import key
from arboris.clouds.tables import Table, read_table
from arboris.errors import InputError
from arboris.measures.records import Density
from arboris.options.carbon import LEAST_DENSITY, MOST_DENSITY

#: The pooled relative standard deviations of the records of one species, and of the species of one genus.
SPECIES_SPREAD, GENUS_SPREAD = 0.13, 0.18
#: What `read_table` must be asked for if `species_in` is to be used.
SPECIES = {
    "genus": ("gattung", "genre"),
    "species": (
        *("scientific name", "latin name", "species name", "binomial", "taxon", "tree species", "sp", "spp"),
        *("art", "baumart", "essence", "espece", "especie"),
    ),
}
_COLUMNS = {
    **SPECIES,
    "species": (*SPECIES["species"], "name"),
    "density": (
        *("wood density", "wd", "mean wd", "wsg", "basic density", "specific gravity"),
        *("density kg m3", "density g cm3", "wood density kg m3", "wood density g cm3"),
        "Wood density (g/cm^3), oven dry mass/fresh volume",
    ),
}
#: Words in a name that tell nothing of which species it is.
_FILLERS = ("x", "sp", "spp", "spec", "species", "cf")


#: The mean and the standard deviation of the database's 293 records from Europe and North America.
DEFAULT = Density(536.0, 145.0, "default")


class Densities:
    """Looks up a name in a user's table, if there is one, and in the built-in one."""

    def __init__(self, table: Sequence[tuple[str, float]] = ()) -> None:
        self._known: dict[tuple[str, ...], Density] = {}
        #: The Latin name for each English one.
        self._latin: dict[str, str] = {}
        for row in csv.DictReader(files(__package__).joinpath("wood_densities.csv").read_text("utf-8").splitlines()):
            is_genus = " " not in row["name"]
            self._add(row["name"], float(row["density_kg_m3"]), is_genus, "genus" if is_genus else "species")
            self._latin |= {key(row["common_name"]): row["name"]} if row["common_name"] else {}
        if table:
            self._add_table(table)

    def find(self, name: str) -> Density | None:
        """The density of a species, or else of its genus. Case, authors and cultivars do not count.

        >>> Densities().find("picea abies (L.) H. Karst.").mean, Densities().find("Picea omorika").source
        (370.0, 'genus')
        """
        words = self.words(name)
        return next((self._known[w] for w in (words, words[:2], words[:1]) if w in self._known), None)

    def nearest(self, name: str, likeness: float = 0.6) -> list[str]:
        """Up to three known names that are spelt much like this one, or that a code such as PIAB may stand for."""
        spelt = {"".join(words): density.name for words, density in self._known.items()} | self._latin
        code, half = key(name), len(key(name)) // 2
        coded = [
            d.name for w, d in self._known.items() if len(w) == 2 and half > 1 and w[0][:half] + w[1][:half] == code
        ]
        alike = difflib.get_close_matches("".join(_words(name)[:2]), spelt, 3, likeness)
        return list(dict.fromkeys([*coded, *(spelt[match] for match in alike)]))[:3]

    def words(self, name: str) -> tuple[str, ...]:
        """Those of its Latin name, in the form in which names are compared."""
        return _words(self._latin.get(key(name), name))

    def _add(self, name: str, mean: float, is_genus: bool, source: str) -> None:
        self._known[self.words(name)] = Density(
            mean, mean * (GENUS_SPREAD if is_genus else SPECIES_SPREAD), source, name
        )

    def _add_table(self, table: Sequence[tuple[str, float]]) -> None:
        records, names = defaultdict(list), {}
        for name, density in table:
            words = self.words(name)
            records[words].append(density)
            names[words] = name
        genera = defaultdict(list)
        for words, densities in records.items():
            if len(words) > 1:
                genera[words[:1]].append(fmean(densities))
        for genus, means in genera.items():
            if len(means) > 1 or genus not in self._known:  # One species says less of its genus than the built-in mean.
                self._add(genus[0].capitalize(), fmean(means), True, "table genus")
        is_genus = {words: len(words) == 1 and words in self._known for words in records}
        # A row for a whole genus overrides the built-in densities of all its species.
        self._known = {words: density for words, density in self._known.items() if not is_genus.get(words[:1])}
        for words, densities in records.items():
            self._add(
                names[words], fmean(densities), is_genus[words], "table genus" if is_genus[words] else "table species"
            )


def species_in(table: Table) -> list[str]:
    """Each row's name, whose first half may stand in a column of its own: "abies" alone would be a fir."""
    if "genus" not in table:
        return table.texts("species")
    genera = table.texts("genus")
    pairs = zip(genera, table.texts("species") if "species" in table else genera, strict=True)
    return [_whole_name(genus, name) for genus, name in pairs]


def _whole_name(genus: str, name: str) -> str:
    """Each genus once, and in full.

    >>> _whole_name("Picea", "abies"), _whole_name("Fagus", "F. sylvatica"), _whole_name("Acer", "Acer rubrum")
    ('Picea abies', 'Fagus sylvatica', 'Acer rubrum')
    """
    if _words(name)[:1] == _words(genus):
        return name
    return f"{genus} {name.removeprefix(genus[:1] + '.').lstrip()}".strip()


def _words(name: str) -> tuple[str, ...]:
    return tuple(word for word in map(key, re.split(r"[\s_.]+", name)) if word and word not in _FILLERS)


def read_densities(path: str | os.PathLike[str]) -> tuple[tuple[str, float], ...]:
    """Each row's name and its density in kg/m³. No wood has 1.5 to 50 in either unit, so the values tell theirs."""
    table = read_table(path, _COLUMNS)
    names, densities = species_in(table), table.numbers("density")
    if "lb" in key(heading := table.heading("density")):
        raise InputError(f"{path}: the column {heading!r} is in pounds; give it in kg/m³ or g/cm³.")
    rows = [row for row, name in enumerate(names) if _words(name) and not np.isnan(densities[row])]
    if not rows:
        raise InputError(f"{path}: no row has both a species and a density; fill the table in.")
    factor, unit = (1000, "g/cm³") if np.median(densities[rows]) < LEAST_DENSITY else (1, "kg/m³")
    for row in rows:
        if not LEAST_DENSITY <= factor * densities[row] <= MOST_DENSITY:
            raise table.refusal(row, "density", f"is no wood's density in {unit}; give all in kg/m³ or all in g/cm³")
    return tuple((names[row], factor * float(densities[row])) for row in rows)
