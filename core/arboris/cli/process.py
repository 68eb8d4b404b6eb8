"""Settings of the whole process, which the command may make and a library may not."""

import codecs
import ctypes
import gc
import logging
import os
import signal
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from arboris.catalogue import Job

#: Settings of the GNU C library's heap, by their numbers in its malloc.h.
_HEAP = {
    -1: 512 << 20,  # M_TRIM_THRESHOLD: so many free bytes are kept.
    -3: 32 << 20,  # M_MMAP_THRESHOLD: larger arrays stay out of it, where they raised a large tile's peak by half.
    -8: 1,  # M_ARENA_MAX: the threads share one heap.
}


def spell_for_any_code_page() -> None:
    """Piped output is in the system's code page, which may lack a character: m³ is then m3, and no error."""

    def nearest(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        plain = unicodedata.normalize("NFKD", error.object[error.start : error.end])
        return plain.encode("ascii", "ignore").decode() or "?", error.end

    codecs.register_error("nearest", nearest)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="nearest")


def prepare() -> None:
    # Trees already run side by side; a pool of threads under each only gets in the way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Importing makes many objects and no garbage, and searching them for it takes time.
    gc.set_threshold(100_000, 20, 100)
    _reuse_memory()


def _reuse_memory() -> None:
    """Linux otherwise takes back an array's memory, and clears it page by page for the next."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # Another C library.
            mallopt = ctypes.CDLL(None).mallopt
            for setting, value in _HEAP.items():
                mallopt(setting, value)


def leave(status: list[int]) -> None:
    """End the process with the status, if there is one by now, without taking every module and kernel apart first."""
    if status:
        with suppress(OSError, ValueError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status[0])


def load(job: Job) -> Callable[..., Any]:
    """Import a job's function. Our libraries would import these slow packages if they found them, so hide them."""
    hidden = [name for name in ("pandas", "geopandas", "requests", "yaml") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    # What is imported stays for good, so the collector need never look at it.
    gc.disable()
    try:
        return job.load()
    finally:
        gc.freeze()
        gc.enable()
        for name in hidden:
            del sys.modules[name]


@contextmanager
def notices(tell: Callable[[str], None]) -> Iterator[None]:
    """Pass on what the package logs, such as that it is compiling."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            tell(record.getMessage())

    logger, handler = logging.getLogger("arboris"), Handler()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
