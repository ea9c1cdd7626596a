import re

import pytest

import stochcgen
from tests.support.cases import ROOT
from tests.support.format_tables import format_tables

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["tutorial.md", "caps.md", "methods.md", "constraints.md"])
def test_the_examples_run(ray, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text(ROOT / "docs" / name), re.DOTALL)), names)
    assert stochcgen.verify(names["result"])


def test_the_format_page_follows_the_schema():
    assert format_tables() in text(ROOT / "docs/formats.md")


def test_every_public_name_is_documented():
    page = text(ROOT / "docs/api.md")
    assert [name for name in stochcgen.__all__ if f"`{name}" not in page] == ["__version__"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
