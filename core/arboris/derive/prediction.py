"""The DBH and the volume of trees whose stems were not measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arboris.arrays import Mask
from arboris.derive import allometry
from arboris.derive.allometry import LEAST_TREES, PowerLaw
from arboris.derive.field_trees import FieldTrees
from arboris.flags import DBH, HEIGHT, TOP_NOT_SCANNED, VOLUME, Flag, worded
from arboris.measures.canopy import LEAST_PREDICTED_HEIGHT
from arboris.measures.records import Estimate, Predicted
from arboris.measures.tree import Tree, column_of
from arboris.stand.stand import BREAST_HEIGHT

GENERAL_RELATION = Flag("general_relation", "{what} predicted by the general relation of Jucker et al. 2017", DBH)
CALIBRATED_RELATION = Flag("calibrated_relation", "{what} predicted by {origin}", DBH)
VOLUME_FROM_DBH = Flag("volume_from_dbh", "its volume is predicted from its typed DBH and its height", VOLUME)
TOP_PREDICTED = Flag(
    "top_predicted", "the wood above the scan's end is predicted from its DBH and height", HEIGHT + VOLUME
)

#: A fitted DBH with a larger relative error is no better than a predicted one.
_SURE = 0.2
#: A height's relative error counts up to this. With more, a predicted volume's deviation would grow absurdly.
_MOST_HEIGHT_DOUBT = 0.3


@dataclass(frozen=True)
class Relations:
    #: DBH from height and crown width, or from height alone.
    dbh: PowerLaw
    #: What it was calibrated on, in words; None for the general relation.
    origin: str | None
    #: Volume from DBH and height.
    volume: PowerLaw
    #: Height from DBH, for tops that are not in the scan. Only field trees can give it.
    height: PowerLaw | None = None


def needs_prediction(tree: Tree) -> bool:
    """Whether the tree lacks a DBH or a volume that its other measures can give."""
    if (tree.height_m or 0) <= BREAST_HEIGHT:
        return False
    if TOP_NOT_SCANNED in tree.flags:  # Its height and crown tell nothing of its DBH.
        return bool(tree.edits.dbh_cm or tree.scan_dbh)
    if tree.edits.dbh_cm is not None:
        return tree.scan_volume is None
    return tree.scan_dbh is None and bool(tree.crown_width_m) and (tree.height_m or 0) >= LEAST_PREDICTED_HEIGHT


def calibrate(trees: Sequence[Tree], field_trees: FieldTrees | None) -> Relations:
    """From the field trees if they serve, else from the fitted trees if there are enough, else the general ones."""
    height, dbh, volume = (column_of(trees, name) for name in ("height_m", "dbh_cm", "volume_m3"))
    size = np.c_[height, column_of(trees, "crown_width_m")]
    topless = np.array([TOP_NOT_SCANNED in tree.flags for tree in trees])
    known = (size > [BREAST_HEIGHT, 0]).all(axis=1) & ~topless
    wanted = (known & [tree.scan_dbh is None for tree in trees]).any()
    from_field = field_trees.relation(trees, size, known) if field_trees and wanted else None
    law, origin = from_field or (allometry.DBH, None)
    # A crown that the edge has cut would teach the relation that stout stems carry small crowns.
    if from_field is None and (fitted := known & _trusted(trees, "crown_width_m")).sum() >= LEAST_TREES:
        law, origin = law.calibrated(size[fitted], dbh[fitted]), f"a relation calibrated on {fitted.sum()} fitted trees"
    form = allometry.VOLUME
    modelled = _trusted(trees, "volume_m3") & [tree.volume_source == "model" for tree in trees] & (volume > 0)
    if modelled.sum() >= LEAST_TREES:
        form = form.calibrated((dbh**2 * height)[modelled, None], volume[modelled])
    return Relations(law, origin, form, field_trees.height_curve() if field_trees and topless.any() else None)


def _trusted(trees: Sequence[Tree], measure: str) -> Mask:
    """The counted trees with a sure DBH, and no doubt about it, about their height or about this further measure."""
    sure = column_of(trees, "dbh_sd_cm") < _SURE * column_of(trees, "dbh_cm")
    return sure & [
        tree.counted and tree.dbh_source == "fitted" and not tree.flags.affect("dbh_cm", "height_m", measure)
        for tree in trees
    ]


def predict(tree: Tree, relations: Relations) -> Predicted:
    """For a tree that `needs_prediction`. Errors are lognormal."""
    law, form = relations.dbh, relations.volume
    if TOP_NOT_SCANNED in tree.flags:
        return _with_top(tree, relations)
    if tree.edits.dbh_cm is not None:
        volume, variance = _predict_one(form, tree.edits.dbh_cm**2 * (tree.height_m or 0))
        return Predicted(None, _lognormal(volume, variance), (VOLUME_FROM_DBH,))
    dbh, of_dbh = _predict_one(law, *(tree.height_m, tree.crown_width_m)[: len(law.typical)])
    # The height's own doubt, as the variance of its logarithm, passes into the DBH and the volume.
    of_height = min((tree.height_sd_m or 0) / (tree.height_m or 1), _MOST_HEIGHT_DOUBT) ** 2
    by_height = float(law.coefficients[1])
    estimate = _lognormal(dbh, of_dbh + by_height**2 * of_height)
    flag = CALIBRATED_RELATION if relations.origin else GENERAL_RELATION
    if tree.scan_volume:
        return Predicted(estimate, None, (worded(flag, what="DBH is", origin=relations.origin),))
    volume, of_form = _predict_one(form, dbh**2 * (tree.height_m or 0))
    power = 2 * float(form.coefficients[1])
    # Trees of one height and crown hold more wood on average than the one with their average DBH.
    volume *= float(np.exp(power * (power - 1) * law.scatter**2 / 2))
    flag = Flag(flag.code, flag.sentence, DBH + VOLUME)
    return Predicted(
        estimate,
        _lognormal(volume, of_form + power**2 * (of_dbh + (by_height + 1 / 2) ** 2 * of_height)),
        (worded(flag, what="DBH and volume are", origin=relations.origin),),
    )


def _with_top(tree: Tree, relations: Relations) -> Predicted:
    """The scanned wood, and above it the share of a usual tree's that lies so high. Nothing without a height."""
    dbh, seen = tree.dbh_cm or 0, tree.scan_height_m or 0
    if tree.edits.height_m is not None:
        curve, height, of_height = None, tree.edits.height_m, 0.0
    elif relations.height is not None:
        height, of_height = _predict_one(relations.height, dbh)
        curve = _lognormal(height := max(height, seen), of_height)
    else:
        return Predicted()
    whole, of_form = _predict_one(relations.volume, dbh**2 * height)
    scanned = tree.scan_volume or Estimate(0.0, 0.0, "model")
    # In a paraboloid, the wood above a height is this share of all.
    missing = max(1 - seen / height, 0) ** 2 if tree.scan_volume else 1.0
    top = _lognormal(whole * missing, of_form + of_height)
    sd = float(np.hypot(top.sd or 0, scanned.sd or 0))
    return Predicted(None, Estimate(scanned.value + top.value, sd, "predicted"), (TOP_PREDICTED,), curve)


def lacks_top(tree: Tree) -> bool:
    """Whether the tree's height and volume are those of a part of it, which no total may take for the whole."""
    return TOP_NOT_SCANNED in tree.flags and TOP_PREDICTED not in tree.flags


def _predict_one(law: PowerLaw, *predictors: float | None) -> tuple[float, float]:
    mean, variance = law.predict(np.array([predictors], float))
    return float(mean[0]), float(variance[0])


def _lognormal(mean: float, variance_of_log: float) -> Estimate:
    return Estimate(mean, mean * float(np.sqrt(np.expm1(variance_of_log))), "predicted")
