"""The checkout's own Python environment, made with nothing but the standard library."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / ".venv"
PROGRAMS = FOLDER / ("Scripts" if os.name == "nt" else "bin")


def set_up(extras: str = "") -> None:
    """Install the checkout into `.venv`, unless that is already done for these extras and this `setup.cfg`."""
    wanted = hashlib.sha256(extras.encode() + (ROOT / "setup.cfg").read_bytes()).hexdigest()
    stamp = FOLDER / f"installed-{wanted[:16]}"
    if stamp.exists():
        return
    print(f"Installing Arboris and its libraries into {FOLDER}", flush=True)
    if not any(PROGRAMS.glob("pip*")) and subprocess.run([sys.executable, "-m", "venv", FOLDER]).returncode:
        sys.exit("Python could not make an environment. On Debian or Ubuntu, install the package python3-venv.")
    run("python", "-m", "pip", "install", "--quiet", "--editable", f".[{extras}]" if extras else ".")
    stamp.touch()


def run(program: str, *words: str | Path) -> None:
    """Run one of the environment's programs in the checkout, and stop if it fails."""
    variables = os.environ | {"PATH": f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"}
    if status := subprocess.run([PROGRAMS / program, *words], cwd=ROOT, env=variables).returncode:
        sys.exit(status)
