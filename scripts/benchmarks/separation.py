"""`separate` on the largest simulated sapling, broadleaf and conifer, with start-up, reading and writing."""

import laspy

from benchmarks._bench import Bench


def run(bench: Bench) -> None:
    for name in ("leaves/sapling_2", "leaf_on/forked_1", "conifers/conifer_0"):
        cloud = bench.data / f"virtual/{name}.laz"
        timing = bench.arboris(f"arboris separate {name}", "separate", cloud, "-o", "separated.laz", stages=True)
        with laspy.open(cloud) as reader:
            millions = reader.header.point_count / 1e6
        bench.at_most("separation, s per million points", timing.stages["Separating"] / millions, 10)
