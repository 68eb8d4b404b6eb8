"""Points in plain text."""

from pathlib import Path

import numpy as np

from arboris.clouds.records import Records, damaged


def read_text(path: Path) -> Records:
    try:
        table = np.loadtxt(path, comments=("#", "//"), delimiter="," if path.suffix == ".csv" else None, ndmin=2)
        xyz = table[:, [0, 1, 2]]
    except (ValueError, IndexError) as error:
        raise damaged("a table of x, y and z", error) from error
    attributes = {f"column_{i + 1}": table[:, i] for i in range(3, table.shape[1])}
    return Records(np.ascontiguousarray(xyz), "text", attributes)
