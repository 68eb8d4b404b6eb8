"""One algorithm for each job of the catalogue, and the one that installs the core."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputString,
    QgsProject,
)
from qgis.PyQt.QtCore import QThread
from qgis.PyQt.QtGui import QIcon

from . import bundle, results
from .bridge.catalogue import Job, caption, host_options, written_paths
from .bridge.core import PYTHON_VARIABLE
from .bridge.install import install_core
from .bridge.process import Cancelled, CoreError, Listener
from .open_files import layers_of, refuse_open, refuse_unsaved, reload_layers, same_file, update_copy, working_copy
from .parameters import declare_parameters, is_shown
from .values import names_file, read_values


class _Feedback(Listener):
    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback, self._stage = feedback, ""

    def progress(self, stage: str, percent: float) -> None:
        if stage != self._stage:
            self._stage = stage
            self._feedback.setProgressText(stage)
        self._feedback.setProgress(percent)

    def warn(self, message: str) -> None:
        self._feedback.pushWarning(message)

    def log(self, line: str) -> None:
        self._feedback.pushConsoleInfo(line)

    def cancelled(self) -> bool:
        return self._feedback.isCanceled()


@contextmanager
def _following(feedback: QgsProcessingFeedback) -> Iterator[Listener]:
    """Processing shows its own exception as a plain message, and any other as a traceback."""
    try:
        yield _Feedback(feedback)
    except Cancelled:
        # Returning instead would let a script or a model go on as if the output existed.
        raise QgsProcessingException("Cancelled.") from None
    except CoreError as error:
        raise QgsProcessingException(str(error)) from None


class _Algorithm(QgsProcessingAlgorithm):
    def icon(self) -> QIcon:
        return QIcon(bundle.ICON)

    def svgIconPath(self) -> str:
        return bundle.ICON


class JobAlgorithm(_Algorithm):
    """A job; or with a `method`, that job with one of the published wood methods and its settings."""

    def __init__(self, job: Job, method: str = "") -> None:
        super().__init__()
        self._job, self._method = job, method
        #: The inventory that is updated while it is open in the project, if there is one.
        self._open_file = ""
        self._values: dict[str, Any] = {}
        self._refusal = ""

    def createInstance(self) -> JobAlgorithm:
        return JobAlgorithm(self._job, self._method)

    def name(self) -> str:
        return f"{self._job.name}_{self._method}" if self._method else self._job.name

    def displayName(self) -> str:
        return (
            f"{self._job.title} with {dict(bundle.CATALOGUE.methods)[self._method]}"
            if self._method
            else self._job.title
        )

    def group(self) -> str:
        return "Published wood methods" if self._method else ""

    def groupId(self) -> str:
        return "methods" if self._method else ""

    def tags(self) -> list[str]:
        return ["tree", "forest", "lidar", "laser", "point cloud", "qsm", self._job.name]

    def shortDescription(self) -> str:
        return self._job.help

    def shortHelpString(self) -> str:
        options = [option for option in host_options(self._job) if is_shown(option, self._method)]
        entries = (f"<b>{escape(caption(option))}</b>: {escape(option.help)}" for option in options)
        return "\n".join([escape(self._job.help), *entries])

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for parameter in declare_parameters(self._job, self._method):
            self.addParameter(parameter)
        results.declare_outputs(self, self._job)

    def checkParameterValues(self, parameters: dict[str, Any], context: QgsProcessingContext) -> tuple[bool, str]:
        """Where a layer is asked for, any file will do: QGIS cannot open every table that the core reads."""
        for parameter in self.parameterDefinitions():
            value = parameters.get(parameter.name())
            if not (parameter.type() == "source" and names_file(value)) and not parameter.checkValueIsAcceptable(
                value, context
            ):
                return False, f"Incorrect parameter value for {parameter.name()}"
        return True, ""

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Layers and the project may be touched here only: the rest runs on another thread."""
        try:
            self._values = read_values(self, self._job, parameters, context)
            if self._method:
                self._values["method"] = self._method
            self._check_open_files(context.project())
        except (QgsProcessingException, CoreError) as error:
            # Raised from here, it would reach a script without its message.
            self._refusal = str(error)
        return True

    def _check_open_files(self, project: QgsProject | None) -> None:
        packages = [path for port in self._job.inputs if port.kind == "geopackage" for path in self._values[port.name]]
        for path in packages:
            refuse_unsaved(path, project)
        written = written_paths(self._job, self._values)
        if self._job.name == "update" and same_file(packages[0], written[0]) and layers_of(packages[0], project):
            self._open_file = written.pop(0)
        refuse_open(written, project)

    def _run(self, listener: Listener) -> str:
        if self._open_file:
            with working_copy(self._open_file) as copy:
                return update_copy(copy, self._open_file, self._values, listener)
        return bundle.core(listener).run(self._job, self._values, listener)

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        if self._refusal:
            raise QgsProcessingException(self._refusal)
        with _following(feedback) as listener:
            summary = self._run(listener)
        # The log is HTML, in which plain spaces would not keep the table's columns apart.
        feedback.pushConsoleInfo(re.sub("  +", lambda gap: "\N{NO-BREAK SPACE}" * len(gap[0]), summary))
        outputs = results.collect_outputs(self._job, self._values)
        if self.parameterAsBoolean(parameters, results.LOAD, context) and not self._open_file:
            results.load_on_completion(self._job, outputs, self._values.get("clouds", []), context)
        # The dialog ends its log with every output, and would garble the table there.
        return outputs if feedback.inherits("QgsProcessingAlgorithmDialogFeedback") else {**outputs, "SUMMARY": summary}

    def postProcessAlgorithm(self, context: QgsProcessingContext, feedback: QgsProcessingFeedback) -> dict[str, Any]:
        if self._open_file and QThread.currentThread() == context.project().thread():
            reload_layers(self._open_file, context.project())
        return {}


class SetupAlgorithm(_Algorithm):
    def createInstance(self) -> SetupAlgorithm:
        return SetupAlgorithm()

    def name(self) -> str:
        return "setup"

    def displayName(self) -> str:
        return "Set up Arboris"

    def shortHelpString(self) -> str:
        return (
            "Installs the Arboris core, which does the work, in a Python environment of its own. QGIS is not changed.\n"
            "This is needed once for each version of the plugin. It takes a few minutes, an internet connection and "
            f"up to 2 GB in {escape(str(bundle.HOME))}."
        )

    def flags(self) -> Any:
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagHideFromModeler

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        self.addOutput(QgsProcessingOutputString("PYTHON", "Python of the core"))

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        with _following(feedback) as listener:
            python = install_core(bundle.WHEEL, bundle.HOME, listener)
        feedback.pushInfo("Arboris is ready. Its tools are in the Plugins menu and in the Processing Toolbox.")
        if os.environ.get(PYTHON_VARIABLE):
            feedback.pushWarning(f"The new core will not be used while the variable {PYTHON_VARIABLE} is set.")
        elif bundle.python_setting():
            feedback.pushWarning("The new core will not be used while the Arboris settings name another Python.")
        return {"PYTHON": python}
