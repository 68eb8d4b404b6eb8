"""Fitting the network of arboris.stand.canopy.votes to scans whose every point has its tree."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.sparse import csr_array
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from arboris.stand.canopy.crowns import FLOOR
from arboris.stand.canopy.pyramid import Links, Operators, Sums, build_pyramid, clump
from arboris.stand.canopy.votes import State, Voter, Votes, claims
from training.trees import ripple

#: A step learns from so many windows, each of about so many clumps, and from so many claimants in each.
_WINDOWS, _CLUMPS, _CLAIMANTS = 3, 2200, 64
#: The least and the greatest side of a window, in metres, and the distance at which windows are set side by side.
_SIDES, _APART = (15, 31), 100
#: A claim is judged on this many of the clumps nearest to the claimant's tree.
_JUDGED = 700
SHRUB, UNKNOWN = -1, -2


class Scan(NamedTuple):
    xyz: np.ndarray
    height: np.ndarray
    #: Each point's tree, counted from 0, or `SHRUB` or `UNKNOWN`.
    tree: np.ndarray


class _Window(NamedTuple):
    xyz: np.ndarray
    tree: np.ndarray
    #: The height above the ground and the distance from the edge.
    height: np.ndarray
    depth: np.ndarray
    #: What each clump should vote for.
    top: np.ndarray


def _window(rng: np.random.Generator, scan: Scan) -> _Window:
    """A square of the scan, stretched, thinned, bent and blurred at random, as real crowns are less tidy."""
    kept = (scan.height > FLOOR) & (rng.random(len(scan.xyz)) < rng.uniform(0.5, 1.5))
    wider, taller = rng.lognormal(0, 0.1, 2)
    xyz, height, tree = scan.xyz[kept] * [wider, wider, taller], scan.height[kept] * taller, scan.tree[kept] + 2
    highest, lowest = np.full((2, tree.max() + 1), [[-np.inf], [np.inf]])
    np.maximum.at(highest, tree, xyz[:, 2])
    np.minimum.at(lowest, tree, xyz[:, 2])
    weight = (xyz[:, 2] - lowest[tree] + 1) ** 2
    middle = [np.bincount(tree, weight * xyz[:, d]) / (np.bincount(tree, weight) + 1e-9) for d in range(2)]
    side = np.clip(np.ptp(xyz[:, 0]) * np.sqrt(_CLUMPS / len(xyz) ** 0.96), *_SIDES)
    low, high = xyz[:, :2].min(axis=0) + side / 2 + 2, xyz[:, :2].max(axis=0) - side / 2 - 2
    centre = low + rng.random(2) * (high - low)
    inside = np.flatnonzero(np.abs(xyz[:, :2] - centre).max(axis=1) < side / 2)
    if len(inside) < 20 or tree[inside].max() < 2:
        return _window(rng, scan)
    if rng.random() < 0.2:  # A scanner with several channels sees the same spots more than once.
        inside = np.r_[inside, inside]
    points = xyz[inside] + rng.normal(0, 0.15 * rng.random(), (len(inside), 3))
    clumps = clump(points + 0.35 * rng.random() * ripple(rng, points, rng.uniform(3, 8)))
    one = np.empty(len(clumps.count), int)
    one[clumps.of_point] = inside
    depth = side / 2 - np.abs(clumps.centre[:, :2] - centre).max(axis=1)
    top = np.column_stack([*middle, highest])[tree[one]]
    return _Window(clumps.centre, tree[one] - 2, height[one], depth, top)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, matrix: Any, values: torch.Tensor) -> torch.Tensor:
        context.matrix = matrix
        return torch.from_numpy(matrix @ values.detach().numpy())

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[None, torch.Tensor]:
        return None, torch.from_numpy(context.matrix.T @ gradient.numpy())


class _Sparse:
    """One of scipy's matrices, which multiply faster than PyTorch's."""

    def __init__(self, sums: Sums) -> None:
        starts = np.arange(0, sums.weights.size + 1, sums.weights.shape[1])
        self._entries, self._rows = (sums.weights.ravel(), sums.columns.ravel(), starts), len(sums.weights)

    def __matmul__(self, values: torch.Tensor) -> torch.Tensor:
        return _Product.apply(csr_array(self._entries, (self._rows, len(values))), values)


class _Learner(Voter):
    def _for_all_rows(self, trade: Callable[[slice, Operators], State], links: Links, before: State) -> State:
        return trade(slice(None), Operators(*map(_Sparse, links.operators(slice(None)))))


def _losses(rng: np.random.Generator, voter: Voter, windows: list[_Window]) -> torch.Tensor:
    shifts = np.outer(np.arange(len(windows)), [_APART, 0, 0])
    windows = [w._replace(xyz=w.xyz + shift, top=w.top + shift) for w, shift in zip(windows, shifts, strict=True)]
    joined = _Window(*map(np.concatenate, zip(*windows, strict=True)))
    votes = voter.vote(joined.xyz.astype(np.float32), build_pyramid(joined.xyz, joined.height, joined.depth))
    parts = zip(*(column.split([len(w.xyz) for w in windows]) for column in votes), strict=True)
    return sum(_window_losses(rng, Votes(*part), w) for part, w in zip(parts, windows, strict=True)) / len(windows)


def _window_losses(rng: np.random.Generator, votes: Votes, window: _Window) -> torch.Tensor:
    """Of the votes, the claims and the merits."""
    tree = window.tree
    # Small trees have few clumps, and must count all the same.
    size = np.bincount(tree + 2)[tree + 2]
    share = (tree != UNKNOWN) / np.sqrt(size + 5)
    weight = torch.tensor(share * (tree >= 0) / np.sum(share * (tree >= 0)), dtype=torch.float32)
    miss = votes.top - torch.tensor(window.top, dtype=torch.float32)
    level, upright = torch.sqrt((miss[:, :2] ** 2).sum(1) + 0.02), torch.sqrt(miss[:, 2] ** 2 + 0.1)
    doubt = votes.doubt
    voting = level * torch.exp(-doubt[:, 0]) + doubt[:, 0] + 0.3 * (upright * torch.exp(-doubt[:, 1]) + doubt[:, 1])

    rows = rng.choice(len(tree), _CLAIMANTS, p=share / share.sum())
    aim = np.where(tree[rows, None] >= 0, window.top[rows], window.xyz[rows]).astype(np.float32)
    away = (aim[:, :1] - window.xyz[:, 0]) ** 2 + (aim[:, 1:2] - window.xyz[:, 1]) ** 2
    near = np.argpartition(away, min(_JUDGED, len(tree)) - 1, axis=1)[:, :_JUDGED]
    picked = torch.from_numpy(near.ravel())

    def judged(column: torch.Tensor) -> torch.Tensor:
        return column.index_select(0, picked).reshape(*near.shape, *column.shape[1:])

    others = Votes(judged(votes.xyz), judged(votes.top), judged(votes.doubt), None, judged(votes.shyness), None)
    odds = claims(votes.of(rows[:, None]), others, torch)
    same = torch.tensor(tree[near] == tree[rows, None], dtype=torch.float32)
    is_tree, chance, own = torch.tensor(tree[rows] >= 0), torch.sigmoid(odds), same.sum(1)
    dice = 1 - 2 * (chance * same).sum(1) / (chance.sum(1) + own + 1)
    claiming = dice + 0.4 * torch.log1p(cross_entropy(odds, same, reduction="none").sum(1) / (own + 5))
    overlap = ((odds > 0) * same).sum(1) / torch.maximum((odds > 0).float(), same).sum(1).clip(1)
    merit = cross_entropy(votes.merit[rows], is_tree * ((overlap - 0.2) / 0.6).clip(0, 1))
    return torch.stack([weight @ voting, 3 * (claiming * is_tree).mean(), merit])


def fit_votes(
    draw: Callable[[np.random.Generator], Scan], steps: int, rate: float, start: dict[str, np.ndarray], seed: int = 0
) -> dict[str, np.ndarray]:
    """The weights after so many steps from `start`, which may be empty."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    rng = np.random.default_rng(seed)
    weights = {name: torch.tensor(values, requires_grad=True) for name, values in start.items()}

    def weight(name: str, rows: int, columns: int) -> torch.Tensor:
        if name not in weights:
            gain = {"bias": 0, "numbers": 0.3, "gated": 0.5, "out": 0.1}.get(name.split(".")[-1], 1)
            values = rng.normal(0, gain / np.sqrt(rows), (rows, columns))
            weights[name] = torch.tensor(values, dtype=torch.float32, requires_grad=True)
        return weights[name]

    moments: dict[str, torch.Tensor] = {}
    voter, recent = _Learner(weight, torch), np.zeros(3)
    for step in range(steps):
        losses = _losses(rng, voter, [_window(rng, draw(rng)) for _ in range(_WINDOWS)])
        losses.sum().backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 2)
        _descend(weights, moments, rate * min((step + 1) / 30, 1, 1.5 * (1 - step / steps)))
        recent += losses.detach().numpy() / 100
        if step % 100 == 99:
            print(f"step {step + 1}: losses {recent.round(3)}", flush=True)
            recent[:] = 0
    return {name: values.detach().numpy() for name, values in weights.items()}


@torch.no_grad()
def _descend(weights: dict[str, torch.Tensor], moments: dict[str, torch.Tensor], rate: float) -> None:
    """Each matrix moves along its momentum, with all singular values made alike."""
    by_shape: dict[tuple[int, int], list[str]] = {}
    for name, values in weights.items():
        moments[name] = 0.9 * moments.get(name, 0) + values.grad
        by_shape.setdefault(values.shape, []).append(name)
    for (rows, columns), names in by_shape.items():
        way = torch.stack([weights[name].grad + 0.9 * moments[name] for name in names])
        way = way.mT if rows > columns else way
        way = (way / (way.norm(dim=(1, 2), keepdim=True) + 1e-12)).bfloat16()
        for _ in range(5):  # Newton and Schulz's iteration, with the coefficients of the Muon optimiser.
            square = way @ way.mT
            way = 3.4445 * way + (2.0315 * square @ square - 4.775 * square) @ way
        for name, change in zip(names, way.mT if rows > columns else way, strict=True):
            weights[name].mul_(1 - 0.05 * rate).sub_(rate * change)
            weights[name].grad = None
