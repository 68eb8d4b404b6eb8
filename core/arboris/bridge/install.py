"""Installing the core, from the wheel that a plugin carries, in a Python environment of its own."""

from __future__ import annotations

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from string import Template

from .core import Core
from .process import CoreError, Listener, clean_environment, run_child

#: Holds the name of the folder with the finished environment. Until it is written, the one before stays in use.
_CURRENT = "current.txt"
#: Versions for which the core's compiled libraries are known to have wheels.
_OLDEST, _NEWEST, _DOWNLOADED = 10, 14, "3.12"
_PROBE = (
    "import ensurepip, sqlite3, ssl, sys, venv; "
    f"sys.exit(not ((3, {_OLDEST}) <= sys.version_info[:2] <= (3, {_NEWEST}) and sys.maxsize > 2**32))"
)
_USUAL_PLACES = {
    "win32": ("$LOCALAPPDATA/Programs/Python/Python3$minor/python.exe", "$PROGRAMFILES/Python3$minor/python.exe"),
    "darwin": (
        "/Library/Frameworks/Python.framework/Versions/3.$minor/bin/python3",
        "/opt/homebrew/bin/python3.$minor",
        "/usr/local/bin/python3.$minor",
    ),
}
_PIP_INSTALL = ("-m", "pip", "install", "--prefer-binary", "--no-input", "--disable-pip-version-check")
#: About as many lines as pip writes; it reports no progress of its own.
_PIP_LINES = 80


def home_folder(host: str) -> Path:
    """Where a host's core lives: not in its profile, which on Windows roams and leaves little room in a path."""
    if sys.platform == "win32":
        data = Path(os.environ.get("LOCALAPPDATA") or Path.home())
    elif sys.platform == "darwin":
        data = Path.home() / "Library" / "Application Support"
    else:
        data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
    return data / "arboris" / host


def installed_python(home: Path) -> str | None:
    """The Python of the last installation that was finished in `home`."""
    try:
        return str(environment_python(home / (home / _CURRENT).read_text() / "env"))
    except OSError:
        return None


def environment_python(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def host_pythons() -> list[str]:
    """The interpreters that belong to the host. `sys.executable` is often the host's own program."""
    program = Path(sys.executable or "")
    names = ("python.exe", f"bin/python3.{sys.version_info[1]}", "bin/python3", "bin/python")
    found = [program] if program.name.lower().startswith("python") else []
    found += [Path(folder) / name for folder in (sys.prefix, sys.base_prefix, program.parent) for name in names]
    # In QGIS's bundles for macOS, `python` is the wrapper without which the other does not find its library.
    found += [program.parent / name for name in ("python", f"python3.{sys.version_info[1]}")]
    return _present(found)


def _other_pythons() -> list[str]:
    """Those on the PATH, and where installers put them: a host's PATH often lacks the user's own folders."""
    found: list[Path] = []
    for minor in range(_NEWEST, _OLDEST - 1, -1):
        found.append(Path(shutil.which(f"python3.{minor}") or ""))
        for place in _USUAL_PLACES.get(sys.platform, ()):
            with suppress(KeyError):
                found.append(Path(Template(place).substitute(os.environ, minor=minor)))
    return _present([*found, Path(shutil.which("py") or "")])


def _present(programs: Sequence[Path]) -> list[str]:
    return list(dict.fromkeys(str(path) for path in programs if path.is_absolute() and path.is_file()))


def install_core(wheel: Path, home: Path, listener: Listener) -> str:
    """Install the wheel and the libraries it needs, and return the new environment's Python."""
    try:
        home.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="core-", dir=home))
    except OSError as error:
        raise CoreError(f"{home} cannot be written ({error.strerror}); free it and try again.") from error
    python = str(environment_python(folder / "env"))
    try:
        _create_environment(folder, listener)
        _step("Downloading and installing the libraries", 15, 45, [python, *_PIP_INSTALL, str(wheel)], listener)
        try:
            _step("Installing the optional parts", 45, 70, [python, *_PIP_INSTALL, f"{wheel}[all]"], listener)
        except CoreError as error:  # Not every system has wheels for them.
            listener.warn(f"{error}\nAll but the simulation of scans and light works without them.")
        check = "import arboris.catalogue as c; [job.load() for job in c.JOBS.values()]"
        _step("Checking the installation", 70, 75, [python, "-c", check], listener)
        _compile(python, 75, 100, listener)
        (home / _CURRENT).write_text(folder.name)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    for earlier in set(home.glob("core-*")) - {folder}:
        shutil.rmtree(earlier, ignore_errors=True)
    listener.progress("Done", 100)
    return python


