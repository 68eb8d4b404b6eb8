"""Start as CloudCompare does: import a folder of plugins, and put their actions in a menu of the main window."""

import importlib
import sys
from pathlib import Path

import pycc
from PyQt5.QtWidgets import QApplication, QMainWindow

application, window = QApplication([]), QMainWindow()
sys.path.append(sys.argv[1])
for entry in sorted(Path(sys.argv[1]).iterdir()):
    importlib.import_module(entry.stem)
for plugin in pycc.PythonPluginInterface.__subclasses__():
    menu = window.menuBar().addMenu(plugin.__name__)
    for action in plugin().getActions():
        menu.addAction(action.name).triggered.connect(lambda _, target=action.target: target())
window.show()
sys.exit(application.exec())
