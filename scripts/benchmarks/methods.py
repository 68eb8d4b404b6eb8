"""Each wood method on the eight leafless trees, and `adtree` beside the AdTree program."""

import laspy
import numpy as np

from benchmarks._bench import Bench


def run(bench: Bench) -> None:
    clouds = sorted(bench.data.glob("virtual/leaf_off/*.laz"))
    timings = {
        name: bench.arboris(f"arboris model --method {name}", "model", *clouds, "-o", "trees.gpkg", "--method", name)
        for name in ("fitted", "adtree", "colonization", "levelsets")
    }
    if program := bench.peers.get("adtree"):
        inputs, outputs = bench.scratch / "xyz", bench.scratch / "adtree"
        inputs.mkdir()
        outputs.mkdir()
        for cloud in clouds:
            xyz = laspy.read(cloud).xyz
            np.savetxt(inputs / f"{cloud.stem}.xyz", xyz - xyz.min(axis=0), "%.4f")
        # That program's exit status is 1 when it succeeds.
        theirs = bench.process("AdTree", "sh", "-c", '"$@"; test $? = 1', "sh", program, inputs, outputs)
        bench.at_least("trees that AdTree modelled", len(list(outputs.glob("*_branches.obj"))), len(clouds))
        bench.at_least("times faster than AdTree, by CPU time", theirs.cpu_s / timings["adtree"].cpu_s, 2)
