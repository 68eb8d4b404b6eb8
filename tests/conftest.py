import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def command():
    """Run `arboris` as a user does, in a process of its own."""

    def run(*words):
        return subprocess.run([sys.executable, "-m", "arboris", *map(str, words)], capture_output=True, text=True)

    return run
