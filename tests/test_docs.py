"""The manual names only what exists."""

import re
from pathlib import Path

import pytest

from arboris.catalogue import JOBS
from arboris.outputs.schema import ALIGNMENT, GROWTH, LAYERS, RUNS, TABLES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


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
