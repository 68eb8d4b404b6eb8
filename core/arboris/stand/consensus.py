"""Where the trees of a plot are in doubt: several trials, and the answer that most of them give.

In a tangled canopy, a centimetre's shift of the grids can change which stem gets a top, or whether a faint one is
found. Such mistakes differ from trial to trial, so a vote removes most, and the trials' scatter shows what is left.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from arboris.arrays import EVEN_STEPS, Floats, Ints, Mask
from arboris.geometry.voxels import group_rows
from arboris.options.trials import TrialOptions
from arboris.stand.doubts import with_top_doubt
from arboris.stand.stand import StandTree
from arboris.stand.trial import Outcome, Scene, Trial, run_shifted, run_trial
from arboris.work import Work

#: A plot is in doubt if more than this share of a tree's cells is contested, on average.
_IN_DOUBT = 0.1
#: Each trial is shifted by a further multiple of these shares, which spreads any number of them evenly,
_SHIFT = np.round(EVEN_STEPS, 7)
#: of this many metres: a stem section's length, and more than any step or cell in which stems are sought.
_PERIOD = 2.4
#: Trials run side by side as long as they have no more cells and points than this between them, to bound the memory.
_CELLS_AT_ONCE, _POINTS_AT_ONCE = 2_000_000, 20_000_000
#: The likeness of two trials' trees is the intersection over union of their cells, plus up to this for the same foot.
_SAME_FOOT = 0.5
#: Feet count as the same within about this many metres.
_FOOT_APART = 0.3
#: With less likeness, two trees are not the same.
_ALIKE = 0.3
_STAGE = "Repeating the search"


def sort_plants(scene: Scene, options: TrialOptions, work: Work) -> Trial:
    """The outcome of as many trials as the plot needs, or as the user asks for."""
    first = run_trial(scene, work)
    trials = options.trial_count(_is_in_doubt(first.trees))
    if trials == 1 or not len(first.label):
        return first
    shifts = [_PERIOD * (number * _SHIFT % 1) for number in range(1, trials)]
    room = min(_CELLS_AT_ONCE // len(first.label), _POINTS_AT_ONCE // len(scene.xyz))
    side_by_side = replace(work, workers=min(work.workers, max(room, 1), len(shifts)))
    each = Work(work.workers // side_by_side.workers)
    others = side_by_side.map(lambda shift: run_shifted(scene, shift, each), shifts, _STAGE)
    label, trees = agree(scene.plants.centre, [Outcome(first.label, first.trees), *others])
    feet = np.array([tree.foot for tree in trees if tree.stem_seen]).reshape(-1, 3)
    return Trial(label, trees, first.terrain if scene.ground.given else first.terrain.moved_to(feet), first.bare)


def _is_in_doubt(trees: list[StandTree]) -> bool:
    """Among trees that show their stems, one that does not is wholly in doubt."""
    shares = [tree.contested_share if tree.stem_seen else 1.0 for tree in trees]
    return any(tree.stem_seen for tree in trees) and bool(np.mean(shares) > _IN_DOUBT)


def agree(cells: Floats, trials: list[Outcome]) -> Outcome:
    """The trees that most trials found, each with the cells that it got more often than any other did."""
    votes, versions = _identify(trials)
    is_kept = _elect(votes, np.array([len(found) for found in versions]))
    # Votes for a tree that is not kept do not count, but those for no tree do.
    counts = np.r_[is_kept, True]
    support = np.array([(votes == vote).sum(axis=0, dtype=np.int8) * counts[vote] for vote in votes])
    winner = np.take_along_axis(votes, support.argmax(axis=0)[None], axis=0)[0]
    label = np.r_[np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1][winner]
    tops = np.array([_tops(cells, vote, len(versions)) for vote in votes]) - _tops(cells, winner, len(versions))
    trees = [_typical(versions[tree], tops[:, tree]) for tree in np.flatnonzero(is_kept)]
    return Outcome(label, trees)


def _identify(trials: list[Outcome]) -> tuple[Ints, list[list[StandTree]]]:
    """Each trial's labels with one number for one tree in all trials, and each such tree as the trials found it."""
    votes = np.empty((len(trials), len(trials[0].label)), np.int32)
    versions: list[list[StandTree]] = []
    for turn, trial in enumerate(trials):
        same, taken = np.full(len(trial.trees) + 1, -1), set()
        for _, tree, known in sorted(_likenesses(trial, votes[:turn], versions), reverse=True):
            if same[tree] < 0 and known not in taken:
                same[tree] = known
                taken.add(known)
        for tree in np.unique(trial.label[trial.label >= 0]):
            if same[tree] < 0:
                same[tree] = len(versions)
                versions.append([])
            versions[same[tree]].append(trial.trees[tree])
        votes[turn] = same[trial.label]
    return votes, versions


