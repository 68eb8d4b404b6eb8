"""The steps of docs/guide/tutorial.md, with a picture of each. `draw_tutorial.py` runs this inside QGIS."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import processing
from qgis.core import QgsProject
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QDockWidget, QTableView, QToolBar
from qgis.utils import iface, plugins

FOLDER = Path(os.environ["ARBORIS_TUTORIAL"])
TAPED_DBH = "27.6"
#: Seconds to wait for one step, and milliseconds for the map to be drawn.
PATIENCE, DRAWING = 900, 1500


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        QTest.qWait(200)


def photograph(widget: Any, name: str) -> None:
    QTest.qWait(DRAWING)
    widget.grab().save(f"{name}.png")


def layer(name: str) -> Any:
    return next(iter(QgsProject.instance().mapLayersByName(f"practice {name}")), None)


def make_inventory() -> None:
    values = {"INPUT": "practice.laz", "BOUNDARY": "centre.csv", "PLOT_RADIUS": 8.92, "SPECIES": "Fagus sylvatica"}
    dialog = processing.createAlgorithmDialog("arboris:inventory", values | {"OUTPUT": str(FOLDER / "practice.gpkg")})
    dialog.show()
    dialog.resize(900, 520)
    photograph(dialog, "dialog")
    dialog.runAlgorithm()
    wait_until(lambda: layer("stems"))
    dialog.close()


def check_and_correct() -> None:
    dock = plugins["arboris_qgis"].check_trees()
    wait_until(lambda: not dock.tasks)
    iface.mapCanvas().setExtent(layer("crowns").extent().buffered(1))
    iface.mapCanvas().refresh()
    iface.messageBar().clearWidgets()
    dock.panel.scan.setFilePath("practice.laz")  # The scratch folder's name would only distract.
    photograph(iface.mainWindow(), "check")
    QTest.keyClicks(dock.panel.typed["dbh_cm"], TAPED_DBH)
    QTest.keyClick(dock.panel.typed["dbh_cm"], Qt.Key.Key_Return)
    for button in (dock.panel.accept, dock.panel.apply):
        QTest.mouseClick(button, Qt.MouseButton.LeftButton)
    wait_until(lambda: not dock.tasks)
    photograph(dock, "correct")


def show_stand_table() -> None:
    table = iface.showAttributeTable(layer("stand_table"))
    table.findChild(QTableView).resizeColumnsToContents()
    table.resize(1230, 200)
    photograph(table, "stand-table")
    table.close()


def follow() -> None:
    try:
        window = iface.mainWindow()
        for part in [*window.findChildren(QToolBar), *window.findChildren(QDockWidget)]:
            if part.parent() is window and part.objectName() != "Layers":
                part.hide()
        window.resize(1200, 740)
        make_inventory()
        check_and_correct()
        show_stand_table()
        processing.run("arboris:report", {"INPUT": "practice.gpkg", "OUTPUT": str(FOLDER / "practice.html")})
    except Exception:
        traceback.print_exc(file=sys.__stderr__)
        os._exit(1)
    os._exit(0)  # QGIS would ask whether to save the project.


QTimer.singleShot(0, follow)
