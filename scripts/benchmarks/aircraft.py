"""`inventory` on aircraft data: 0.68 ha of steep forest at 13 points/m²."""

from benchmarks._bench import Bench

HECTARES = 0.68


def run(bench: Bench) -> None:
    cloud = bench.data / "real/airborne/chablais3.laz"
    ours = bench.arboris("arboris inventory", "inventory", cloud, "-o", "forest.gpkg", stages=True)
    bench.at_most("seconds for a hectare", ours.wall_s / HECTARES, 5)
