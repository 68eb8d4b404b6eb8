"""What a reader finds in a file, before units and CRS are applied."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from arboris.arrays import Floats
from arboris.clouds.attributes import Attributes
from arboris.errors import InputError


@dataclass(frozen=True)
class Declared:
    """What a file says about its coordinates, which need not agree."""

    #: Well-known text.
    wkt: str | None = None
    #: GeoTIFF keys by number.
    geokeys: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Records:
    """A file's points as (n, 3) float64 in its own units, scan poses applied. Rows may be NaN."""

    xyz: Floats
    format: str
    attributes: Attributes = field(default_factory=dict)
    declared: Declared = field(default_factory=Declared)
    scans: int = 1
    #: What the reader found odd, each a clause that follows the file's name.
    oddities: tuple[str, ...] = ()


class Unreadable(Exception):
    """A reader's refusal: the cause and the remedy, as a clause that follows the file's name."""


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