def _compile(python: str, start: float, end: float, listener: Listener) -> None:
    """Compile now what the first job would otherwise wait for, moving the bar from `start` to `end`."""

    def take(line: str) -> bool:
        with suppress(ValueError, TypeError, KeyError):
            event = json.loads(line)
            listener.progress(event["stage"], start + (end - start) * event["done"] / event["total"])
        return False

    if run_child(Core(python).command("compile", "--events"), listener, take).status != 0:
        listener.warn("Arboris could not be compiled beforehand, so the first job will take about a minute longer.")


def _create_environment(folder: Path, listener: Listener) -> None:
    listener.progress("Looking for Python", 0)
    environment = folder / "env"
    for python in [*host_pythons(), *_other_pythons()]:
        # With `site`, through which QGIS's Python on Windows finds its libraries. An environment may not inherit that.
        if _succeeds([python, "-I", "-c", _PROBE], listener):
            listener.progress("Creating the environment", 5)
            steps = [python, "-I", "-m", "venv", str(environment)], [str(environment_python(environment)), "-c", _PROBE]
            if all(_succeeds(step, listener) for step in steps):
                return
            shutil.rmtree(environment, ignore_errors=True)
    _create_with_uv(folder, listener)


def _create_with_uv(folder: Path, listener: Listener) -> None:
    """Where the host's Python is too old, or cannot stand alone, its pip can still fetch uv, and uv a Python."""
    with_pip = (python for python in host_pythons() if _succeeds([python, "-m", "pip", "-V"], listener, os.environ))
    python = next(with_pip, None)
    if python is None:
        raise CoreError(
            f"No Python from 3.{_OLDEST} to 3.{_NEWEST} that can create an environment was found. Install one "
            "(on Debian and Ubuntu, the package python3-venv) and try again."
        )
    tools = folder / "tools"
    _step("Downloading uv", 2, 8, [python, *_PIP_INSTALL, "--target", str(tools), "uv"], listener, os.environ)
    uv = next((path for path in tools.glob("*/uv*") if path.stem == "uv" and path.is_file()), tools / "uv")
    command = [str(uv), "venv", "--managed-python", "--seed", "--python", _DOWNLOADED, str(folder / "env")]
    variables = {**clean_environment(), "UV_PYTHON_INSTALL_DIR": str(folder / "python")}
    _step(f"Downloading Python {_DOWNLOADED}", 8, 15, command, listener, variables)
    shutil.rmtree(tools, ignore_errors=True)


def _succeeds(command: Sequence[str], listener: Listener, environment: Mapping[str, str] | None = None) -> bool:
    with suppress(CoreError):
        return run_child(command, listener, environment=environment).status == 0
    return False


def _step(
    stage: str,
    start: float,
    end: float,
    command: Sequence[str],
    listener: Listener,
    environment: Mapping[str, str] | None = None,
) -> None:
    """Run one program, moving the bar from `start` towards `end` as it writes."""
    count = 0

    def take(line: str) -> bool:
        nonlocal count
        count += 1
        listener.log(line)
        listener.progress(stage, start + (end - start) * min(count / _PIP_LINES, 0.9))
        return False

    listener.progress(stage, start)
    status, last_lines = run_child(command, listener, take, environment)
    if status != 0:
        cause = "\n".join(last_lines.splitlines()[-4:])
        raise CoreError(
            f"{stage} failed. Check the internet connection (behind a proxy, set HTTPS_PROXY) and that 2 GB of disk "
            f"is free, then try again.\n{cause}"
        )
