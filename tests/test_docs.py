"""The manual names only what exists."""

import inspect
import re
from pathlib import Path

import pytest

import arboris
from arboris.catalogue import JOBS
from arboris.outputs.schema import ALIGNMENT, GROWTH, LAYERS, RUNS, TABLES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


def links(page):
    """The file and the heading that each link or picture names."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    return [((page.parent / name).resolve() if name else page, anchor) for name, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert [file for file, _ in links(page) if not file.exists()] == []
    assert [(file.name, anchor) for file, anchor in links(page) if anchor and anchor not in anchors(file)] == []


def test_every_page_and_picture_is_linked():
    linked = {file for page in PAGES for file, _ in links(page) if file != page}
    assert [file.name for file in (ROOT / "docs").rglob("*.*") if file.resolve() not in linked] == []


def test_options_have_the_labels_and_flags_shown():
    declared = {(option.label, option.flag) for job in JOBS.values() for option in job.options.declared()}
    shown = set(re.findall(r"\*\*([^*]+)\*\* \(`(--[a-z0-9-]+)`\)", " ".join(MANUAL.split())))
    assert len(shown) > 30 and shown - declared == set()
    flags = {flag for _, flag in declared} | {"--help", "--help-all", "--json"}
    assert set(re.findall(r"`(--[a-z0-9-]*[a-z0-9])[` ]", MANUAL)) - flags == set()


def test_the_python_reference_has_every_public_name_with_its_arguments():
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    for name in arboris.__all__:
        if inspect.isfunction(public := getattr(arboris, name)):
            given = [p.name for p in inspect.signature(public).parameters.values() if p.kind != p.KEYWORD_ONLY]
            name = f"{name}({', '.join(given)})"
        assert f"`{name}`" in page


def test_the_commands_shown_have_the_flags_shown():
    shown = re.findall(r"^arboris ((?:light )?[a-z]+) (.*)", MANUAL, re.MULTILINE)
    assert len(shown) > 10
    for words, rest in shown:
        flags = {option.flag for option in JOBS[words.replace(" ", "_")].options.declared()} | {"--json", "--quiet"}
        assert set(re.findall(r"--[a-z][a-z0-9-]*", rest)) <= flags


def test_every_job_and_layer_is_described():
    assert [job.name for job in JOBS.values() if f"arboris {' '.join(job.words)}" not in MANUAL] == []
    assert [name for name in LAYERS if f"`{name}`" not in MANUAL] == []
    for layer in (LAYERS["segments"], LAYERS["branches"], LAYERS["logs"], RUNS, GROWTH, ALIGNMENT, *TABLES.values()):
        assert [field for field in layer.fields if f"`{field}`" not in MANUAL] == []


def test_every_flag_is_described_and_none_that_is_not_raised():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "core").rglob("*.py"))
    raised = set(re.findall(r'^\w+ = Flag\(\s*"(\w+)"', source, re.MULTILINE))
    page = (ROOT / "docs/reference/flags.md").read_text(encoding="utf-8").partition("## Codes of earlier releases")[0]
    assert set(re.findall(r"^\| `(\w+)`", page, re.MULTILINE)) == raised
