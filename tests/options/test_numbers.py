from dataclasses import dataclass

import numpy as np
import pytest

from arboris.errors import InputError
from arboris.options.declare import Options, option


@dataclass(frozen=True, kw_only=True)
class Places(Options):
    corner: tuple | None = option("numbers", None, "Corner", "", parts=("X", "Y"))
    path: tuple | None = option("numbers", None, "Path", "", parts=("X", "Y"), many=True)


@pytest.mark.parametrize("path", [[1, 2, 3, 4], [(1, 2), (3, 4)], np.array([[1.0, 2], [3, 4]])])
def test_lists_rows_and_arrays_become_one_tuple(path):
    assert Places(path=path).path == (1.0, 2.0, 3.0, 4.0)


@pytest.mark.parametrize(
    "given", [{"corner": [1, 2, 3, 4]}, {"corner": "1 2"}, {"corner": [1, np.nan]}, {"path": [1, 2, 3]}, {"path": []}]
)
def test_a_wrong_count_or_value_is_refused(given):
    with pytest.raises(InputError, match=f"--{next(iter(given))} is"):
        Places(**given)
