"""What the plugin carries, and the core that it runs."""

from __future__ import annotations

from pathlib import Path

from processing.core.ProcessingConfig import ProcessingConfig

from .bridge.catalogue import load_catalogue
from .bridge.core import Core, find_core
from .bridge.install import home_folder, installed_python
from .bridge.process import Listener

FOLDER = Path(__file__).parent
ICON = str(FOLDER / "icon.svg")
CATALOGUE = load_catalogue((FOLDER / "catalogue.json").read_text(encoding="utf-8"))
WHEEL = FOLDER / f"arboris-{CATALOGUE.version}-py3-none-any.whl"
HOME = home_folder("qgis")
PYTHON_SETTING = "ARBORIS_PYTHON"

_REMEDY = "choose Plugins › Arboris › Set up Arboris (the algorithm arboris:setup)"


def python_setting() -> str:
    return str(ProcessingConfig.getSetting(PYTHON_SETTING) or "").strip()


def core(listener: Listener) -> Core:
    return find_core(CATALOGUE.version, python_setting(), installed_python(HOME), _REMEDY, listener)
