"""Finding the next tile's trees, much of which takes one core, while those of this tile are modelled."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise

from arboris.jobs.tiles.plan import load_of
from arboris.jobs.tiles.points import Tile
from arboris.jobs.tiles.task import Finder, Found
from arboris.work import Work

#: Modelling a tile's trees needs less memory than finding them did. So two tiles fit together if neither has more than
#: this load, nor more than this many cells.
_MOST_LOAD, _MOST_CELLS = 7_500_000, 5_000_000


@contextmanager
def looking_ahead(find: Finder, tiles: Sequence[Tile]) -> Iterator[Finder]:
    """The same finder, for tiles that are asked for in this order, in this process."""
    following = {tile.number: after for tile, after in pairwise(tiles) if _is_light(tile) and _is_light(after)}
    begun: dict[int, Future[Found]] = {}
    executor, ended = ThreadPoolExecutor(1), threading.Event()

    def stop_if_ended(*_: object) -> None:
        if ended.is_set():
            raise CancelledError

    def find_and_go_on(tile: Tile, work: Work) -> Found:
        found = begun.pop(tile.number).result() if tile.number in begun else find(tile, work)
        if (after := following.get(tile.number)) and work.workers > 1:
            begun[after.number] = executor.submit(find, after, Work(work.workers, stop_if_ended))
        return found

    try:
        yield find_and_go_on
    finally:
        ended.set()
        executor.shutdown(wait=False)


def _is_light(tile: Tile) -> bool:
    return load_of(tile.count, tile.cells) < _MOST_LOAD and tile.cells < _MOST_CELLS
