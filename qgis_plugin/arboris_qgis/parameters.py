"""A job's inputs, options and output as Processing parameters."""

from __future__ import annotations

from collections.abc import Iterator

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterPointCloudLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
    QgsProviderRegistry,
)

from .bridge.catalogue import Job, Option, Port, caption, file_filter, host_options


def reads_point_clouds() -> bool:
    """Whether this build of QGIS can show a LAS or LAZ file as a layer."""
    return bool({"pdal", "copc"} & set(QgsProviderRegistry.instance().providerList()))


def parameter_name(job: Job, described: Port | Option) -> str:
    if job.inputs and described is job.inputs[0]:
        return "INPUT"
    return "OUTPUT" if described is job.output else described.name.upper()


def fold_away(parameter: QgsProcessingParameterDefinition) -> QgsProcessingParameterDefinition:
    parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return parameter


def takes_layer(described: Port | Option) -> bool:
    """Whether it is a table or a GIS layer of the user's."""
    return described.kind == "file" and "shp" in described.extensions


def is_shown(option: Option, method: str) -> bool:
    """A wood method's settings are shown in that method's own algorithms. Scripts can give them to any."""
    return option.method in ("", method) and not (method and option.name == "method")


def declare_parameters(job: Job, method: str) -> Iterator[QgsProcessingParameterDefinition]:
    for port in job.inputs:
        yield from _inputs(parameter_name(job, port), port)
    # Before the options, some of which are further outputs: the dialog lists outputs in this order.
    if job.output:
        yield _destination("OUTPUT", job.output, job.output.required)
    for option in host_options(job):
        name = parameter_name(job, option)
        for parameter in _inputs(name, scans_port(option)) if is_scans(option) else [_option(name, option)]:
            parameter.setHelp(option.help)
            if not is_shown(option, method):
                parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagHidden)
            yield fold_away(parameter) if option.advanced and not (method and option.method == method) else parameter


def is_scans(option: Option) -> bool:
    return option.kind == "file" and option.many


def scans_port(option: Option) -> Port:
    return Port(kind="cloud", label=option.label, extensions=option.extensions, many=True, required=False)


def _layer_or_file(name: str, label: str, optional: bool) -> QgsProcessingParameterDefinition:
    return QgsProcessingParameterFeatureSource(name, label, [QgsProcessing.SourceType.TypeVector], optional=optional)


def _inputs(name: str, port: Port) -> Iterator[QgsProcessingParameterDefinition]:
    if takes_layer(port):
        yield _layer_or_file(name, port.label, not port.required)
        return
    as_layer = port.kind == "geopackage" or (port.kind == "cloud" and reads_point_clouds())
    behaviours = QgsProcessingParameterFile.Behavior
    behaviour = behaviours.Folder if port.kind == "folder" else behaviours.File
    yield QgsProcessingParameterFile(
        name, port.label, behaviour, optional=as_layer or port.many or not port.required, fileFilter=_filter(port)
    )
    if port.kind == "geopackage":
        yield QgsProcessingParameterVectorLayer(f"{name}_LAYER", "Or one of its layers", optional=True)
    elif as_layer:
        yield QgsProcessingParameterPointCloudLayer(f"{name}_LAYER", "Or a point cloud layer", optional=True)
    if port.many:
        files = QgsProcessing.SourceType.TypeFile
        yield QgsProcessingParameterMultipleLayers(f"{name}_FILES", "Several files at once", files, optional=True)


def _filter(described: Port | Option) -> str:
    return file_filter(described) + (";;All files (*.*)" if described.extensions else "")


def _destination(name: str, described: Port | Option, required: bool) -> QgsProcessingParameterDefinition:
    if described.kind == "folder":
        return QgsProcessingParameterFolderDestination(name, described.label, None, not required, required)
    # One filter for each ending: QGIS takes a temporary file's ending from the first.
    filters = ";;".join(f"{ending.upper()} files (*.{ending})" for ending in described.extensions)
    return QgsProcessingParameterFileDestination(name, described.label, filters, None, not required, required)


def _option(name: str, option: Option) -> QgsProcessingParameterDefinition:
    label, optional = caption(option), option.default is None
    if option.kind in ("number", "integer"):
        types = QgsProcessingParameterNumber.Type
        kind = types.Integer if option.kind == "integer" else types.Double
        number = QgsProcessingParameterNumber(name, label, kind, option.default, optional)
        if option.minimum is not None:
            number.setMinimum(option.minimum)
        if option.maximum is not None:
            number.setMaximum(option.maximum)
        return number
    if option.kind == "flag":
        return QgsProcessingParameterBoolean(name, label, bool(option.default))
    if option.kind == "choice":
        # By name and not by position, so that a saved model survives a new choice.
        return QgsProcessingParameterEnum(name, label, option.choices, False, option.default, optional, True)
    if option.kind == "crs":
        return QgsProcessingParameterCrs(name, label, option.default, optional)
    if takes_layer(option):
        return _layer_or_file(name, label, optional=True)
    if option.kind == "file":
        return QgsProcessingParameterFile(name, label, optional=True, fileFilter=_filter(option))
    if option.kind == "output":
        return _destination(name, option, required=False)
    return QgsProcessingParameterString(name, label, option.default, optional=True)
