"""`inventory` on aircraft data: 0.68 ha of steep forest at 13 points/m², and a full tile of its copies."""

from benchmarks._bench import Bench
from benchmarks.size import write_mosaic

HECTARES = 0.68


def run(bench: Bench) -> None:
    cloud = bench.data / "real/airborne/chablais3.laz"
    ours = bench.arboris("arboris inventory", "inventory", cloud, "-o", "forest.gpkg", stages=True)
    bench.at_most("seconds for a hectare, with the start", ours.wall_s / HECTARES, 5)
    # No two of these points share a cell, so no tile needs more memory.
    count = write_mosaic(cloud, 12, 9, survey := bench.scratch / "survey.laz")
    label = f"{108 * HECTARES:.0f} ha, {count / 1e6:.1f} million points"
    tile = bench.arboris(label, "inventory", survey, "-o", "forest.gpkg", repeats=1, stages=True)
    bench.at_most("seconds for a hectare", tile.wall_s / (108 * HECTARES), 5)
    bench.at_most("GB", tile.peak_gb, 4)
