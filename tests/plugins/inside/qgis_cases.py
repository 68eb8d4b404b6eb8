"""The packaged plugin in a real QGIS."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import qgis.utils
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsDistanceArea,
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProject,
    QgsRenderContext,
    QgsVectorLayer,
    edit,
)
from qgis.gui import QgsAttributeForm, QgsGui, QgsLayerTreeView, QgsMapCanvas, QgsMessageBar
from qgis.PyQt.QtWidgets import QMainWindow, QTextEdit

from hosted import GIVEN, MATERIAL, core_python, rows, run_cases, running_cores
from reviewer import Reviewer, wait_until

PLOT, EXPECTED = str(MATERIAL / "plot.laz"), str(MATERIAL / "expected.gpkg")


class Feedback(QgsProcessingFeedback):
    def __init__(self, cancel_at=None):
        super().__init__()
        self.stages, self.warnings, self.cancel_at, self.running = [], [], cancel_at, []

    def setProgressText(self, text):
        self.stages.append(text)
        if text == self.cancel_at:
            self.running = running_cores()
            self.cancel()

    def pushWarning(self, text):
        self.warnings.append(text)


def refusal(name, feedback=None, **parameters):
    try:
        processing.run(f"arboris:{name}", parameters, feedback=feedback)
    except QgsProcessingException as error:
        assert "Traceback" not in str(error), error
        return str(error)
    raise AssertionError("The algorithm did not refuse.")


def symbols(layer):
    """Each feature, with its symbol and the context in which that is drawn."""
    renderer, context = layer.renderer().clone(), QgsRenderContext()
    scope = context.expressionContext()
    scope.setFields(layer.fields())
    renderer.startRender(context, layer.fields())
    for feature in layer.getFeatures():
        scope.setFeature(feature)
        # The first, since QGIS lists the symbol of an ELSE rule here even where it does not draw it.
        yield feature, renderer.symbolsForFeature(feature, context)[0], scope
    renderer.stopRender(context)


def open_inventory(folder):
    path = shutil.copy(EXPECTED, folder)
    layers = [QgsVectorLayer(f"{path}|layername={name}", name) for name in ("stems", "totals")]
    return path, *QgsProject.instance().addMapLayers(layers)


def stem_place(stems, tree_id):
    point = next(stems.getFeatures(f"tree_id = {tree_id}")).geometry().asPoint()
    return point.x(), point.y()


def case_every_job_is_an_algorithm_with_all_its_options(folder):
    code = "from arboris.catalogue import JOBS; import json; "
    code += "print(json.dumps({n: [(o.name, o.advanced) for o in j.shown_options()] for n, j in JOBS.items()}))"
    jobs = json.loads(subprocess.check_output([GIVEN["core"], "-c", code]))
    provider = QgsApplication.processingRegistry().providerById("arboris")
    assert {algorithm.name() for algorithm in provider.algorithms() if not algorithm.group()} == {*jobs, "setup"}
    for name, options in jobs.items():
        algorithm = provider.algorithm(name)
        assert algorithm.parameterDefinition("INPUT").type() == "file"
        for option, advanced in options:
            parameter = algorithm.parameterDefinition(option.upper())
            if option != "overwrite":
                assert parameter.help(), (name, option)
                assert bool(parameter.flags() & parameter.Flag.FlagAdvanced) == advanced, (name, option)
    assert provider.algorithm("inventory").parameterDefinition("MIN_HEIGHT").description().endswith("(m)")


def case_a_dialog_begins_with_the_plot_and_only_a_methods_own_has_its_settings(folder):
    def shown(name):
        return list(processing.createAlgorithmDialog(f"arboris:{name}").mainWidget().wrappers)

    assert shown("inventory")[:3] == ["INPUT", "INPUT_FILES", "BOUNDARY"]
    assert not [name for name in shown("inventory") if name.startswith(("ADTREE", "COLONIZATION", "LEVELSETS"))]
    assert "ADTREE_SIGMA" in shown("model_adtree") and not {"METHOD", "LEVELSETS_STEP_M"} & set(shown("model_adtree"))
    for name, method in (("model", {"METHOD": "adtree"}), ("model_adtree", {})):
        parameters = {"INPUT": str(MATERIAL / "sapling.laz"), "OUTPUT": "TEMPORARY_OUTPUT", "ADTREE_SIGMA": 2, **method}
        used = json.loads(rows(processing.run(f"arboris:{name}", parameters)["OUTPUT"], "runs")[0]["options"])
        assert (used["method"], used["adtree_sigma"]) == ("adtree", 2)


def case_an_open_inventory_is_updated_in_place_from_layers_and_a_form(folder):
    path, stems, totals = open_inventory(folder)
    before, first = rows(path, "stems"), next(stems.getFeatures())
    plots = QgsVectorLayer("Polygon?crs=EPSG:32633&field=plot:string", "plots", "memory")
    for name, reach in (("near", 1), ("whole", 30)):
        plot = QgsFeature(plots.fields())
        plot.setGeometry(QgsGeometry.fromRect(first.geometry().boundingBox().buffered(reach)))
        plot["plot"] = name
        plots.dataProvider().addFeature(plot)
    plots.selectByExpression("plot = 'near'")
    QgsProject.instance().addMapLayer(plots)
    stems.startEditing()
    form = QgsAttributeForm(stems, first)
    form.show()
    form.changeAttribute("species", "Fagus sylvatica")
    form.save()
    # QGIS cannot open a table with this ending.
    (folder / "species.txt").write_text("x,y,species\n" + "{},{},Picea abies".format(*stem_place(stems, 2)))
    parameters = {"INPUT_LAYER": stems.id(), "OUTPUT": path, "SPECIES_MAP": str(folder / "species.txt")}
    parameters["BOUNDARY"] = QgsProcessingFeatureSourceDefinition(plots.id(), True)
    assert "save them first" in refusal("update", **parameters)
    assert stems.commitChanges()
    feedback = Feedback()
    assert path in processing.run("arboris:update", parameters, feedback=feedback)["SUMMARY"]
    assert not [warning for warning in feedback.warnings if "puts back" in warning]
    assert [(row["plot"], row["trees"], round(row["stems_per_ha"])) for row in totals.getFeatures()] == [
        ("near", 1, 2500)
    ]
    assert [stem["species"] for stem in stems.getFeatures()][:2] == ["Fagus sylvatica", "Picea abies"]
    # The form has saved the rounded measures, which are not typed ones.
    for name in ("dbh_cm", "dbh_source", "height_m", "height_source"):
        assert [stem[name] for stem in stems.getFeatures()] == [row[name] for row in before]


def case_the_tables_open_with_a_dozen_rounded_columns(folder):
    path, stems, _ = open_inventory(folder)
    stand = QgsVectorLayer(f"{path}|layername=stand_table")
    assert stand.editorWidgetSetup(stand.fields().indexOf("volume_m3_ha")).config()["Precision"] == 1
    columns = stems.attributeTableConfig().columns()
    shown = [column.name for column in columns if column.name and not column.hidden]
    assert len(shown) == 12 and shown[0] == "tree_id" and set(stems.fields().names()) <= {c.name for c in columns}
    index, volume = stems.fields().indexOf("volume_m3"), rows(EXPECTED, "stems")[0]["volume_m3"]
    setup = stems.editorWidgetSetup(index)
    formatter = QgsApplication.fieldFormatterRegistry().fieldFormatter(setup.type())
    assert formatter.representValue(stems, index, setup.config(), None, volume) == f"{volume:.3f}"


def case_the_dock_leaves_out_merges_adds_and_retypes(folder):
    """One of the four trees is missing, another is split in two, and a third has the wrong DBH."""
    plot, path = np.load(MATERIAL / "plot.npz"), str(folder / "plot.gpkg")
    labels = np.where((plot["tree"] == 1) & (plot["xyz"][:, 2] > plot["feet"][0, 2] + 5), 5, plot["tree"])
    np.savetxt(folder / "plot.csv", np.c_[plot["xyz"], labels], "%.3f", ",", header="x,y,z,label", comments="")
    parameters = {"INPUT": str(folder / "plot.csv"), "OUTPUT": path, "TREE_ID_FIELD": "label", "CRS": "EPSG:32633"}
    processing.runAndLoadResults("arboris:inventory", parameters, Feedback())
    stems, totals = (QgsProject.instance().mapLayersByName(f"plot {name}")[0] for name in ("stems", "totals"))
    whole, missed, retyped, left_out, top = (
        next(r["tree_id"] for r in rows(path, "stems") if r["given_id"] == n) for n in range(1, 6)
    )
    missed_at, whole_at = stem_place(stems, missed), stem_place(stems, whole)
    with edit(stems):
        stems.deleteFeatures([stem.id() for stem in stems.getFeatures(f"tree_id = {missed}")])
    processing.run("arboris:update", {"INPUT": path, "OUTPUT": path})
    with Reviewer(stems) as user:
        assert user.shown_tree() == whole and not user.panel.side.pixmap().isNull()
        assert "ends abruptly" in user.panel.about.text()
        user.select(top)
        user.press("merge")
        user.click_map(whole_at)
        user.press("add")
        user.click_map((missed_at[0] + 0.1, missed_at[1]))
        user.select(left_out)
        user.press("leave_out")
        user.select(retyped)
        user.type("dbh_cm", "40,5")
        user.type("species", "No such tree")
        before = rows(path, "stems")
        user.press("apply")
        assert "No such tree" in user.panel.message.text() and rows(path, "stems") == before
        user.press("undo")
        user.type("species", "Fagus sylvatica")
        user.press("accept")
    with Reviewer(stems) as user:
        assert user.panel.apply.text() == "Apply (5)"
        user.press("apply")
        assert "up to date" in user.panel.message.text(), user.panel.message.text()
        added = max(whole, missed, retyped, left_out, top) + 1
        assert user.reviews() == {
            whole: "",
            added: "",
            left_out: "left out",
            retyped: "DBH 40.5, Fagus sylvatica, accepted",
        }
        assert not user.panel.undo.isEnabled()
        told = user.panel.totals.text()
    assert stems.featureCount() == 4 and {stem["tree_id"] for stem in stems.getFeatures()} == {
        whole,
        added,
        left_out,
        retyped,
    }
    (total,) = totals.getFeatures()
    basal_area = np.pi / 4 * (plot["dbh"][0] ** 2 + plot["dbh"][1] ** 2 + 0.405**2) / total["area_ha"]
    assert (total["trees"], total["trees_not_counted"], total["trees_with_default_density"]) == (3, 1, 2)
    assert abs(total["basal_area_m2_ha"] / basal_area - 1) < 0.02 and f"{total['basal_area_m2_ha']:.1f} m²" in told
    right = [min(rows(EXPECTED, "stems"), key=lambda row: abs(row["dbh_cm"] - 100 * dbh)) for dbh in plot["dbh"][:3]]
    assert abs(total["volume_m3_ha"] * total["area_ha"] / sum(row["volume_m3"] for row in right) - 1) < 0.05


def case_the_inventory_has_the_numbers_of_the_command_line_and_loads_styled(folder):
    feedback, output = Feedback(), folder / "plot.gpkg"
    parameters = {"INPUT": PLOT, "OUTPUT": str(output)}
    parameters |= {"TERRAIN_RASTER": str(folder / "terrain.tif"), "CANOPY_RASTER": str(folder / "canopy.tif")}
    results = processing.runAndLoadResults("arboris:inventory", parameters, feedback)
    assert len(rows(output, "stems")) == 4
    for layer in ("stems", "crowns", "segments"):
        assert rows(output, layer) == rows(EXPECTED, layer), layer
    assert "Modelling trees" in feedback.stages
    assert QgsVectorLayer(results["STEMS"]).featureCount() == 4
    assert [layer.featureCount() for layer in QgsProject.instance().mapLayersByName("plot totals")] == [1]
    assert list(folder.glob(".*")) == []
    stems, crowns, canopy, terrain = QgsProject.instance().layerTreeRoot().layerOrder()
    assert [stems.name(), crowns.name()] == ["plot stems", "plot crowns"]
    assert [canopy.source(), terrain.source()] == [results["CANOPY_RASTER"], results["TERRAIN_RASTER"]]
    assert terrain.isValid() and terrain.extent().contains(stems.extent())
    assert stems.crs().authid() == "EPSG:32633"
    assert stems.attributeDisplayName(stems.fields().indexOf("dbh_cm")) == "DBH (cm)"
    assert stems.labeling().settings().scaleVisibility
    sizes = {f["dbh_cm"]: s.dataDefinedSize().valueAsDouble(scope)[0] for f, s, scope in symbols(stems)}
    assert [sizes[dbh] for dbh in sorted(sizes)] == sorted(set(sizes.values())), sizes
    assert "is open as the layer plot" in refusal("inventory", INPUT=PLOT, OUTPUT=str(output))


def case_trees_without_a_crs_are_drawn_to_scale(folder):
    plot = np.load(MATERIAL / "plot.npz")
    np.savetxt(folder / "oak.xyz", plot["xyz"][plot["tree"] == 1], "%.3f")
    parameters = {"INPUT": str(folder / "oak.xyz"), "OUTPUT": str(folder / "oak.gpkg")}
    processing.runAndLoadResults("arboris:model", parameters, Feedback())
    (stems,) = QgsProject.instance().mapLayersByName("oak stems")
    assert not stems.crs().isValid()
    ruler, (x, y) = QgsDistanceArea(), stem_place(stems, 1)
    ruler.setSourceCrs(QgsProject.instance().crs(), QgsProject.instance().transformContext())
    ruler.setEllipsoid("WGS84")
    assert abs(ruler.measureLine(QgsPointXY(x, y), QgsPointXY(x + 30, y + 40)) - 50) < 0.001


def case_the_styles_apply_without_the_plugin(folder):
    crowns = QgsVectorLayer(f"{shutil.copy(EXPECTED, folder)}|layername=crowns")
    shades = sorted((feature["height_m"], symbol.color().lightness()) for feature, symbol, _ in symbols(crowns))
    lightness = [shade for _, shade in shades]
    assert lightness == sorted(lightness, reverse=True) and lightness[0] > lightness[-1]
    assert crowns.attributeDisplayName(crowns.fields().indexOf("crown_area_m2")) == "Crown area (m²)"


def case_a_report_is_an_html_output(folder):
    algorithm = QgsApplication.processingRegistry().algorithmById("arboris:report")
    assert algorithm.outputDefinition("OUTPUT").type() == "outputHtml"
    page = processing.run(algorithm, {"INPUT": f"{EXPECTED}|layername=stems", "OUTPUT": "TEMPORARY_OUTPUT"})["OUTPUT"]
    assert f"{rows(EXPECTED, 'stems')[0]['dbh_cm']:.1f}" in Path(page).read_text(encoding="utf-8")


def case_a_table_is_loaded(folder):
    parameters = {"INPUT": EXPECTED, "REFERENCE": EXPECTED, "OFFSET": "0 0", "OUTPUT": str(folder / "pairs.csv")}
    processing.runAndLoadResults("arboris:compare", parameters, Feedback())
    assert [layer.featureCount() for layer in QgsProject.instance().mapLayers().values()] == [4]


def case_a_model_hands_the_outputs_and_options_on(folder):
    model, source = QgsProcessingModelAlgorithm("model", "tests"), QgsProcessingModelChildParameterSource
    options = {"MIN_HEIGHT": 4.5, "CRS": QgsCoordinateReferenceSystem("EPSG:25833"), "LEAF_STATE": "off", "SEED": 3}
    steps = {
        "arboris:inventory": {"INPUT": PLOT, "OUTPUT": str(folder / "a.gpkg"), "LOAD_RESULTS": False, **options},
        "arboris:export": {"INPUT": source.fromChildOutput("arboris:inventory", "OUTPUT"), "FORMAT": "ply"},
        "native:savefeatures": {"INPUT": source.fromChildOutput("arboris:inventory", "STEMS")},
    }
    steps["arboris:export"] |= {"MERGE": True, "OUTPUT": str(folder / "meshes")}
    steps["native:savefeatures"] |= {"OUTPUT": str(folder / "stems.csv")}
    for name, parameters in steps.items():
        child = QgsProcessingModelChildAlgorithm(name)
        child.setChildId(name)
        for key, value in parameters.items():
            child.addParameterSources(key, [value if isinstance(value, source) else source.fromStaticValue(value)])
        model.addChildAlgorithm(child)
    processing.run(model, {})
    used = json.loads(rows(folder / "a.gpkg", "runs")[0]["options"])
    assert [used[name] for name in ("min_height", "crs", "leaf_state", "seed")] == [4.5, "EPSG:25833", "off", 3]
    assert len(list((folder / "meshes").glob("*.ply"))) == 1
    assert len((folder / "stems.csv").read_text().splitlines()) == 5


def case_cancel_ends_the_child_and_keeps_the_old_output(folder):
    output, feedback = folder / "plot.gpkg", Feedback(cancel_at="Modelling trees")
    output.write_text("old")
    parameters = {"INPUT": PLOT, "OUTPUT": str(output), "LABELLED_CLOUD": str(folder / "labels.laz")}
    assert "Cancelled" in refusal("inventory", feedback, **parameters)
    assert feedback.running and not running_cores()
    assert list(folder.iterdir()) == [output] and output.read_text() == "old"


def case_a_missing_or_mismatched_core_says_what_to_do(folder):
    causes = {"": "not set up", GIVEN["bare"]: "is missing from", GIVEN["old"]: "0.0.1", str(folder / "no"): "missing"}
    for python, cause in causes.items():
        with core_python(python):
            message = refusal("inventory", INPUT=PLOT, OUTPUT=str(folder / "a.gpkg"))
        assert cause in message and "Set up Arboris" in message, message


def case_the_setting_names_the_core_where_the_variable_does_not(folder):
    from processing.core.ProcessingConfig import ProcessingConfig

    ProcessingConfig.setSettingValue("ARBORIS_PYTHON", GIVEN["old"])
    with core_python(""):
        message = refusal("inventory", INPUT=PLOT, OUTPUT=str(folder / "a.gpkg"))
    ProcessingConfig.setSettingValue("ARBORIS_PYTHON", "")
    assert "0.0.1" in message and "settings" in message


def case_bad_input_gets_a_plain_message(folder):
    output = str(folder / "a.gpkg")
    (folder / "cut.laz").write_bytes(Path(PLOT).read_bytes()[:5000])
    assert "cut.laz" in refusal("inventory", INPUT=str(folder / "cut.laz"), OUTPUT=output)
    assert "Nothing is chosen" in refusal("inventory", OUTPUT=output)
    assert "the option “Wood attribute”" in refusal("inventory", INPUT=PLOT, OUTPUT=output, WOOD_VALUE=2)
    assert not Path(output).exists()


def case_the_dialogs_log_has_one_summary(folder):
    dialog = processing.createAlgorithmDialog("arboris:info", {"INPUT": PLOT})
    dialog.show()
    dialog.runAlgorithm()
    wait_until(lambda: "Results:" in dialog.findChild(QTextEdit, "txtLog").toPlainText())
    assert dialog.findChild(QTextEdit, "txtLog").toPlainText().count("32633") == 1


def case_a_warning_reaches_the_dialog(folder):
    feedback = Feedback()
    processing.run("arboris:inventory", {"INPUT": PLOT, "OUTPUT": "TEMPORARY_OUTPUT", "MIN_HEIGHT": 90}, None, feedback)
    assert any("no tree was found" in warning for warning in feedback.warnings), feedback.warnings


def case_every_dialog_opens_and_its_defaults_are_the_cores(folder):
    from arboris_qgis.bridge.catalogue import command_words
    from arboris_qgis.bundle import CATALOGUE
    from arboris_qgis.values import read_values

    for job in CATALOGUE.jobs:
        dialog = processing.createAlgorithmDialog(f"arboris:{job.name}")
        panel = dialog.mainWidget()
        for number, port in enumerate(job.inputs):
            wrapper = panel.wrappers[port.name.upper() if number else "INPUT"]
            wrapper.setParameterValue(PLOT, QgsProcessingContext())
        values = read_values(dialog.algorithm(), job, panel.createProcessingParameters(), QgsProcessingContext())
        flags = dict(word.partition("=")[::2] for word in command_words(job, values) if word.startswith("--"))
        assert set(flags) <= {"--output", "--overwrite"}, (job.name, flags)


def case_leaves_are_a_layer(folder):
    parameters = {"INPUT": str(MATERIAL / "sapling.laz"), "OUTPUT": str(folder / "leaves.gpkg")}
    layer = QgsVectorLayer(processing.run("arboris:leaves", parameters)["LEAVES"], "leaves")
    assert abs(layer.featureCount() - 30) <= 2
    assert len({symbol.color().name() for _, symbol, _ in symbols(layer)}) > 1


def case_second_models_come_with_their_shoots_and_errors(folder):
    parameters = {"INPUT": str(MATERIAL / "few_shoots.gpkg"), "OUTPUT": str(folder / "a.gpkg"), "SUB_RAYS": 1}
    parameters |= {"STEP_DEG": 0.15, "DISTANCE_M": 6, "KNOWN_LEAF_AREA": True, "WOOD_ATTRIBUTE": "is_wood"}
    processing.runAndLoadResults("arboris:rescan", parameters, Feedback())
    counts = {layer.name(): layer.featureCount() for layer in QgsProject.instance().mapLayers().values()}
    assert (counts["a shoots"], counts["a rescan"]) == (10, 1), counts
    assert QgsApplication.processingRegistry().algorithmById("arboris:inventory").outputDefinition("SHOOTS")


def case_qgis_process_runs_an_algorithm(folder):
    # Debian 12's launcher is broken, but not the program behind it.
    program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
    subprocess.run([program, "plugins", "enable", "arboris_qgis"], capture_output=True, check=True)
    words = ["--json", "run", "arboris:export", "--", f"INPUT={EXPECTED}", "FORMAT=csv", f"OUTPUT={folder}"]
    done = subprocess.run([program, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["results"]["OUTPUT"] == str(folder)
    assert list(folder.glob("*.csv"))


if __name__ == "__main__":
    application = QgsApplication([], True)
    application.initQgis()
    sys.path += [GIVEN["plugins"], str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins")]
    qgis.utils.plugin_paths.append(GIVEN["plugins"])
    window = {"mainWindow": QMainWindow(), "mapCanvas": QgsMapCanvas(), "messageBar": QgsMessageBar()}
    window |= {"activeLayer": None, "browserModel": None, "layerTreeView": QgsLayerTreeView()}
    qgis.utils.iface = Mock(**{f"{name}.return_value": part for name, part in window.items()})
    QgsGui.editorWidgetRegistry().initEditors(window["mapCanvas"])
    import processing
    from processing.core.Processing import Processing

    Processing.initialize()
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin("arboris_qgis") and qgis.utils.startProcessingPlugin("arboris_qgis")
    run_cases(globals(), QgsProject.instance().clear)
    os._exit(0)  # QGIS's libraries may crash while Python tears them down.
