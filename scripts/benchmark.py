"""Time Arboris beside its peers, as whole processes, one after the other.

    python scripts/benchmark.py DATA [CASE ...] [--sylva PYTHON] [--pytlidar PYTHON] [--3dfin PYTHON] [--adtree PROGRAM]

DATA is the folder of the acceptance scans. Each module of `benchmarks` with a `run(bench)` is a case. A peer is timed
only where it is named; give Sylva (`sylva-rs`), PyTLidar and 3DFin an environment each. Every ratio is on equal cores:
all that this process may use, or one each where the peer uses only one. Needs Linux, and an idle machine.
"""

import argparse
import importlib
import pkgutil
import sys
import tempfile
from pathlib import Path

import benchmarks
from benchmarks._bench import Bench


def main() -> int:
    cases = [module.name for module in pkgutil.iter_modules(benchmarks.__path__) if not module.name.startswith("_")]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("cases", nargs="*", help=f"{', '.join(cases)}; all by default")
    for peer in ("sylva", "pytlidar", "3dfin", "adtree"):
        parser.add_argument(f"--{peer}", type=Path)
    arguments = vars(parser.parse_args())
    data, chosen = arguments.pop("data"), arguments.pop("cases") or cases
    if unknown := set(chosen) - set(cases):
        parser.error(f"there is no case {min(unknown)}")
    short = 0
    for name in chosen:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {module.__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            bench = Bench(data.resolve(), Path(scratch), {k: v.absolute() for k, v in arguments.items() if v})
            module.run(bench)
            short += bench.short
    return int(short > 0)


if __name__ == "__main__":
    sys.exit(main())
