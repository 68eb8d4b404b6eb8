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
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProject,
    QgsRenderContext,
    QgsVectorLayer,
)
from qgis.gui import QgsLayerTreeView, QgsMapCanvas, QgsMessageBar
from qgis.PyQt.QtWidgets import QMainWindow

from hosted import GIVEN, MATERIAL, core_python, rows, run_cases, running_cores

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


def case_every_job_is_an_algorithm_with_all_its_options(folder):
    code = "from arboris.catalogue import JOBS; import json; "
    code += "print(json.dumps({n: [(o.name, o.advanced) for o in j.options.declared()] for n, j in JOBS.items()}))"
    jobs = json.loads(subprocess.check_output([GIVEN["core"], "-c", code]))
    provider = QgsApplication.processingRegistry().providerById("arboris")
    assert {algorithm.name() for algorithm in provider.algorithms()} == {*jobs, "setup"}
    for name, options in jobs.items():
        algorithm = provider.algorithm(name)
        assert algorithm.parameterDefinition("INPUT").type() == "file"
        for option, advanced in options:
            parameter = algorithm.parameterDefinition(option.upper())
            if option != "overwrite":
                assert parameter.help(), (name, option)
                assert bool(parameter.flags() & parameter.Flag.FlagAdvanced) == advanced, (name, option)
    assert provider.algorithm("inventory").parameterDefinition("MIN_HEIGHT").description().endswith("(m)")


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


def case_trees_without_a_crs_are_numbered_at_any_scale(folder):
    plot = np.load(MATERIAL / "plot.npz")
    np.savetxt(folder / "oak.xyz", plot["xyz"][plot["tree"] == 1], "%.3f")
    parameters = {"INPUT": str(folder / "oak.xyz"), "OUTPUT": str(folder / "oak.gpkg")}
    processing.runAndLoadResults("arboris:model", parameters, Feedback())
    (stems,) = QgsProject.instance().mapLayersByName("oak stems")
    settings = stems.labeling().settings()
    assert stems.labelsEnabled() and settings.fieldName == "tree_id" and not settings.scaleVisibility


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


def case_a_warning_reaches_the_dialog(folder):
    feedback = Feedback()
    processing.run("arboris:inventory", {"INPUT": PLOT, "OUTPUT": "TEMPORARY_OUTPUT", "MIN_HEIGHT": 90}, None, feedback)
    assert any("no tree was found" in warning for warning in feedback.warnings), feedback.warnings


def case_every_dialog_opens_and_its_defaults_are_the_cores(folder):
    from arboris_qgis.bridge.catalogue import command_words
    from arboris_qgis.bundle import CATALOGUE
    from arboris_qgis.parameters import read_values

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
    import processing
    from processing.core.Processing import Processing

    Processing.initialize()
    qgis.utils.updateAvailablePlugins()
    assert qgis.utils.loadPlugin("arboris_qgis") and qgis.utils.startProcessingPlugin("arboris_qgis")
    run_cases(globals(), QgsProject.instance().clear)
    os._exit(0)  # QGIS's libraries may crash while Python tears them down.
