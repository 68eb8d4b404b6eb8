"""The store of compiled kernels, from processes of their own."""

import os
import subprocess
import sys

import pytest

HEAD = "from arboris.geometry.kernel import kernel\n"
RUN = (
    "import logging; logging.basicConfig(); logging.getLogger('arboris').setLevel('INFO'); import b; print(b.outer(1))"
)


@pytest.fixture
def run(tmp_path):
    (tmp_path / "b.py").write_text(f"{HEAD}from a import inner\n@kernel\ndef outer(x): return 2 * inner(x)\n")

    def run(step):
        source = f"{HEAD}STEP = {step}\n@kernel\ndef inner(x): return x + STEP\n"
        if not (tmp_path / "a.py").exists() or (tmp_path / "a.py").read_text() != source:
            (tmp_path / "a.py").write_text(source)
        variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        variables["XDG_CACHE_HOME"] = str(tmp_path / "home")
        done = subprocess.run(
            [sys.executable, "-B", "-c", RUN], cwd=tmp_path, env=variables, capture_output=True, text=True, check=True
        )
        return int(done.stdout), "Compiling" in done.stderr

    return run


def test_a_kernel_is_compiled_again_when_one_in_another_file_changes(run):
    assert [run(1), run(1), run(20)] == [(4, True), (4, False), (42, True)]


RENAMED_IN_NUMBA = """
import inspect, textwrap
from numba.core import codegen
for kind in (codegen.JitEngine, codegen.CPUCodeLibrary):
    for method in [value for value in vars(kind).values() if inspect.isfunction(value)]:
        if "_load_defined_symbols" in (source := textwrap.dedent(inspect.getsource(method))):
            names = {}
            exec(source.replace("_load_defined_symbols", "_renamed"), vars(codegen), names)
            delattr(kind, method.__name__)
            setattr(kind, *names.popitem())
"""


def test_a_numba_that_links_stored_kernels_otherwise_compiles_them_anew(run, tmp_path):
    run(1)
    user = tmp_path / "b.py"
    user.write_text(RENAMED_IN_NUMBA + user.read_text().replace("2 * inner", "3 * inner") + "inner(1)\n")
    assert run(1) == (6, True)


def test_a_kernel_that_was_loaded_can_be_compiled_into_a_new_one(run, tmp_path):
    run(1)
    user = tmp_path / "b.py"
    user.write_text(user.read_text().replace("2 * inner", "3 * inner") + "inner(1)\n")
    assert [run(1), run(1)] == [(6, True), (6, False)]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux takes the user's cache folder from a variable")
def test_kernels_are_kept_when_their_folder_cannot_be_written(run, tmp_path):
    (tmp_path / "__pycache__").write_text("A file in the folder's place stops even root.")
    assert [run(1), run(1)] == [(4, True), (4, False)]


@pytest.mark.parametrize(
    "change",
    [
        "sys.modules['arboris.geometry.kernel_store'] = None",
        "del numba.core.caching.Cache._load_overload",
        "del numba.core.environment._rebuild_env",
    ],
)
def test_a_numba_with_other_internals_compiles_every_time_and_still_works(run, tmp_path, change):
    user = tmp_path / "b.py"
    user.write_text(f"import sys, numba.core.caching\n{change}\n{user.read_text()}")
    assert [run(1)[0], run(1)[0], run(20)[0]] == [4, 4, 42]
