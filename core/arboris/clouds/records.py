"""What a reader finds in a file, before units and CRS are applied."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from arboris.arrays import Floats
from arboris.clouds.attributes import Attributes
from arboris.errors import InputError

#: Points decoded at a time: enough of LAZ's 50,000-point chunks for every core, and little memory.
CHUNK_POINTS = 1_000_000


@dataclass(frozen=True)
class Declared:
    """What a file says about its coordinates, which need not agree."""

    #: Well-known text, or a code.
    crs: str | None = None
    #: GeoTIFF keys by number.
    geokeys: dict[int, float] = field(default_factory=dict)
    #: Metres in a unit of x and y, and of z, where headings name them.
    units: tuple[float | None, float | None] = (None, None)


@dataclass(frozen=True)
class Chunk:
    """Some of a file's points, as (n, 3) float64 in its own units, scan poses applied. Rows may be NaN."""

    xyz: Floats
    attributes: Attributes = field(default_factory=dict)
    #: Which of the file's scans they belong to, from 0.
    scan: int = 0
    #: What the reader found odd, each a clause that follows the file's name.
    oddities: tuple[str, ...] = ()


@dataclass(frozen=True)
class ScanFile:
    """What a file's header tells, and the way to its points."""

    format: str
    #: Yields the points in order, with at least those of the named attributes that the file has; None asks for all.
    read: Callable[[Collection[str] | None], Iterator[Chunk]]
    declared: Declared = field(default_factory=Declared)
    #: The rows that the header promises, where it does.
    count: int | None = None
    #: The attributes of a LAS or LAZ file, each of which takes time to decode; None for any other file.
    las_fields: tuple[str, ...] | None = None


class Unreadable(Exception):
    """A reader's refusal: the cause and the remedy, as a clause that follows the file's name."""


class NoPoints(Unreadable):
    def __init__(self) -> None:
        super().__init__("the file holds no points; export it again")


def cut_off(promised: int, held: int | None = None) -> Unreadable:
    holds = "fewer" if held is None else f"only {max(held, 0):,}"
    return Unreadable(
        f"the file is cut off or damaged: its header promises {promised:,} points but it holds {holds}; "
        "copy or export it again"
    )


def damaged(kind: str, cause: object) -> Unreadable:
    words = " ".join(str(cause).split())[:120].rstrip(".")
    return Unreadable(f"the file is cut off, damaged or not {kind} ({words}); copy or export it again")


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Turn a reader's refusal, or the system's, into an InputError that names the file."""
    try:
        yield
    except Unreadable as cause:
        raise InputError(f"{source}: {cause}.") from cause
    except FileNotFoundError as error:
        raise InputError(f"{source}: there is no such file; check its name and folder.") from error
    except OSError as error:
        raise InputError(
            f"{source}: cannot be read ({error.strerror or error}); check the file and its rights."
        ) from error
