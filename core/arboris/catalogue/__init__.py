"""The jobs that Arboris offers: each public module here declares one as `JOB`.

Nothing here imports a numerical library, so that help texts and the hosts' dialogs come up at once.
"""

import importlib
import pkgutil
from collections.abc import Iterator, Mapping

from arboris.catalogue._job import Job, method_of

__all__ = ["FAMILIES", "JOBS", "Job", "method_of"]

#: The title of each first word that commands of two words share.
FAMILIES = {"light": "Simulate light in the canopy"}


class _Jobs(Mapping[str, Job]):
    """A job is declared when it is first asked for. Declaring all would add a twentieth of a second to each command."""

    _names = tuple(module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_"))

    def __getitem__(self, name: str) -> Job:
        if name not in self._names:
            raise KeyError(name)
        return importlib.import_module(f"{__name__}.{name}").JOB

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


JOBS: Mapping[str, Job] = _Jobs()
