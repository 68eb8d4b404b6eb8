"""The `arboris` command: a thin shell over the catalogue's jobs."""

import atexit
import sys
import warnings
from collections.abc import Sequence

from arboris.catalogue import JOBS
from arboris.cli import process
from arboris.cli.parser import build_parser
from arboris.errors import ArborisWarning, InputError

FAULT, BAD_INPUT, CANCELLED = 1, 2, 130


def run() -> int:
    """`main` as the whole of a process."""
    status: list[int] = []
    atexit.register(process.leave, status)  # Registered first, it runs after what the libraries register.
    status.append(main())
    return status[0]


def main(words: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. A fault of ours ends in a traceback and status 1."""
    process.spell_for_any_code_page()
    words = sys.argv[1:] if words is None else words
    arguments = vars(build_parser(words).parse_args(words))
    job = JOBS.get(arguments.pop("job"))
    quiet, as_json = arguments.pop("quiet"), arguments.pop("json")
    if arguments.pop("events"):
        from arboris.cli.events import EventDisplay as Display
    else:
        from arboris.cli.terminal import TerminalDisplay as Display  # type: ignore[assignment]
    process.prepare()
    display = Display(quiet)
    try:
        with display, process.notices(display.tell), warnings.catch_warnings():
            warnings.simplefilter("always", ArborisWarning)
            warnings.showwarning = lambda message, *_, **__: display.warn(str(message))
            if job is None:
                from arboris.cli.compiling import compile_kernels

                compile_kernels(display.progress)
                return 0
            ports = [arguments.pop(port.name) for port in (*job.inputs, job.output) if port]
            result = process.load(job)(*ports, progress=display.progress, **arguments)
    except InputError as error:
        display.fail(str(error))
        return BAD_INPUT
    except MemoryError:
        display.fail("Out of memory; use fewer --workers, or give inventory a smaller --tile-size.")
        return FAULT
    except KeyboardInterrupt:
        display.fail("Cancelled.")
        return CANCELLED
    if as_json:
        sys.stdout.write(result.summary().to_json() + "\n")
    else:
        display.show(result.summary())
    return 0
