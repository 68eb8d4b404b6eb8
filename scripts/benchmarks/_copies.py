"""Write a large inventory without its scan: `SCAN OUT.gpkg COUNT` repeats the scan's trees, with their models."""

import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import arboris
from arboris.jobs.stores import InMemory
from arboris.outputs.geopackage import write_geopackage

#: Metres from one copy of the plot to the next.
APART = 40

if __name__ == "__main__":
    store, count = arboris.inventory(sys.argv[1])._store, int(sys.argv[3])
    assert isinstance(store, InMemory)
    contents, copies = store._contents, []
    trees = contents.outcome.trees
    for number in range(count):
        copy, own = divmod(number, len(trees))
        shift = APART * np.array([*divmod(copy, math.isqrt(count // len(trees)) + 1), 0])
        frame = replace(trees[own].frame, origin=trees[own].frame.origin + shift)
        copies.append(replace(trees[own], tree_id=number + 1, frame=frame))
    write_geopackage(Path(sys.argv[2]), replace(contents, outcome=replace(contents.outcome, trees=copies)))
