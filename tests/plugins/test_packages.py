import re
import zipfile
from configparser import ConfigParser
from pathlib import PurePosixPath

import arboris
from package_plugins import ROOT


def test_the_qgis_zip_meets_the_rules_of_the_plugin_repository(zips):
    with zipfile.ZipFile(zips["arboris_qgis"]) as archive:
        paths = [PurePosixPath(name) for name in archive.namelist()]
        metadata = ConfigParser()
        metadata.read_string(archive.read("arboris_qgis/metadata.txt").decode())
        code = "\n".join(archive.read(str(path)).decode() for path in paths if path.suffix == ".py")
    assert zips["arboris_qgis"].stat().st_size < 25e6
    assert {path.parts[0] for path in paths} == {"arboris_qgis"}
    assert {"__init__.py", "LICENSE", metadata["general"]["icon"]} <= {p.name for p in paths if len(p.parts) == 2}
    assert {path.suffix for path in paths} == {".py", ".txt", ".json", ".svg", ".whl", ""}
    for key in ("name", "description", "qgisMinimumVersion", "author", "email", "about", "tracker", "repository"):
        assert metadata["general"][key]
    assert metadata["general"]["version"] == arboris.__version__
    assert not re.search(r"shell=True|\bpickle\b|(?<![.\w])(exec|eval)\(", code)


def test_the_wheel_holds_the_whole_core_and_declares_the_cloudcompare_plugin(zips):
    with zipfile.ZipFile(zips["arboris_cloudcompare"]) as archive:
        name = f"arboris_cloudcompare/arboris-{arboris.__version__}-py3-none-any.whl"
        with zipfile.ZipFile(archive.open(name)) as wheel:
            names, points = wheel.namelist(), ConfigParser()
            points.read_string(wheel.read(f"arboris-{arboris.__version__}.dist-info/entry_points.txt").decode())
    assert dict(points["cloudcompare.plugins"]) == {"arboris": "arboris_cloudcompare:Arboris"}
    assert {"arboris_cloudcompare/__init__.py", "arboris_cloudcompare/icon.svg", "arboris/cli/scene.py"} <= set(names)
    core = [path for path in (ROOT / "core" / "arboris").rglob("*.*") if "__pycache__" not in path.parts]
    assert {path.relative_to(ROOT / "core").as_posix() for path in core if path.name[0] != "."} - set(names) == set()
    assert not [name for name in names if name.endswith((".pyc", ".nbi", ".nbc"))]
