"""The help text, `arboris compile`, and the first job after it."""

import sys

from benchmarks._bench import Bench


def run(bench: Bench) -> None:
    arboris = (sys.executable, "-m", "arboris")
    bench.at_most("seconds to the help", bench.process("arboris --help", *arboris, "--help", repeats=3).wall_s, 0.5)
    job = (*arboris, "inventory", bench.data / "real/plots/pine_plot.laz", "-o", "plot.gpkg", "--overwrite")
    empty = {"NUMBA_CACHE_DIR": str(bench.scratch / "kernels")}
    bench.process("arboris compile", *arboris, "compile", variables=empty)
    first, second = (bench.process(f"{turn} inventory", *job, variables=empty) for turn in ("first", "second"))
    bench.at_most("seconds of compiling in the first job", first.wall_s - second.wall_s, 3)
