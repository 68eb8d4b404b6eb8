"""Giving each tree its timber volume and its logs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import chain

from arboris.derive.assortments import Assortment
from arboris.derive.basis import Basis
from arboris.derive.densities import Densities
from arboris.derive.frusta import THINNEST_FORK, Frusta, FrustaReader, frusta_of
from arboris.derive.logs import Bark, cut_logs
from arboris.errors import warn
from arboris.measures.tree import Tree
from arboris.wording import first_few

#: The fields of `Basis` that the logs depend on.
_CUTTING = ("assortments", "stump_height_m", "bark_thickness_cm", "bark_share")


def add_timber(
    trees: Sequence[Tree], before: Sequence[Tree], basis: Basis, earlier: Basis, read: FrustaReader | None
) -> list[Tree]:
    """`before` are the same trees, and `earlier` the basis, as they came to this run. Only what has changed is read."""
    densities = Densities()
    offered = cache(lambda species: [a for a in basis.assortments if _takes(a, species, densities)])
    same_cutting = all(getattr(basis, name) == getattr(earlier, name) for name in _CUTTING)
    if basis.assortments != earlier.assortments:
        _check_names(basis.assortments, trees, densities)
    done = {}
    for tree, was in zip(trees, before, strict=True):
        keeps_logs = same_cutting and tree.counted and offered(tree.species) == offered(was.species)
        timber = tree.derived.timber if basis.timber_min_cm == earlier.timber_min_cm else None
        logs = tree.derived.logs if keeps_logs else None
        done[tree.tree_id] = replace(tree, derived=replace(tree.derived, timber=timber, logs=logs))
    outdated = {
        i: tree for i, tree in done.items() if tree.scan_volume and (not tree.derived.timber or _is_uncut(tree, basis))
    }
    without_model = [tree for tree in outdated.values() if tree.wood is None]
    stored = read(without_model, min(basis.timber_min_cm / 100, THINNEST_FORK)) if read and without_model else ()
    for tree_id, frusta in chain(frusta_of(outdated.values()), stored):
        if tree_id in outdated:
            done[tree_id] = _with_timber(done[tree_id], frusta, offered(done[tree_id].species), basis)
    if unsold := [tree for tree in done.values() if tree.derived.logs == () and not offered(tree.species)]:
        names = first_few(sorted({tree.species or "no species" for tree in unsold}))
        warn(f"No assortment is for the species of {len(unsold)} of the trees ({names}), so they have no logs.")
    return list(done.values())


def _is_uncut(tree: Tree, basis: Basis) -> bool:
    return bool(basis.assortments) and tree.counted and tree.derived.logs is None


def _with_timber(tree: Tree, frusta: Frusta, offered: Sequence[Assortment], basis: Basis) -> Tree:
    logs = tree.derived.logs
    if _is_uncut(tree, basis):
        stem, bark = frusta.stem(), Bark(basis.bark_thickness_cm or 0, basis.bark_share or 0)
        logs = cut_logs(stem, frusta.forks(stem), offered, basis.stump_height_m, bark)
    timber = tree.derived.timber or frusta.timber(basis.timber_min_cm)
    return replace(tree, derived=replace(tree.derived, timber=timber, logs=logs))


def _check_names(assortments: Sequence[Assortment], trees: Sequence[Tree], densities: Densities) -> None:
    """A price list may well name species that the stand lacks, but one that nobody knows is likely misspelt."""
    present = {densities.words(species) for species in {tree.species for tree in trees} if species}
    for name in dict.fromkeys(name for assortment in assortments for name in _names(assortment)):
        if not densities.find(name) and densities.words(name) not in present:
            warn(f"The table of assortments names the species {name!r}, which is not known; check its spelling.")


def _names(assortment: Assortment) -> list[str]:
    return [name.strip() for name in re.split("[,;/]", assortment.species) if name.strip()]


def _takes(assortment: Assortment, species: str | None, densities: Densities) -> bool:
    """A genus takes each of its species."""
    own = densities.words(species or "")[:2]
    named = [words for name in _names(assortment) if (words := densities.words(name)[:2])]
    return not named or any(own[: len(words)] == words for words in named)
