"""Run by PyTLidar's Python: models the given files and prints the seconds that its algorithm alone took."""

import sys
import time
from importlib import import_module
from unittest.mock import MagicMock

import PyTLidar


def seconds_to_model(path: str) -> float:
    points = PyTLidar.centre(PyTLidar.load_cloud(path))
    start = time.perf_counter()
    PyTLidar.run_qsm(points, PyTLidar.build_inputs(points, names=["tree"], savetxt=0, savepdf=0)[0])
    return time.perf_counter() - start


if __name__ == "__main__":
    # It draws charts even when told not to.
    vars(import_module("PyTLidar.TreeQSMSteps.tree_data")).update(plt=MagicMock(), PlottingUtils=MagicMock())
    seconds_to_model(sys.argv[1])  # Compiles its kernels.
    print(sum(map(seconds_to_model, sys.argv[1:])))
