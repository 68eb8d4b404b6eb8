"""Relations for DBH and height from a user's table of taped trees."""

import os
from collections.abc import Sequence

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.clouds.frame import Frame
from arboris.derive.allometry import DBH, DBH_FROM_HEIGHT, HEIGHT, LEAST_TREES, PowerLaw
from arboris.errors import InputError, warn
from arboris.measures.field.census import Census, FieldTable
from arboris.measures.tree import Tree

# A table in the wrong unit mostly falls outside one of these ranges. A real stand that does needs its units named.
#: A stand's median DBH, in cm.
_USUAL_DBH = (3, 150)
#: Its median of height over DBH.
_SLENDER = (15, 150)
#: Its DBH over that which the general relation gives.
_LIKE_GENERAL = (0.5, 3.0)
_NAME_UNITS = "name the units in the headings, as in 'DBH (cm)', 'DBH (in)' or 'Height (ft)'"


class FieldTrees:
    """Read before a job's work, so that a bad table is refused at once."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._table = FieldTable(path)
        if np.isfinite(self._table.values.get("dbh_cm", [])).sum() < LEAST_TREES:
            raise InputError(f"{path}: --field-trees needs a column dbh_cm with at least {LEAST_TREES} values.")
        _check_sizes(self._table)

    def height_curve(self) -> PowerLaw | None:
        """Height from DBH; None, with a warning, if too few trees have both."""
        dbh = self._table.values["dbh_cm"]
        height = self._table.values.get("height_m", np.full(len(dbh), np.nan))
        if (usable := np.isfinite(height + dbh)).sum() < LEAST_TREES:
            warn(f"{self._table.table.path}: tops that the scan lacks need {LEAST_TREES} trees with DBH and height.")
            return None
        return HEIGHT.calibrated(dbh[usable, None], height[usable])

    def relation(self, trees: Sequence[Tree], size: Floats, known: Mask) -> tuple[PowerLaw, str] | None:
        """The relation and its origin in words. `size` holds the height and crown width of the `known` trees.

        A fault of the table is only a warning here, since an error would throw away the finished work on the scan.
        """
        scan, table = Census.of("the scan", trees, trees[0].frame), self._table
        try:
            law, origin = _from_pairs(table, scan, trees[0].frame, size, known) or _from_heights(table, scan)
        except InputError as error:
            warn(f"--field-trees is not used: {error}")
            return None
        ratio = np.median(law.predict(size[known, : len(law.typical)])[0] / DBH.predict(size[known])[0])
        if not _LIKE_GENERAL[0] < ratio < _LIKE_GENERAL[1]:
            odd = f"{table.table.path} gives {ratio:.2g} times the DBH that is usual for such trees"
            if "dbh_cm" in table.assumed:
                warn(f"--field-trees is not used: {odd}; {_NAME_UNITS}.")
                return None
            warn(f"{odd}; check its units.")
        return law, origin


def _check_sizes(table: FieldTable) -> None:
    """Refuse sizes that no stand has, unless the headings name their unit: a wrong one spoils every prediction."""
    dbh = table.values["dbh_cm"]
    if "dbh_cm" in table.assumed and not _USUAL_DBH[0] < (usual := np.nanmedian(dbh)) < _USUAL_DBH[1]:
        raise InputError(f"{table.table.path}: its trees would be about {usual:.3g} cm thick; {_NAME_UNITS}.")
    ratios = 100 * table.values.get("height_m", np.nan) / dbh
    if table.assumed & {"dbh_cm", "height_m"} and np.isfinite(ratios).any():
        slender = np.nanmedian(ratios)
        if not _SLENDER[0] < slender < _SLENDER[1]:
            raise InputError(
                f"{table.table.path}: its trees would be about {slender:.0f} times as tall as thick; {_NAME_UNITS}."
            )


def _from_pairs(
    table: FieldTable, scan: Census, frame: Frame, size: Floats, known: Mask
) -> tuple[PowerLaw, str] | None:
    """Paired trees are best, as their heights and crowns have the errors of this scan."""
    from arboris.measures.field.pairing import pair_trees

    try:
        field = table.census(frame)
        if field.xy is None and field.sources is None:
            return None
        pairs, dbh = pair_trees(scan, field), field.values["dbh_cm"]
    except InputError as error:
        warn(str(error))
        return None
    usable = known[pairs.found] & np.isfinite(dbh[pairs.reference])
    if usable.sum() < LEAST_TREES:
        message = f"{field.name}: fewer than {LEAST_TREES} of its trees were found in the scan."
        warn(message)
        return None
    law = DBH.calibrated(size[pairs.found[usable]], dbh[pairs.reference[usable]])
    return law, f"a relation calibrated on {usable.sum()} field trees"


def _from_heights(table: FieldTable, scan: Census) -> tuple[PowerLaw, str]:
    from arboris.measures.field.pairing import check_units

    dbh = table.values["dbh_cm"]
    height = table.values.get("height_m", np.full(len(dbh), np.nan))
    if (usable := np.isfinite(height + dbh)).sum() < LEAST_TREES:
        raise InputError(f"{table.table.path}: its trees need positions in the scan, or heights.")
    check_units(scan, Census(str(table.table.path), [], None, None, table.values, table.assumed))
    law = DBH_FROM_HEIGHT.calibrated(height[usable, None], dbh[usable])
    return law, f"a relation to height alone, calibrated on {usable.sum()} field trees"
