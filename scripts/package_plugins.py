"""Write arboris_qgis.zip and arboris_cloudcompare.zip. Each carries the core's wheel, to install it from."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import zipfile
from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
#: What the wheel is built from. It is built in a copy, where no stale build folder can slip old files in.
SOURCES = ("core", "cloudcompare_plugin", "setup.py", "setup.cfg", "pyproject.toml", "README.md", "LICENSE")
_LITTER = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info")


def package_plugins(output: Path) -> list[Path]:
    output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        wheel = _build_wheel(scratch)
        qgis = _start_plugin(ROOT / "qgis_plugin" / "arboris_qgis", wheel)
        _copy(ROOT / "core" / "arboris" / "bridge", qgis / "bridge")
        _copy(_metadata(wheel.name.split("-")[1]), qgis / "metadata.txt")
        (qgis / "catalogue.json").write_bytes(_catalogue())
        cloudcompare = _start_plugin(ROOT / "cloudcompare_plugin" / "arboris_cloudcompare", wheel)
        return [_zip(folder, output) for folder in (qgis, cloudcompare)]


def _build_wheel(scratch: Path) -> Path:
    (scratch / "source").mkdir()
    for name in SOURCES:
        _copy(ROOT / name, scratch / "source" / name)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", scratch, scratch / "source"], check=True)
    return next(scratch.glob("arboris-*.whl"))


def _start_plugin(source: Path, wheel: Path) -> Path:
    folder = wheel.parent / source.name
    _copy(source, folder)
    for path in (wheel, ROOT / "LICENSE"):
        _copy(path, folder / path.name)
    return folder


def _metadata(version: str) -> Path:
    path, metadata = ROOT / "metadata.txt", ConfigParser()
    metadata.read(path, encoding="utf-8")
    if metadata["general"]["version"] != version:
        raise SystemExit(f"{path}: the version must be the core's, {version}.")
    return path


def _catalogue() -> bytes:
    """The jobs of this checkout, whichever Arboris is installed."""
    code = "from arboris.bridge.catalogue import dump_catalogue; print(dump_catalogue())"
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT / "core", stdout=subprocess.PIPE, check=True).stdout


def _copy(source: Path, target: Path) -> None:
    if source.is_dir():
        shutil.copytree(source, target, ignore=_LITTER)
    else:
        shutil.copyfile(source, target)


def _zip(folder: Path, output: Path) -> Path:
    path = output / f"{folder.name}.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in sorted(file for file in folder.rglob("*") if file.is_file()):
            archive.write(file, file.relative_to(folder.parent))
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("dist"), metavar="DIR", help="default: dist")
    for written in package_plugins(parser.parse_args().output):
        print(written)
