"""Every link between the manual's pages, and every source file that they name, exists."""

import re

import pytest

from support import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/**/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


@pytest.mark.parametrize(
    ("page", "pattern", "folder"),
    [
        ("development.md", r"`((?!benchmarks)\w+/[\w/]+\.py)`", "cmabc_hpc"),
        ("one-run.md", r"`(\w+/[\w/]+\.py)`", "cmabc_hpc"),
        ("validation.md", r"`(\w+\.py)", "benchmarks"),
    ],
)
def test_the_files_that_the_manual_names_exist(page, pattern, folder):
    names = re.findall(pattern, (ROOT / "docs" / page).read_text())
    assert names and [name for name in names if not (ROOT / folder / name).exists()] == []
