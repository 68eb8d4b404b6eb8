"""A small network by which each clump of the canopy votes for the middle and the top of its own tree.

A point holds numbers and level vectors, which it trades with its neighbours from the finest scale to the coarsest and
back. Vectors are only added and scaled, and numbers see only their lengths, so the votes turn with the scan.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from arboris.arrays import Floats
from arboris.perceptrons.network import WEIGHTS
from arboris.stand.canopy.pyramid import Links, Operators, Scale, build_pyramid
from arboris.work import SERIAL, Work

#: The numbers and the vectors that a point holds at each scale.
_WIDTHS = ((24, 8), (48, 16), (64, 16), (64, 16))
#: The terms of `claims`.
_TERMS = 6
#: More clumps than this vote in halves, to bound the memory. Each half sees this many metres of the other.
_MOST_CLUMPS, _MARGIN = 400_000, 12.0
#: The rows whose values fit in the processor's cache.
_ROWS = 2048


class State(NamedTuple):
    #: Points by numbers, and points by east and north by vectors.
    numbers: Any
    vectors: Any


class Votes(NamedTuple):
    """A row for each clump."""

    xyz: Any
    #: The x and y of its crown's middle with the z of its top, and the logarithms of their doubts, level and upright.
    top: Any
    doubt: Any
    #: How it weighs the terms of `claims`, and the log odds that any claim on it loses by.
    terms: Any
    shyness: Any
    #: The log odds that the clumps which it claims are one whole tree.
    merit: Any

    def of(self, rows: Any) -> "Votes":
        return Votes(*(column[rows] for column in self))


def cast_votes(xyz: Floats, height: Floats, depth: Floats, work: Work = SERIAL) -> Votes:
    """Of clumps, given their heights above the ground and their distances from the scan's edge."""
    along = xyz[:, np.ptp(xyz[:, :2], axis=0).argmax()]
    if len(xyz) <= _MOST_CLUMPS or np.ptp(along) < 4 * _MARGIN:
        return Voter(lambda name, *_: _fitted()[name], np, work).vote(xyz, build_pyramid(xyz, height, depth))
    past = along - (along.min() + along.max()) / 2
    rows, parts = [], []
    for own, seen in ((past < 0, past < _MARGIN), (past >= 0, past >= -_MARGIN)):
        rows.append(np.flatnonzero(own))
        parts.append(cast_votes(xyz[seen], height[seen], depth[seen], work).of(own[seen]))
    return Votes(*map(np.concatenate, zip(*parts, strict=True))).of(np.argsort(np.concatenate(rows)))


@cache
def _fitted() -> dict[str, Floats]:
    with np.load(WEIGHTS / "votes.npz") as stored:
        return {name: stored[name].astype(np.float32) for name in stored.files}


