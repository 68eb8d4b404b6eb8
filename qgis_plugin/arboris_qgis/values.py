"""The values of an algorithm's parameters, as the core takes them."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsWkbTypes,
)

from .bridge.catalogue import Job, Option, Port, host_options
from .open_files import file_of
from .parameters import is_scans, parameter_name, scans_port, takes_layer


def names_file(value: object) -> bool:
    return isinstance(value, str) and os.path.isfile(value)  # noqa: PTH113 (a layer's source may be too long for Path)


def read_values(
    algorithm: QgsProcessingAlgorithm, job: Job, parameters: dict[str, Any], context: QgsProcessingContext
) -> dict[str, Any]:
    """The values by their names in the core, with None for what was left unset."""
    given = _Passed(algorithm, parameters, context)
    values: dict[str, Any] = {port.name: given.inputs(parameter_name(job, port), port) for port in job.inputs}
    if job.output:
        values[job.output.name] = given.destination("OUTPUT")
    values.update({option.name: given.option(parameter_name(job, option), option) for option in host_options(job)})
    return values


class _Passed:
    """What the user, a batch row or a model has passed to an algorithm."""

    def __init__(
        self, algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> None:
        self._algorithm, self._parameters, self._context = algorithm, parameters, context

    def inputs(self, name: str, port: Port) -> list[str]:
        paths = [self._table_file(name, is_input=True) if takes_layer(port) else self._as("File", name)]
        if self._has(f"{name}_LAYER"):
            paths.append((self._package_file if port.kind == "geopackage" else self._cloud_file)(f"{name}_LAYER"))
        if self._has(f"{name}_FILES"):
            paths.extend(self._as("FileList", f"{name}_FILES"))
        if port.kind == "geopackage":  # A layer stands for its package.
            paths = [path.partition("|layername=")[0] for path in paths]
        # The same file twice would count its trees twice.
        paths = list(dict.fromkeys(str(Path(path).absolute()) for path in paths if path))
        if port.required and not paths:
            raise QgsProcessingException(f"Nothing is chosen for “{port.label}”; choose a file.")
        if len(paths) > 1 and not port.many:
            raise QgsProcessingException(f"Both a file and a layer are chosen for “{port.label}”; clear one.")
        return paths

    def destination(self, name: str) -> str | None:
        path = self._as("FileOutput", name)
        return str(Path(path).absolute()) if path else None

    def option(self, name: str, option: Option) -> Any:
        if is_scans(option):
            return self.inputs(name, scans_port(option)) or None
        if not self._has(name):
            return None
        if option.kind == "output":
            return self.destination(name)
        if option.kind == "file":
            return str(Path(self._table_file(name) if takes_layer(option) else self._as("File", name)).absolute())
        if option.kind == "crs":
            return self._crs(name)
        # Numbers and choices go on as text, for the core to check: QGIS would swap a wrong one for the default.
        return self._as("Boolean" if option.kind == "flag" else "String", name)

    def _has(self, name: str) -> bool:
        value = self._parameters.get(name)
        unset = value is None or (hasattr(value, "isNull") and value.isNull()) or value in ("", [])
        return not unset and self._algorithm.parameterDefinition(name) is not None

    def _as(self, kind: str, name: str) -> Any:
        return getattr(self._algorithm, f"parameterAs{kind}")(self._parameters, name, self._context)

    def _crs(self, name: str) -> str | None:
        crs = self._as("Crs", name)
        if not crs.isValid():
            value = self._parameters[name]
            return value if isinstance(value, str) else None
        if crs.authid().startswith("EPSG:"):
            return crs.authid()
        return crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED)

    def _table_file(self, name: str, is_input: bool = False) -> str:
        """A file goes on as it is, since the core reads a crew's sheet better than QGIS. A layer is saved as it is now.

        Where an input may be another inventory, its layer `stems` stands for it.
        """
        if not self._has(name):
            return ""
        if names_file(value := self._parameters[name]):
            return value
        layer = self._as("VectorLayer", name)
        if is_input and layer is not None and layer.source().endswith(".gpkg|layername=stems"):
            return file_of(layer)
        source = self._as("Source", name)
        if source is None:
            raise QgsProcessingException(f"{value} is neither a file nor a layer; choose one.")
        ending = "csv" if source.wkbType() == QgsWkbTypes.Type.NoGeometry else "gpkg"
        as_it_is = ["csv"] if layer is not None and ending == "csv" and not layer.isModified() else []
        return self._algorithm.parameterAsCompatibleSourceLayerPath(
            self._parameters, name, self._context, as_it_is, ending, QgsProcessingFeedback()
        )

    def _package_file(self, name: str) -> str:
        layer = self._as("VectorLayer", name)
        if layer is None:
            raise QgsProcessingException(f"{self._parameters[name]} is not a layer; choose the inventory's file.")
        return file_of(layer)

    def _cloud_file(self, name: str) -> str:
        layer = self._as("PointCloudLayer", name)
        if layer is None:
            raise QgsProcessingException(f"{self._parameters[name]} is not a point cloud layer; choose its file.")
        path = Path(layer.source())
        if path.suffix.lower() not in (".las", ".laz") or not path.is_file():
            raise QgsProcessingException(
                f"The layer {layer.name()} is not a LAS or LAZ file on this computer; export it as one first."
            )
        if getattr(layer, "subsetString", str)():
            raise QgsProcessingException(
                f"The layer {layer.name()} has a filter, but Arboris would read its whole file; "
                "clear the filter, or export the filtered points first."
            )
        return str(path)
