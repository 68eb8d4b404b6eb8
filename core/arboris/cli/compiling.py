"""`arboris compile`: the one command that is no job. It spares the first job the wait for its kernels."""

from concurrent.futures import ProcessPoolExecutor, as_completed
from multiprocessing import get_context
from signal import SIG_IGN, SIGINT, signal

from arboris.errors import warn
from arboris.geometry.kernel_list import compile_kernel, read_list
from arboris.work import Progress, core_count

_STAGE = "Compiling for this computer"
#: Each process takes 0.3 GB, and more than these would only wait for the largest kernel.
_MOST_PROCESSES = 12


def compile_kernels(progress: Progress) -> None:
    """In processes, since numba compiles one kernel at a time in each. What is compiled already is only loaded."""
    kernels = read_list()
    progress(_STAGE, 0, len(kernels))
    # Ctrl-C reaches every process of a terminal, and only this one is to answer it.
    pool = ProcessPoolExecutor(min(core_count(), _MOST_PROCESSES), get_context("spawn"), signal, (SIGINT, SIG_IGN))
    failed = 0
    try:
        for done, future in enumerate(as_completed([pool.submit(compile_kernel, *one) for one in kernels.items()]), 1):
            failed += not future.result()
            progress(_STAGE, done, len(kernels))
    finally:
        pool.shutdown(cancel_futures=True)
    if failed:
        warn(f"{failed} of {len(kernels)} parts could not be compiled beforehand; the first job will take longer.")