def _likenesses(trial: Outcome, votes: Ints, versions: list[list[StandTree]]) -> list[tuple[float, int, int]]:
    """The likeness, the trial's tree and the known tree, for each pair that is alike in some earlier trial."""
    feet, known_feet = np.array([tree.foot for tree in trial.trees]), np.array([_foot(found) for found in versions])
    size = np.bincount(trial.label + 1)[1:]
    pairs: list[tuple[float, int, int]] = []
    for vote in votes:
        both = (trial.label >= 0) & (vote >= 0)
        if both.any():
            key = trial.label[both].astype(np.int64) * len(versions) + vote[both]
            pair, shared = np.unique(key, return_counts=True)
            tree, known = np.divmod(pair, len(versions))
            apart = np.hypot(*(feet[tree] - known_feet[known])[:, :2].T)
            likeness = shared / (size[tree] + np.bincount(vote + 1)[1:][known] - shared)
            likeness += _SAME_FOOT * np.exp(-((apart / _FOOT_APART) ** 2))
            pairs += zip(*(column[likeness > _ALIKE].tolist() for column in (likeness, tree, known)), strict=True)
    return pairs


def _elect(votes: Ints, found: Ints) -> Mask:
    """Which trees are kept, given the number of trials that found each.

    Most trials may agree that some cells are a tree, but not on which. Then the best attested of their trees is kept.
    """
    is_kept = found > len(votes) / 2
    for_dropped = ~np.r_[is_kept, True][votes]
    is_orphan = for_dropped.mean(axis=0) > 0.5
    claimed = group_rows(np.where(for_dropped, votes, -1).ravel().astype(np.int64), len(found))
    for tree in sorted(np.flatnonzero(~is_kept), key=lambda tree: (-found[tree], -len(claimed[tree]))):
        cells = claimed[tree] % votes.shape[1]
        if is_orphan[cells].mean() > 0.5:
            is_kept[tree], is_orphan[cells] = True, False
    return is_kept


def _tops(cells: Floats, label: Ints, trees: int) -> Floats:
    """The highest z of each tree, or nan if it has no cells."""
    tops = np.full(trees + 1, -np.inf)
    np.maximum.at(tops, label, cells[:, 2])
    return np.where(np.isfinite(tops), tops, np.nan)[:-1]


def _foot(versions: list[StandTree]) -> Floats:
    return np.median([tree.foot for tree in versions], axis=0)


def _typical(versions: list[StandTree], top_offsets: Floats) -> StandTree:
    """One tree from its versions, given how far above its agreed top it ended in each trial.

    A vote would give a contested top wholly to one tree or the other. The mean of the trials' tops is nearer the truth
    on average; the highest and the lowest are left out of it, as they are often one trial's blunder. The scatter of all
    replaces each trial's own guess at it, but for the doubt that they share.
    """
    offsets = np.sort(top_offsets[np.isfinite(top_offsets)]) if np.isfinite(top_offsets).any() else np.zeros(1)
    offset = float(np.mean(offsets[1:-1] if len(offsets) > 2 else offsets))
    top_doubt = np.hypot(min(tree.top_sd for tree in versions), np.sqrt(np.mean((offsets - offset) ** 2)))
    stem_seen = bool(np.mean([tree.stem_seen for tree in versions]) >= 0.5)
    alike = [tree for tree in versions if tree.stem_seen == stem_seen]
    flags = {flag.code: flag for tree in reversed(alike) for flag in tree.flags}
    raised = Counter(flag.code for tree in alike for flag in tree.flags)
    typical = replace(
        alike[0],
        foot=_foot(alike),
        top_offset=offset,
        from_trials=True,
        flags=tuple(flag for code, flag in flags.items() if raised[code] > len(alike) / 2),
        foot_sd=float(np.median([tree.foot_sd for tree in alike])),
        contested_share=float(np.mean([tree.contested_share for tree in alike])),
        at_ceiling=bool(np.mean([tree.at_ceiling for tree in alike]) >= 0.5),
        butt_radius=float(np.median([tree.butt_radius for tree in alike])),
    )
    return with_top_doubt(typical, float(top_doubt))