class Voter:
    """Written for numpy and PyTorch alike, as `xp`, so that the code that is fitted is the code that runs."""

    def __init__(self, weights: Callable[[str, int, int], Any], xp: Any, work: Work = SERIAL) -> None:
        """`weights` gives the matrix of a name, with so many rows and columns."""
        self._weights, self._xp, self._work = weights, xp, work

    def vote(self, clumps: Floats, pyramid: list[Scale]) -> Votes:
        xp = self._xp
        states: list[State] = []
        for n, scale in enumerate(pyramid):
            numbers = self._dense(f"{n}.start", xp.asarray(scale.described), _WIDTHS[n][0])
            state = State(numbers, xp.zeros((len(numbers), 2, _WIDTHS[n][1]), dtype=xp.float32))
            if scale.finer:
                state = self._trade(f"{n}.finer", state, scale.finer, states[-1])
            state = self._trade(f"{n}.first", state, scale.around, state)
            if n:
                state = self._trade(f"{n}.second", state, scale.column or scale.around, state)
            states.append(state)
        for n, scale in reversed(list(enumerate(pyramid))):
            if scale.coarser:
                state = self._trade(f"{n}.coarser", states[n], scale.coarser, state)
                if scale.column:
                    state = self._trade(f"{n}.third", state, scale.column, state)
                state = self._trade(f"{n}.last", state, scale.around, state)
        hidden = xp.clip(self._dense("hidden", state.numbers, 48), 0, None)
        out, xyz = self._dense("out", hidden, 5 + _TERMS), xp.asarray(clumps)
        way = xp.concatenate([self._mix("way", state.vectors, 1)[:, :, 0], 4 * out[:, :1]], axis=1)
        bounded = 4 * xp.tanh(out / 4)
        return Votes(xyz, xyz + way, bounded[:, 1:3], bounded[:, 5:], out[:, 3], out[:, 4])

    def _trade(self, name: str, own: State, links: Links, others: State) -> State:
        """What the points hold after they have heard their neighbours among the others."""
        xp, numbers, vectors = self._xp, own.numbers.shape[1], own.vectors.shape[2]
        sloping = self._mix(f"{name}.slopes", others.numbers, vectors)
        rising = self._mix(f"{name}.told", others.numbers, numbers // 2)
        level = others.vectors.reshape(links.others, -1)

        def trade(rows: slice, by: Operators) -> State:
            heard = own.vectors[rows], by.mean @ level, by.rise @ level, by.gradient @ sloping
            joined = xp.concatenate([part.reshape(len(heard[0]), 2, -1) for part in heard], axis=2)
            mixed = self._mix(f"{name}.vectors", joined, 2 * vectors)
            evidence = [
                own.numbers[rows],
                by.mean @ others.numbers,
                by.rise @ rising,
                by.divergence @ level.reshape(2 * links.others, -1),
                xp.sqrt((mixed * mixed).sum(1) + 1e-3),
                xp.asarray(links.spread[rows]),
            ]
            hidden = xp.clip(self._dense(f"{name}.hidden", xp.concatenate(evidence, axis=1), 2 * numbers), 0, None)
            gates = xp.tanh(self._dense(f"{name}.gates", hidden, 2 * vectors))
            changed = evidence[0] + self._mix(f"{name}.numbers", hidden, numbers)
            return State(
                changed / xp.sqrt((changed * changed).mean(1)[:, None] + 0.1),
                heard[0] + self._mix(f"{name}.gated", mixed * gates[:, None], vectors),
            )

        return self._for_all_rows(trade, links, own)

    def _for_all_rows(self, trade: Callable[[slice, Operators], State], links: Links, before: State) -> State:
        after = State(*map(np.empty_like, before))

        def fill(rows: slice) -> None:
            after.numbers[rows], after.vectors[rows] = trade(rows, links.operators(rows))

        self._work.map(fill, [slice(first, first + _ROWS) for first in range(0, len(links.near), _ROWS)])
        return after

    def _mix(self, name: str, values: Any, width: int) -> Any:
        mixed = values.reshape(-1, values.shape[-1]) @ self._weights(name, values.shape[-1], width)
        return mixed.reshape(*values.shape[:-1], width)

    def _dense(self, name: str, values: Any, width: int) -> Any:
        return self._mix(name, values, width) + self._weights(f"{name}.bias", 1, width)


def claims(by: Votes, on: Votes, xp: Any = np) -> Any:
    """The log odds that a clump is of the same tree as another. Rows broadcast."""

    def level(a: Any, b: Any) -> Any:
        return xp.sqrt((a[..., 0] - b[..., 0]) ** 2 + (a[..., 1] - b[..., 1]) ** 2 + 0.01)

    apart, weight = level(by.top, on.top), xp.exp(by.terms[..., 1:])
    return (
        4 + 2 * by.terms[..., 0] - on.shyness
        - apart * (weight[..., 0] + weight[..., 1] * xp.exp(-on.doubt[..., 0]))
        - xp.abs(by.top[..., 2] - on.top[..., 2]) * weight[..., 2] * xp.exp(-on.doubt[..., 1]) / 2
        - level(by.top, on.xyz) * weight[..., 3] / 2
        - xp.clip(on.xyz[..., 2] - by.top[..., 2], 0, None) * weight[..., 4]
    )  # fmt: skip
