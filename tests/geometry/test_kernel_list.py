"""Compiling before the first job."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from arboris.geometry.kernel_list import parse_type, read_list, spell_type
from arboris.rays.grid import Grid
from list_kernels import find_kernels

GRID = np.zeros((3, 4), np.float32)
COMPILE = """
import sys
from arboris.cli import compiling, main
listed = {name: versions for name, versions in compiling.read_list().items() if name.endswith(":_components")}
compiling.read_list = lambda: listed | {"arboris.geometry.graphs:renamed": [["int64"]]}
sys.exit(main(["compile", "--events"]))
"""
USE = """
import logging, numpy as np
from arboris.geometry.graphs import Links, components
logging.basicConfig(); logging.getLogger("arboris").setLevel("INFO")
print(components(3, Links(np.int32([0]), np.int32([2]), np.float32([1]))))
"""


@pytest.mark.parametrize(
    "value",
    [
        True,
        1j,
        GRID,
        GRID.T,
        GRID[:, 0] > 0,
        np.broadcast_to(1, 3),
        (1.0, 2.0),
        (GRID, 1),
        Grid(*[1] * len(Grid._fields)),
    ],
)
def test_a_type_is_read_as_it_was_written(value):
    assert parse_type(spell_type(numba.typeof(value))) == numba.typeof(value)


def test_every_listed_type_can_be_read():
    spelt = [kind for versions in read_list().values() for version in versions for kind in version]
    assert [spell_type(parse_type(kind)) for kind in spelt] == spelt


def test_nine_in_ten_kernels_are_listed_as_they_are():
    listed, kernels = read_list(), find_kernels()
    counts = {name: kernel.py_func.__code__.co_argcount for name, kernel in kernels.items()}
    missing = [name for name, count in counts.items() if count not in map(len, listed.get(name, []))]
    assert len(missing) < len(kernels) / 10, "run scripts/list_kernels.py"
    assert listed.keys() <= kernels.keys(), "run scripts/list_kernels.py"


def test_what_the_command_has_compiled_is_not_compiled_again(tmp_path):
    def run(code, folder):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / folder)}
        return subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, text=True, check=True)

    told = run(COMPILE, "prepared").stderr
    assert '"done": 2, "total": 2' in told and "1 of 2 parts could not be compiled" in told
    prepared, fresh = run(USE, "prepared"), run(USE, "fresh")
    assert prepared.stdout == fresh.stdout == "[0 1 0]\n"
    assert "Compiling" in fresh.stderr and "Compiling" not in prepared.stderr
