"""The core that the plugin runs: finding it, and the dialog that sets it up."""

from importlib.util import find_spec

from arboris.bridge.core import PYTHON_VARIABLE, Core, find_core
from arboris.bridge.install import home_folder, host_pythons, install_core, installed_python
from arboris.bridge.process import Listener

from . import WHEEL
from .qt import QtCore, QtWidgets
from .tasks import CATALOGUE
from .windows import Progress, Window, tell

_HOME = home_folder("cloudcompare")
_TITLE = "Set up Arboris"


def core(listener: Listener) -> Core:
    # Where pip has installed the plugin, the core and its libraries lie beside it.
    beside = host_pythons() if WHEEL is None and find_spec("numba") else []
    fallback = next(iter(beside), None) or installed_python(_HOME)
    setting = _settings().value("python", "")
    return find_core(CATALOGUE.version, setting, fallback, f"choose {_TITLE} in the Arboris menu", listener)


def set_up() -> None:
    window, python = Window(_TITLE), QtWidgets.QLineEdit(_settings().value("python", ""))
    python.setObjectName("python")
    if WHEEL:
        window.add_text(
            "Installs the Arboris core, which does the work, in a Python environment of its own. It takes a few "
            f"minutes, an internet connection and up to 2 GB in {_HOME}."
        )
    window.add_text(
        f"To use a Python that already has Arboris {CATALOGUE.version}, name its program here. "
        f"The variable {PYTHON_VARIABLE}, where set, comes first."
    )
    window.layout().addWidget(python)
    window.add_buttons("Set up")
    if not window.ask():
        return
    _settings().setValue("python", named := python.text().strip())
    with Progress(_TITLE) as listener:
        if WHEEL and not named:
            install_core(WHEEL, _HOME, listener)
        found = core(listener)
    tell(_TITLE, f"Arboris is ready. It runs in {found.python}.", "\n".join(listener.warnings))


def _settings() -> QtCore.QSettings:
    return QtCore.QSettings("Arboris", "CloudCompare")
