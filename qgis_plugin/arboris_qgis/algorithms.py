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
)
from qgis.PyQt.QtGui import QIcon

from . import bundle, results
from .bridge.catalogue import Job, caption, host_options, written_paths
from .bridge.core import PYTHON_VARIABLE
from .bridge.install import install_core
from .bridge.process import Cancelled, CoreError, Listener
from .parameters import declare_parameters, read_values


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
    def __init__(self, job: Job) -> None:
        super().__init__()
        self._job = job
        self._values: dict[str, Any] = {}
        self._refusal = ""

    def createInstance(self) -> JobAlgorithm:
        return JobAlgorithm(self._job)

    def name(self) -> str:
        return self._job.name

    def displayName(self) -> str:
        return self._job.title

    def tags(self) -> list[str]:
        return ["tree", "forest", "lidar", "laser", "point cloud", "qsm", self._job.name]

    def shortDescription(self) -> str:
        return self._job.help

    def shortHelpString(self) -> str:
        options = sorted(host_options(self._job), key=lambda option: option.advanced)
        entries = (f"<b>{escape(caption(option))}</b>: {escape(option.help)}" for option in options)
        return "\n".join([escape(self._job.help), *entries])

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for parameter in declare_parameters(self._job):
            self.addParameter(parameter)
        results.declare_outputs(self, self._job)

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        """Layers and the project may be touched here only: the rest runs on another thread."""
        try:
            self._values = read_values(self, self._job, parameters, context)
            results.refuse_open_files(written_paths(self._job, self._values), context.project())
        except QgsProcessingException as error:
            # Raised from here, it would reach a script without its message.
            self._refusal = str(error)
        return True

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        if self._refusal:
            raise QgsProcessingException(self._refusal)
        with _following(feedback) as listener:
            summary = bundle.core(listener).run(self._job, self._values, listener)
        # The log is HTML, in which plain spaces would not keep the table's columns apart.
        feedback.pushConsoleInfo(re.sub("  +", lambda gap: "\N{NO-BREAK SPACE}" * len(gap[0]), summary))
        outputs = results.collect_outputs(self._job, self._values, summary)
        if self.parameterAsBoolean(parameters, results.LOAD, context):
            results.load_on_completion(self._job, outputs, context)
        return outputs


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
