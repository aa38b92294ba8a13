"""The manual's links, and what it and the source say of files and equations."""

import re

import pytest

from tests.harness import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_contributors_page_names_files_that_exist():
    named = re.findall(r"`([\w/]+(?:/|\.py|\.md))`", prose(REPOSITORY / "docs" / "contributing.md"))
    folders = REPOSITORY, REPOSITORY / "modelcli", REPOSITORY / "modelcli" / "pipeline"
    assert len(named) > 30
    assert [name for name in named if "NAME" not in name and not any((top / name).exists() for top in folders)] == []
