"""Finding the next tile's trees, much of which takes one core, while those of this tile are modelled."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise

from arboris.arrays import Floats
from arboris.geometry.voxels import voxelize
from arboris.jobs.tiles.points import Tile
from arboris.jobs.tiles.task import Finder, Found
from arboris.stand.sections import CELL
from arboris.work import Work

#: Memory grows with the cells that a scan fills. Two tiles with more than this many each do not fit together.
_MOST_CELLS = 5_000_000
#: To save time, cells are counted only in one strip out of this many. The second number is a strip's width in metres.
_STRIPS, _STRIP = 16, 1.0


@contextmanager
def looking_ahead(find: Finder, tiles: Sequence[Tile]) -> Iterator[Finder]:
    """The same finder, for tiles that are asked for in this order, in this process."""
    following = {tile.number: after for tile, after in pairwise(tiles)}
    begun: dict[int, Future[Found]] = {}
    executor, ended = ThreadPoolExecutor(1), threading.Event()

    def stop_if_ended(*_: object) -> None:
        if ended.is_set():
            raise CancelledError

    def find_and_go_on(tile: Tile, work: Work) -> Found:
        found = begun.pop(tile.number).result() if tile.number in begun else find(tile, work)
        if (after := following.get(tile.number)) and work.workers > 1 and _cells(found.loaded.cloud.xyz) < _MOST_CELLS:
            begun[after.number] = executor.submit(find, after, Work(work.workers, stop_if_ended))
        return found

    try:
        yield find_and_go_on
    finally:
        ended.set()
        executor.shutdown(wait=False)


def _cells(xyz: Floats) -> int:
    return _STRIPS * len(voxelize(xyz[(xyz[:, 0] / _STRIP).astype(int) % _STRIPS == 0], CELL).count)
