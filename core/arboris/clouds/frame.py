"""The tie between local metres and a file's own coordinates."""

from dataclasses import dataclass

from arboris.arrays import Floats


@dataclass(frozen=True)
class Frame:
    """Ties local metres to a file's own coordinates."""

    origin: Floats
    #: Well-known text, or None where the CRS is unknown.
    crs: str | None = None

    def to_map(self, local: Floats) -> Floats:
        """The file's coordinates of (n, 3) local points."""
        return local + self.origin

    def to_local(self, mapped: Floats) -> Floats:
        """Local metres of (n, 3) points in the file's coordinates."""
        return mapped - self.origin
