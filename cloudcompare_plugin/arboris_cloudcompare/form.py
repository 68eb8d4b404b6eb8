"""The dialog of a task's files and options, generated from their declarations."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from arboris.bridge.catalogue import Option, Port, caption, file_filter

from .qt import QtWidgets
from .tasks import Task
from .windows import Window

_AUTOMATIC = "automatic"


class Form(Window):
    """Numbers are typed as text and checked by the core, so that none is silently rounded or clipped."""

    def __init__(self, task: Task, subject: str, values: dict[str, Any]) -> None:
        super().__init__(task.title)
        self._task = task
        self._readers: dict[str, Callable[[], Any]] = {}
        self.add_text(task.help)
        if subject:
            self.add_text(subject)
        main, advanced = QtWidgets.QFormLayout(), QtWidgets.QFormLayout()
        for item in task.questions():
            is_option = hasattr(item, "flag")
            # CloudCompare does not tell a cloud's CRS, and an inventory is of little use without one.
            folded = is_option and item.advanced and not (item.kind == "crs" and task.scene_output)
            widget = self._widget(item, values.get(item.name, getattr(item, "default", None)))
            widget.setToolTip(f"<p>{item.help.replace('<', '&lt;')}</p>" if is_option else "")
            (advanced if folded else main).addRow(caption(item) if is_option else item.label, widget)
        self.layout().addLayout(main)
        if advanced.rowCount():
            self._add_folded(advanced)
        self.layout().addStretch()
        self.add_buttons("Run")

    def values(self) -> dict[str, Any]:
        """By name, with None for what is left empty."""
        return {name: read() for name, read in self._readers.items()}

    def _widget(self, item: Port | Option, value: Any) -> Any:
        if item.kind == "flag":
            widget = QtWidgets.QCheckBox()
            widget.setChecked(bool(value))
            self._readers[item.name] = widget.isChecked
        elif item.kind == "choice":
            widget = QtWidgets.QComboBox()
            widget.addItems([_AUTOMATIC] * (item.default is None) + item.choices)
            widget.setCurrentText(value or _AUTOMATIC)
            self._readers[item.name] = lambda: widget.currentText() if widget.currentText() in item.choices else None
        else:
            widget = QtWidgets.QLineEdit("" if value is None else str(value))
            self._readers[item.name] = lambda: widget.text().strip() or None
        widget.setObjectName(item.name)
        if item.kind == "crs":
            widget.setPlaceholderText("such as EPSG:32633")
        return self._with_browser(item, widget) if is_path(item) else widget

    def _with_browser(self, item: Port | Option, line: Any) -> Any:
        if item is self._task.scene_output or not getattr(item, "required", False):
            line.setPlaceholderText("optional")
        row, button = QtWidgets.QWidget(), QtWidgets.QToolButton()
        button.setText("…")
        button.clicked.connect(lambda *_: line.setText(self._browse(item, line.text()) or line.text()))
        layout = QtWidgets.QHBoxLayout(row)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(line)
        layout.addWidget(button)
        return row

    def _browse(self, item: Port | Option, start: str) -> str:
        dialogs = QtWidgets.QFileDialog
        if item.kind == "folder":
            return dialogs.getExistingDirectory(self, item.label, start)
        if item is self._task.job.output or item.kind == "output":
            # The question about overwriting comes with Run, for typed names too.
            unasked = dialogs.Option.DontConfirmOverwrite
            path = dialogs.getSaveFileName(self, item.label, start, file_filter(item), options=unasked)[0]
            return f"{path}.{item.extensions[0]}" if path and item.extensions and not Path(path).suffix else path
        return dialogs.getOpenFileName(self, item.label, start, f"{file_filter(item)};;All files (*)")[0]

    def _add_folded(self, rows: Any) -> None:
        switch, area, content = (
            QtWidgets.QCheckBox("Show advanced options"),
            QtWidgets.QScrollArea(),
            QtWidgets.QWidget(),
        )
        content.setLayout(rows)
        area.setWidget(content)
        area.setWidgetResizable(True)
        area.hide()
        switch.toggled.connect(lambda shown: (area.setVisible(shown), self.layout().activate(), self.adjustSize()))
        self.layout().addWidget(switch)
        self.layout().addWidget(area, 1)


def is_path(item: Port | Option) -> bool:
    return item.kind in ("cloud", "geopackage", "file", "folder", "output")
