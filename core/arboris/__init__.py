"""Laser scans of trees and forest plots to 3D models and a georeferenced inventory.

>>> import arboris
>>> result = arboris.inventory("plot.laz", "plot.gpkg")  # doctest: +SKIP

The names listed in ``__all__`` are the public interface; the subpackages are not.
"""

from typing import Any

from arboris._version import VERSION
from arboris.catalogue import JOBS as _JOBS
from arboris.errors import ArborisError, ArborisWarning, InputError

__version__ = VERSION
__all__ = ["ArborisError", "ArborisWarning", "Cloud", "InputError", *_JOBS]


def __getattr__(name: str) -> Any:
    """Import a job on first use, so that `arboris --help` does not wait for the numerical libraries."""
    if name in _JOBS:
        return _JOBS[name].load()
    if name == "Cloud":
        from arboris.clouds.cloud import Cloud

        return Cloud
    raise AttributeError(f"module 'arboris' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
