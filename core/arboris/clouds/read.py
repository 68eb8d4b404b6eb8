"""The front door: any input to a Cloud."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from arboris.clouds.attributes import join_attributes
from arboris.clouds.cloud import Cloud, Source
from arboris.clouds.formats.las import read_las
from arboris.clouds.formats.text import read_text
from arboris.clouds.placing import place
from arboris.clouds.records import Unreadable, naming
from arboris.errors import InputError
from arboris.options.reading import ReadOptions

CloudSource = str | os.PathLike[str] | Cloud


def read_cloud(source: CloudSource, options: ReadOptions | None = None) -> Cloud:
    """Read one file; a Cloud passes through."""
    if isinstance(source, Cloud):
        return source
    path = Path(source)
    is_las = path.suffix.lower() in (".las", ".laz")
    with naming(path):
        if not path.stat().st_size:
            raise Unreadable("the file is empty; copy or export it again")
        placed = place((read_las if is_las else read_text)(path), options or ReadOptions())
    origin = Source(path.name, len(placed.xyz), placed.attributes, path.resolve() if is_las else None)
    return Cloud(placed.xyz, placed.frame, path.name, placed.attributes, (origin,))


def read_survey(sources: Sequence[CloudSource], options: ReadOptions | None = None) -> Cloud:
    """Read the tiles of one survey as one cloud, in the order given."""
    tiles = [read_cloud(source, options) for source in sources]
    if not tiles:
        raise InputError("No scan was given; name at least one file.")
    if len(tiles) == 1:
        return tiles[0]
    frame = tiles[0].frame
    xyz = np.concatenate([frame.to_local(tile.frame.to_map(tile.xyz)) for tile in tiles])
    parts = tuple(part for tile in tiles for part in tile.inputs())
    return Cloud(xyz, frame, tiles[0].name, join_attributes([tile.attributes for tile in tiles]), parts)
