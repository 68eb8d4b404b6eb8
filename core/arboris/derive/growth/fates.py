"""Each tree's fate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import shapely

from arboris.arrays import Floats
from arboris.derive.growth.alignment import Alignment, Pair
from arboris.derive.growth.increments import Increments, measure_increments
from arboris.derive.growth.visit import STEM_BAND, Visit, VisitedTree
from arboris.measures.tree import Tree

Fate = Literal["survived", "gone", "new", "unseen"]

#: A stem nearer than this to the edge of a scan, in metres, may have been cut off with it.
_EDGE = 0.5
#: A tree is not gone if this many wood points lie where its stem was, or within this many metres of its bark.
_LEAST_POINTS, _NEAR_BARK = 3, 0.1
#: Two feet of one stem lie at most this far apart in height, in metres. More is an error of the alignment.
_MOST_SUNK = 0.5
#: A new tree may have grown this many times as much as the fastest survivor, since young trees in gaps grow fastest.
_FASTER = 2.0
#: The quantile of the survivors' increments that stands for the fastest, so that one bad fit does not.
_FASTEST = 0.95
#: A scan may miss a tree of up to this DBH, in cm, whatever else it found.
_EASILY_MISSED = 10.0
#: If a scan shows over this share of the paired stems poorly, as a drone's may, it has likely missed others wholly.
_POORLY_SHOWN = 0.2
#: A stem is shown poorly if the deviation of its DBH is over both this share of the DBH and this many cm.
_SURE, _SURE_CM = 0.1, 2.0


@dataclass(frozen=True)
class Change:
    fate: Fate
    earlier: Tree | None
    later: Tree | None
    #: In the earlier inventory's local metres; nan if it is not known.
    place: Floats
    increments: Increments = field(default_factory=Increments)
    #: Why it is unseen, or why its fate is in doubt.
    note: str | None = None


def find_changes(
    earlier: Visit, later: Visit, alignment: Alignment, pairs: Sequence[Pair], timber_min_cm: float
) -> list[Change]:
    """The earlier trees in their order, and then the new ones."""
    places, partners = alignment.moved(later.places), dict(pairs)
    is_stand = earlier.scanned is not None and later.scanned is not None
    first = _View("earlier", earlier, Alignment(), list(partners), is_stand)
    second = _View("later", later, alignment, list(partners.values()), is_stand)
    changes = []
    for row, one in enumerate(earlier.trees):
        if row in partners:
            other, sunk = later.trees[partners[row]], float(one.place[2] - places[partners[row], 2])
            sunk = sunk if is_stand and abs(sunk) < _MOST_SUNK else 0.0
            changes.append(_matched(one, other, sunk, timber_min_cm))
        elif one.tree.counted:
            reason = second.why_unseen(one.tree, one.place)
            changes.append(
                Change("unseen" if reason else "gone", one.tree, None, one.place, note=reason or second.doubt)
            )
    thickest, matched = _thickest_newcomer(earlier, changes), set(partners.values())
    for row, other in enumerate(later.trees):
        if row not in matched and other.tree.counted:
            reason = first.why_unseen(other.tree, places[row])
            if not reason and (other.tree.dbh_cm or 0) > thickest:
                reason = "it is too thick to have grown since the earlier scan, which must have missed it"
            changes.append(
                Change("unseen" if reason else "new", None, other.tree, places[row], note=reason or first.doubt)
            )
    return changes


def _matched(one: VisitedTree, other: VisitedTree, sunk: float, timber_min_cm: float) -> Change:
    if one.tree.counted and other.tree.counted:
        return Change("survived", one.tree, other.tree, one.place, measure_increments(one, other, sunk, timber_min_cm))
    reason = f"the {'later' if one.tree.counted else 'earlier'} inventory has it, but does not count it"
    return Change("unseen", one.tree, other.tree, one.place, note=reason)


def _thickest_newcomer(earlier: Visit, changes: Sequence[Change]) -> float:
    """The greatest DBH that a new tree can have: the earlier scan's thinnest tree, plus the fastest growth."""
    gains = [change.increments.dbh.value for change in changes if change.increments.dbh]
    thinnest = min((one.tree.dbh_cm for one in earlier.trees if one.tree.counted and one.tree.dbh_cm), default=0.0)
    return max(thinnest, _EASILY_MISSED) + _FASTER * max(float(np.quantile(gains, _FASTEST)), 0) if gains else np.inf


class _View:
    """What one date's scan saw, in the earlier inventory's local metres."""

    def __init__(self, date: str, visit: Visit, alignment: Alignment, matched: Sequence[int], is_stand: bool) -> None:
        self._date, self._wood = date, alignment.moved(visit.low_wood)
        self._inside = alignment.moved_shape(visit.scanned).buffer(-_EDGE) if is_stand else None
        outlines = [one.tree.outline for one in visit.trees if one.tree.outline is not None]
        self._crowns = np.array([shapely.Polygon(alignment.pose.moved(ring)) for ring in outlines], object)
        self._misses_stems = sum(not _shows_stem(visit.trees[row].tree) for row in matched) > _POORLY_SHOWN * len(
            matched
        )
        self.doubt = f"the {date} scan hardly shows many stems, so may have missed it" if self._misses_stems else None

    def why_unseen(self, tree: Tree, place: Floats) -> str | None:
        """For a tree of the other date that has no partner. None if the scan shows its place to be empty."""
        if self._inside is None or not np.isfinite(place).all():
            return f"the {self._date} inventory has no file of it"
        if not shapely.intersects_xy(self._inside, *place[:2]):
            return f"the {self._date} scan does not cover its place"
        offset = self._wood - place
        near = np.hypot(offset[:, 0], offset[:, 1]) < (tree.dbh_cm or 0) / 200 + _NEAR_BARK
        if np.sum(near & (offset[:, 2] > STEM_BAND[0]) & (offset[:, 2] < STEM_BAND[1])) >= _LEAST_POINTS:
            return f"the {self._date} scan shows wood in its place, but as part of another tree"
        if (self._misses_stems or not _shows_stem(tree)) and shapely.intersects_xy(self._crowns, *place[:2]).any():
            return f"its place is under a crown, where the {self._date} scan may have missed it"
        return None


def _shows_stem(tree: Tree) -> bool:
    dbh = tree.scan_dbh
    return dbh is not None and dbh.source == "fitted" and (dbh.sd or 0) < max(_SURE * dbh.value, _SURE_CM)
