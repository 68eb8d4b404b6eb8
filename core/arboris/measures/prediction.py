"""Filling in the DBH and the volume of trees whose stems were not measured."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from arboris.arrays import Floats, Mask
from arboris.clouds.frame import Frame
from arboris.errors import ArborisWarning, InputError
from arboris.measures.allometry import DBH, DBH_FROM_HEIGHT, VOLUME, PowerLaw
from arboris.measures.field.census import Census, FieldTable, column_of
from arboris.measures.tree import Tree
from arboris.options.prediction import PredictionOptions
from arboris.stand.stand import BREAST_HEIGHT

#: Fewer trees tell less of a stand than the general relation's own doubt.
_LEAST_TREES = 5
#: A fitted DBH with a larger relative error is no better than a predicted one.
_SURE = 0.2
#: Between these lie a stand's median DBH in cm, its median height over DBH, and its DBH over the general relation's.
#: Metres, millimetres, inches and feet mostly fall outside; a stand that does so too needs its units named.
_USUAL_DBH, _SLENDER, _LIKE_GENERAL = (3, 150), (15, 150), (0.5, 3.0)
_NAME_UNITS = "name the units in the headings, as in 'DBH (cm)', 'DBH (in)' or 'Height (ft)'"
_GENERAL = "the general relation of Jucker et al. 2017"


class Prediction:
    """Made before a job's work, so that a bad table of field trees is refused at once."""

    def __init__(self, options: PredictionOptions) -> None:
        self._field = FieldTable(options.field_trees) if options.field_trees else None
        if self._field and np.isfinite(self._field.values.get("dbh_cm", [])).sum() < _LEAST_TREES:
            raise InputError(
                f"{options.field_trees}: --field-trees needs a column dbh_cm with at least {_LEAST_TREES} values."
            )
        if self._field:
            _check_sizes(self._field)

    def add_to(self, trees: Sequence[Tree]) -> None:
        """Predict what the trees with a height and a crown lack, and say in their notes by which relation."""
        height, dbh, volume = (column_of(trees, name) for name in ("height_m", "dbh_cm", "volume_m3"))
        size = np.c_[height, column_of(trees, "crown_width_m")]
        known = (size > [BREAST_HEIGHT, 0]).all(axis=1)
        wanting = np.flatnonzero(known & np.isnan(dbh))
        if not len(wanting):
            return
        fitted = np.array([tree.values.get("dbh_source") == "fitted" for tree in trees])
        fitted &= column_of(trees, "dbh_sd_cm") < _SURE * dbh
        # A crown that the edge has cut would teach the relation that stout stems carry small crowns.
        fitted &= known & np.array([tree.status == "ok" for tree in trees])
        law, origin = self._from_field(trees, size, known) or _from_survey(size[fitted], dbh[fitted])
        modelled = fitted & (volume > 0)
        form = VOLUME
        if modelled.sum() >= _LEAST_TREES:
            form = VOLUME.calibrated((dbh**2 * height)[modelled, None], volume[modelled])
        results = _predict(law, form, size[wanting])
        for row, (diameter, diameter_sd, wood, wood_sd) in zip(wanting.tolist(), results.tolist(), strict=True):
            tree, what = trees[row], "DBH is"
            tree.values |= {"dbh_cm": diameter, "dbh_sd_cm": diameter_sd, "dbh_source": "predicted"}
            if np.isnan(volume[row]):
                tree.values |= {"volume_m3": wood, "volume_sd_m3": wood_sd, "volume_source": "predicted"}
                what = "DBH and volume are"
            tree.notes.append(f"{what} predicted by {origin}")

    def _from_field(self, trees: Sequence[Tree], size: Floats, known: Mask) -> tuple[PowerLaw, str] | None:
        """The scan has been worked on by now, and is not to be lost over a fault of the table: that is a warning."""
        if self._field is None:
            return None
        scan, table = Census.of("the scan", trees, trees[0].frame), self._field
        try:
            law, origin = _from_pairs(table, scan, trees[0].frame, size, known) or _from_heights(table, scan)
        except InputError as error:
            warnings.warn(f"--field-trees is not used: {error}", ArborisWarning, stacklevel=2)
            return None
        ratio = np.median(law.predict(size[known, : len(law.typical)])[0] / DBH.predict(size[known])[0])
        if not _LIKE_GENERAL[0] < ratio < _LIKE_GENERAL[1]:
            odd = f"{table.table.path} gives {ratio:.2g} times the DBH that is usual for such trees"
            if "dbh_cm" in table.assumed:
                warnings.warn(f"--field-trees is not used: {odd}; {_NAME_UNITS}.", ArborisWarning, stacklevel=2)
                return None
            warnings.warn(f"{odd}; check its units.", ArborisWarning, stacklevel=2)
        return law, origin


