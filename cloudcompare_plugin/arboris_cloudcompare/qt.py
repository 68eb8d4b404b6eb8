"""The host's own Qt. Any other binding has no application object, and would abort on its first widget."""

from contextlib import suppress
from importlib import import_module
from typing import Any


def _find_binding() -> str:
    for name in ("PyQt5", "PySide6", "PyQt6"):
        with suppress(ImportError):
            if import_module(f"{name}.QtWidgets").QApplication.instance() is not None:
                return name
    raise ImportError(
        "CloudCompare's Python has no binding for the Qt that it runs on. Install PyQt5 there for a Qt5 build such as "
        "2.13, or PySide6 for a Qt6 build."
    )


_BINDING = _find_binding()
QtCore: Any = import_module(f"{_BINDING}.QtCore")
QtGui: Any = import_module(f"{_BINDING}.QtGui")
QtWidgets: Any = import_module(f"{_BINDING}.QtWidgets")
