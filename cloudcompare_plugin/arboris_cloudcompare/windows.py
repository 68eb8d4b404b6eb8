"""Messages, questions and progress. No work is done in a slot: PyQt ends the host on an exception there."""

import pycc

from arboris.bridge.process import Listener

from . import ICON
from .qt import QtCore, QtGui, QtWidgets

_Button = QtWidgets.QDialogButtonBox.StandardButton


class Window(QtWidgets.QDialog):
    """Modal, so that the selected clouds cannot be changed or deleted while they are in use."""

    def __init__(self, title: str) -> None:
        tops = QtWidgets.QApplication.topLevelWidgets()
        super().__init__(next((top for top in tops if top.inherits("QMainWindow") and top.isVisible()), None))
        self.setWindowTitle(f"Arboris: {title}")
        self.setWindowIcon(QtGui.QIcon(ICON))
        self.setModal(True)
        self.setMinimumWidth(520)
        self.setLayout(QtWidgets.QVBoxLayout())

    def add_text(self, text: str) -> QtWidgets.QLabel:
        label = QtWidgets.QLabel(text)
        label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        label.setTextInteractionFlags(QtCore.Qt.TextInteractionFlag.TextSelectableByMouse)
        label.setWordWrap(True)
        self.layout().addWidget(label)
        return label

    def add_buttons(self, accept: str | None, cancel: bool = True) -> None:
        buttons = QtWidgets.QDialogButtonBox()
        if accept:
            buttons.addButton(_Button.Ok).setText(accept)
        if cancel:
            buttons.addButton(_Button.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.layout().addWidget(buttons)

    def ask(self) -> bool:
        """Show the window until it is answered. Its widgets can be read until events are next handled."""
        accepted = bool(self.exec())
        self.deleteLater()
        return accepted


class Progress(Window):
    """A context in which `listener` moves the bar, keeps the host's window drawn and hears Cancel."""

    def __init__(self, title: str) -> None:
        super().__init__(title)
        self.stage, self.bar = self.add_text("Starting"), QtWidgets.QProgressBar()
        self.layout().addWidget(self.bar)
        self.add_buttons(None)

    def __enter__(self) -> "Follower":
        self.show()
        return Follower(self)

    def __exit__(self, *_: object) -> None:
        self.hide()
        self.deleteLater()


class Follower(Listener):
    def __init__(self, window: Progress) -> None:
        self._window, self._cancelled = window, False
        self.warnings: list[str] = []
        window.rejected.connect(self._cancel)

    def progress(self, stage: str, percent: float) -> None:
        self._window.stage.setText(stage)
        self._window.bar.setValue(round(percent))
        QtWidgets.QApplication.processEvents()

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        pycc.ccLog.Warning(f"[Arboris] {message}")

    def log(self, line: str) -> None:
        pycc.ccLog.Print(f"[Arboris] {line}")

    def cancelled(self) -> bool:
        QtWidgets.QApplication.processEvents()
        return self._cancelled

    def _cancel(self) -> None:
        self._cancelled = True


def tell(title: str, text: str, details: str = "") -> None:
    """`details` are shown in a fixed font, unwrapped, as they may hold a table."""
    window = Window(title)
    window.add_text(text)
    if details:
        box = QtWidgets.QPlainTextEdit(details)
        box.setReadOnly(True)
        box.setFont(QtGui.QFontDatabase.systemFont(QtGui.QFontDatabase.SystemFont.FixedFont))
        box.setLineWrapMode(QtWidgets.QPlainTextEdit.LineWrapMode.NoWrap)
        window.layout().addWidget(box)
        window.resize(760, 380)
    window.add_buttons("OK", cancel=False)
    window.ask()


def confirm(title: str, text: str, accept: str) -> bool:
    window = Window(title)
    window.add_text(text)
    window.add_buttons(accept)
    return window.ask()