def _check_sizes(table: FieldTable) -> None:
    """Refuse sizes that no stand has, unless the headings vouch for them: every prediction would take on their unit."""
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
        warnings.warn(str(error), ArborisWarning, stacklevel=2)
        return None
    usable = known[pairs.found] & np.isfinite(dbh[pairs.reference])
    if usable.sum() < _LEAST_TREES:
        message = f"{field.name}: fewer than {_LEAST_TREES} of its trees were found in the scan."
        warnings.warn(message, ArborisWarning, stacklevel=2)
        return None
    law = DBH.calibrated(size[pairs.found[usable]], dbh[pairs.reference[usable]])
    return law, f"a relation calibrated on {usable.sum()} field trees"


def _from_heights(table: FieldTable, scan: Census) -> tuple[PowerLaw, str]:
    from arboris.measures.field.pairing import check_units

    dbh = table.values["dbh_cm"]
    height = table.values.get("height_m", np.full(len(dbh), np.nan))
    if (usable := np.isfinite(height + dbh)).sum() < _LEAST_TREES:
        raise InputError(f"{table.table.path}: its trees need positions in the scan, or heights.")
    check_units(scan, Census(str(table.table.path), [], None, None, table.values, table.assumed))
    law = DBH_FROM_HEIGHT.calibrated(height[usable, None], dbh[usable])
    return law, f"a relation to height alone, calibrated on {usable.sum()} field trees"


def _from_survey(size: Floats, dbh: Floats) -> tuple[PowerLaw, str]:
    if len(dbh) < _LEAST_TREES:
        return DBH, _GENERAL
    return DBH.calibrated(size, dbh), f"a relation calibrated on {len(dbh)} fitted trees"


def _predict(law: PowerLaw, form: PowerLaw, size: Floats) -> Floats:
    """Rows of DBH, its standard deviation, volume and its standard deviation. Errors are lognormal."""
    dbh, of_dbh = law.predict(size[:, : len(law.typical)])
    volume, of_form = form.predict((dbh**2 * size[:, 0])[:, None])
    power = 2 * form.coefficients[1]
    # Trees of one height and crown hold more wood on average than the one with their average DBH.
    volume *= np.exp(power * (power - 1) * law.scatter**2 / 2)
    return np.c_[dbh, dbh * np.sqrt(np.expm1(of_dbh)), volume, volume * np.sqrt(np.expm1(of_form + power**2 * of_dbh))]


def describe_predictions(stems: Sequence[Mapping[str, Any]]) -> list[str]:
    """What a reader of the totals should know about the trees whose stems were not seen."""
    predicted = [stem for stem in stems if stem["volume_source"] == "predicted"]
    lines = []
    if general := sum(_GENERAL in stem["notes"] for stem in predicted):
        lines.append(
            f"The DBH and volume of {general} of the trees rest on a general relation, which can miss a whole stand's "
            "DBH by a third and its volume by a factor of two; give --field-trees."
        )
    if len(predicted) > max(len(stems) / 2, _LEAST_TREES):
        lines.append("Most stems were not seen, so trees hidden under the canopy are missing from counts and totals.")
    return lines
