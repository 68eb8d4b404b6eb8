"""Running and timing a process."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from arboris.work import core_count


@dataclass(frozen=True)
class Timing:
    wall_s: float
    cpu_s: float
    peak_gb: float
    #: Seconds from each of a job's stages to the next.
    stages: dict[str, float] = field(default_factory=dict)
    output: str = ""


@contextmanager
def one_core() -> Iterator[None]:
    """The processes started meanwhile have a single core, however many threads they start."""
    if sys.platform != "linux":
        sys.exit("Only on Linux can the benchmark keep a process to one core.")
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@dataclass
class Bench:
    data: Path
    scratch: Path
    #: The peers that were named: `adtree` by its program, the others by their environment's Python.
    peers: dict[str, Path]
    short: int = 0

    def arboris(self, label: str, *words: object, repeats: int = 3, stages: bool = False) -> Timing:
        """The quickest of some runs of a command. With one run, its kernels must already be compiled."""
        command = [sys.executable, "-m", "arboris", *words, "--events", *["--overwrite"] * ("-o" in words)]
        timing = self.process(label, *command, repeats=repeats)
        for stage, seconds in timing.stages.items() if stages else ():
            print(f"    {stage:42}{seconds:8.2f} s")
        return timing

    def process(
        self, label: str, *command: object, repeats: int = 1, variables: Mapping[str, str] | None = None
    ) -> Timing:
        timing = min((self._time(command, variables or {}) for _ in range(repeats)), key=lambda t: t.wall_s)
        print(f"{label:46}{timing.wall_s:8.2f} s{timing.cpu_s:8.2f} CPU s{timing.peak_gb:7.2f} GB", flush=True)
        return timing

    def faster(self, peer: str, theirs_s: float, ours_s: float, target: float) -> None:
        cores = core_count()
        self.at_least(f"times faster than {peer} on {cores} core{'s' * (cores > 1)}", theirs_s / ours_s, target)

    def at_least(self, label: str, value: float, target: float) -> None:
        self._judge(f"{label} {value:.3g} (target at least {target:g})", value >= target)

    def at_most(self, label: str, value: float, target: float) -> None:
        self._judge(f"{label} {value:.3g} (target at most {target:g})", value <= target)

    def _judge(self, line: str, holds: bool) -> None:
        print("ok   " if holds else "SHORT", line, flush=True)
        self.short += not holds

    def _time(self, command: tuple[object, ...], variables: Mapping[str, str]) -> Timing:
        start, lines = time.perf_counter(), []
        began = {"Starting": start}
        process = subprocess.Popen(
            [str(word) for word in command],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            cwd=self.scratch,
            env=os.environ | dict(variables),
        )
        for line in process.stdout or ():
            lines.append(line)
            if line.startswith('{"event": "progress"'):
                began.setdefault(json.loads(line)["stage"], time.perf_counter())
        if sys.platform == "win32":
            sys.exit("The benchmark measures memory with wait4, which Windows lacks.")
        _, status, usage = os.wait4(process.pid, 0)
        end, process.returncode = time.perf_counter(), os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"{command[0]} failed:\n{''.join(lines[-20:])}")
        stages = {name: stop - began[name] for name, stop in zip(began, [*began.values(), end][1:], strict=True)}
        peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        return Timing(end - start, usage.ru_utime + usage.ru_stime, peak, stages, "".join(lines))
