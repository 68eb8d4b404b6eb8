"""Take the pictures of docs/guide/tutorial.md anew, by following it in a real QGIS. Needs qgis, xvfb and chromium."""

import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from PIL import Image

from package_plugins import ROOT, package_plugins

#: The plugin is on. QGIS's news and its search for updates, which would go online, are off.
_SETTINGS = r"""[PythonPlugins]
arboris_qgis=true
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
[app]
plugin_installer\checkOnStart=false
"""
#: The top of the report, in pixels.
_REPORT_SIZE = "1000,760"


def follow_in_qgis(folder: Path) -> None:
    profile = folder / "profiles" / "default"
    with zipfile.ZipFile(package_plugins(folder)[0]) as plugin:
        plugin.extractall(profile / "python" / "plugins")
    (profile / "QGIS").mkdir()
    (profile / "QGIS" / "QGIS3.ini").write_text(_SETTINGS)
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "VIRTUAL_ENV"))}
    # An embedded Python takes its library from the first python3 on the path.
    variables |= {"PATH": "/usr/bin:/bin", "ARBORIS_PYTHON": sys.executable, "ARBORIS_TUTORIAL": str(folder)}
    screen = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1400x1000x24"]
    qgis = ["qgis", "--nologo", "--noversioncheck", "--profiles-path", str(folder)]
    steps = ROOT / "scripts" / "tutorial_steps.py"
    subprocess.run([*screen, *qgis, "--code", steps], env=variables, cwd=folder, check=True)


def photograph_report(folder: Path) -> None:
    browser = ["chromium", "--headless", "--no-sandbox", "--disable-background-networking", "--hide-scrollbars"]
    shot = [f"--user-data-dir={folder / 'browser'}", f"--window-size={_REPORT_SIZE}", "--screenshot=report.png"]
    subprocess.run([*browser, *shot, "practice.html"], cwd=folder, check=True, capture_output=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="tutorial-") as name:
        scratch = Path(name)
        subprocess.run([sys.executable, ROOT / "examples" / "make_practice_scan.py", scratch], check=True)
        follow_in_qgis(scratch)
        photograph_report(scratch)
        for picture in scratch.glob("*.png"):
            small = Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
            small.save(ROOT / "docs" / "images" / f"tutorial-{picture.name}", optimize=True)
