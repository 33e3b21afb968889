"""The manual is run, and its links are followed."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "example"}
    for block in examples(page):
        exec(compile(block, page.name, "exec"), namespace)


def test_every_link_leads_somewhere_and_every_page_is_linked():
    linked = set()
    for page in PAGES:
        for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8")):
            linked.add((page.parent / link).resolve())
            assert (page.parent / link).exists(), f"{page.name} links to {link}"
    assert set(PAGES[1:]) <= linked


def test_the_api_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs" / "write_api.py"))["reference"]()
    assert written == (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), "run python docs/write_api.py"
