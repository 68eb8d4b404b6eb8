"""Which leaf each point lies on."""

import numpy as np

from arboris.arrays import Floats, Ints, Mask
from arboris.leaf.fringe import without_twigs, without_veils
from arboris.leaf.pieces import grow_pieces, keep_pieces, linked_pieces, settle_pieces, smooth_links
from arboris.leaf.sample import LeafSample
from arboris.leaf.sheets import Sheets
from arboris.leaf.touching import join_broken, part_touching, usual_leaf

#: A piece with less `_credit` is wood or mixed echoes. The limit is low, since the separation takes a true leaf's rim,
#: and the places where leaves cross, for wood.
_LEAST_CREDIT = 0.2
#: A leaf has at least these shares of the usual leaf's credit, area and width; a twig, a stalk or a scrap has not.
_CREDIBLE, _SMALLEST, _NARROWEST = 0.25, 0.12, 0.25
#: A piece is like the tree's leaves if its four traits together are within this many deviations of theirs. That holds
#: for all but a few in a thousand leaves, if the traits are normally distributed.
_ALIKE = 4.0
#: Leaves differ by at least this much in each trait, however alike most of them are.
_LEAST_DEVIATION = 0.05


def find_leaves(sample: LeafSample) -> Ints:
    """Each point's leaf, counted from 0, or -1. The pieces take in the wood too, so a blade is judged as a whole."""
    links = smooth_links(sample)
    cores = linked_pieces(len(sample.xyz), links)
    smooth = cores >= 0
    if not smooth.any():
        return cores
    piece = grow_pieces(sample, cores)
    leafiness = np.maximum(sample.leafiness, np.r_[_like_leaves(sample, piece), False][piece])
    # A leaf that touches bark can run on smoothly into it. There the separation says where it ends.
    on_bark = np.r_[_means(piece, leafiness) < _LEAST_CREDIT, False][piece] & (leafiness < 0.5)
    piece = grow_pieces(sample, linked_pieces(len(piece), links.where(on_bark[links.a] == on_bark[links.b])))
    piece = keep_pieces(piece, _credit(sample, piece, smooth, leafiness) >= _LEAST_CREDIT)
    if piece.max() < 0:
        return piece
    piece = without_veils(sample, piece)
    usual = usual_leaf(Sheets(sample.xyz, piece))
    piece = join_broken(sample, part_touching(sample, piece, usual), usual)
    credit, fit = _credit(sample, piece, smooth, leafiness), Sheets(sample.xyz, piece).alone
    credible = credit >= _CREDIBLE * np.median(credit[piece[piece >= 0]])
    sizable = (fit.area >= _SMALLEST * usual.area) & (fit.width >= _NARROWEST * usual.width)
    piece = keep_pieces(piece, credible & sizable)
    if piece.max() < 0:
        return piece
    return join_broken(sample, settle_pieces(sample, without_twigs(sample, piece), smooth), usual)


def _like_leaves(sample: LeafSample, piece: Ints) -> Mask:
    """Which pieces were taken for wood, but are as long, as wide, as flat and as free as the tree's leaves.

    The separation sees too coarsely to tell a narrow leaf from a twig. A twig is rounder, and runs on.
    """
    taken_for_leaf = _means(piece, sample.leafiness) > 0.5
    if not taken_for_leaf.any():
        return taken_for_leaf
    fit = Sheets(sample.xyz, piece).alone
    sizes = np.log(np.maximum(np.c_[fit.length, fit.width], sample.noise))
    bend = np.abs(fit.quadric[:, 5]) * np.median(fit.width[taken_for_leaf])
    traits = np.c_[sizes, bend, np.sqrt(1 - _freedom(sample, piece))]
    # Each point has a vote, so that the many scraps do not outweigh the leaves.
    low, usual, high = np.quantile(traits[piece[np.r_[taken_for_leaf, False][piece]]], [0.16, 0.5, 0.84], axis=0)
    off = (traits - usual) / np.maximum((high - low) / 2, _LEAST_DEVIATION)
    off[:, 2:] = np.maximum(off[:, 2:], 0)  # No leaf is too flat or too free.
    return ~taken_for_leaf & (np.linalg.norm(off, axis=1) < _ALIKE)


def _credit(sample: LeafSample, piece: Ints, smooth: Mask, leafiness: Floats) -> Floats:
    """1 for a free blade: the product of the shares of a piece that are smooth, taken for leaf, and among their own.

    A twig, and the veil of mixed echoes between two things, are smooth only in places and run on into something else.
    """
    return _means(piece, smooth) * _means(piece, leafiness) * _freedom(sample, piece)


def _freedom(sample: LeafSample, piece: Ints) -> Floats:
    """The share of each piece's points whose farthest neighbour lies on it too."""
    return _means(piece, piece[sample.neighbours[:, -1]] == piece)


def _means(piece: Ints, values: Floats | Mask) -> Floats:
    on = piece >= 0
    return np.bincount(piece[on], values[on]) / np.bincount(piece[on])
