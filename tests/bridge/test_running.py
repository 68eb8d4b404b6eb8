import json
import re
import sys
import time
import zipfile
from types import SimpleNamespace

import pytest

from arboris.bridge.catalogue import command_words, dump_catalogue, load_catalogue
from arboris.bridge.core import Core
from arboris.bridge.install import install_core, installed_python
from arboris.bridge.process import Cancelled, CoreError, Listener, run_child
from arboris.cli.parser import build_parser

JOBS = {job.name: job for job in load_catalogue(dump_catalogue()).jobs}


class Impatient(Listener):
    """Cancels at the first sign of progress."""

    stage = None

    def progress(self, stage, percent):
        self.stage = stage

    def cancelled(self):
        return self.stage is not None


def fake_core(code):
    class Fake(Core):
        def command(self, *words, module=""):
            return [self.python, "-c", code, *words]

    return Fake(sys.executable)


def example(option):
    if option.kind == "numbers":
        return tuple(-1e-5 * number for number in range(len(option.parts)))
    if option.many:
        return ["/a b.laz", "/é.laz"]
    other = next((choice for choice in option.choices if choice != option.default), None)
    return {"flag": not option.default, "choice": other, "number": -1e-7, "integer": 987}.get(option.kind, "-a b=é")


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_every_value_arrives_at_the_command_line(job):
    options = {option.name: example(option) for option in job.options}
    typed = {name: " ".join(map(str, value)) if isinstance(value, tuple) else value for name, value in options.items()}
    ports = {port.name: ["/in put"] for port in job.inputs} | ({job.output.name: "/out"} if job.output else {})
    parsed = vars(build_parser().parse_args(command_words(job, typed | ports)))
    assert parsed["job"] == job.name
    for name, value in options.items():
        assert parsed.get(name) == (pytest.approx(list(value)) if isinstance(value, tuple) else value), name


@pytest.mark.parametrize("text", ["1.5 -2", "1.5,-2", " 1.5, -2", "1.5;-2", "1,5 2,5", "1 2 3", "x y"])
def test_lists_of_numbers_are_read_or_refused(text):
    option = SimpleNamespace(name="at", flag="--at", label="At", kind="numbers", default=None, parts="XY", many=True)
    job = SimpleNamespace(words=[], inputs=[], output=None, options=[option])
    if "1.5" in text:
        assert list(map(float, command_words(job, {"at": text})[1:])) == [1.5, -2]
    else:
        with pytest.raises(CoreError, match="“At” is"):
            command_words(job, {"at": text})


def test_cancel_ends_the_workers_and_removes_only_its_own_staging(tmp_path):
    worker = f"import time\nwhile True: open({str(tmp_path / 'beat')!r}, 'a').write('.'); time.sleep(0.01)"
    core = fake_core(
        f"""import json, os, subprocess, sys, time
print(json.dumps(dict(event="start", pid=os.getpid())), flush=True)
os.chdir({str(tmp_path)!r})
os.mkdir(f".arboris-{{os.getpid()}}-x")
subprocess.Popen([sys.executable, "-c", {worker!r}])
while not os.path.exists("beat"): time.sleep(0.01)
print(json.dumps(dict(event="progress", stage="Writing", done=0, total=1)), flush=True)
time.sleep(600)"""
    )
    (tmp_path / ".arboris-1-other").mkdir()
    with pytest.raises(Cancelled):
        core.run(JOBS["model"], {"output": tmp_path / "a.gpkg"}, Impatient())
    beats = (tmp_path / "beat").read_text()
    time.sleep(0.3)
    assert (tmp_path / "beat").read_text() == beats
    assert sorted(path.name for path in tmp_path.iterdir()) == [".arboris-1-other", "beat"]


def test_a_summary_names_options_as_the_dialog_does():
    job = next(job for job in load_catalogue(dump_catalogue()).jobs if job.name == "foliage")
    event = {"event": "summary", "headings": [], "rows": [["give --species"]], "lines": ["see `foliage --leaf-area`"]}
    summary = fake_core(f"print({json.dumps(event)!r})").run(job, {}, Listener())
    assert summary == "give the option “Species”\nsee `foliage --leaf-area`"


def test_a_crash_is_reported_with_its_last_words():
    with pytest.raises(CoreError, match=r"(?s)stopped unexpectedly.*ZeroDivisionError"):
        fake_core("1 / 0").run(JOBS["model"], {}, Listener())


def test_the_hosts_variables_do_not_reach_the_child(monkeypatch):
    for name in ("PYTHONHOME", "PROJ_LIB", "GDAL_DATA"):
        monkeypatch.setenv(name, "/of/the/host")
    ending = run_child([sys.executable, "-c", "import os; print('/of/the/host' in os.environ.values())"], Listener())
    assert ending == (0, "False")


def test_setting_up_installs_the_wheel_and_a_cancelled_one_keeps_the_last(tmp_path):
    wheel, home = tmp_path / "arboris-9-py3-none-any.whl", tmp_path / "home"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("arboris/catalogue.py", "JOBS = {}")
        event = '{"event": "progress", "stage": "%s", "done": 2, "total": 5}'
        archive.writestr("arboris/__main__.py", f"import sys; print('{event}' % sys.argv[1])")
        archive.writestr("arboris-9.dist-info/METADATA", "Metadata-Version: 2.1\nName: arboris\nVersion: 9\n")
        archive.writestr("arboris-9.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        archive.writestr("arboris-9.dist-info/RECORD", "")
    assert installed_python(home) is None
    steps, listener = [], Listener()
    listener.progress = lambda *step: steps.append(step)
    python = install_core(wheel, home, listener)
    assert steps[-2:] == [("compile", 85), ("Done", 100)]
    before = set(home.iterdir())
    with pytest.raises(Cancelled):
        install_core(wheel, home, Impatient())
    assert installed_python(home) == python and set(home.iterdir()) == before
    assert run_child([python, "-c", "import arboris.catalogue as c; print(c.JOBS)"], Listener()) == (0, "{}")


def test_help_begins_with_what_a_forester_sets_and_help_all_has_every_flag(command):
    brief, full = (
        re.findall(r"(?m)^  (--[a-z0-9-]+)", command("inventory", word).stdout) for word in ("-h", "--help-all")
    )
    assert brief[0] == "--boundary" and len(brief) < 20 and {"--species-map", "--help-all"} <= set(brief)
    assert {option.flag for option in JOBS["inventory"].options} <= set(full)
    assert full[: len(brief)] == brief and full[-1].startswith("--levelsets")
