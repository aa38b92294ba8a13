"""The manual's links, and what it and the source say of files and equations."""

import re
import shlex
from functools import cache

import click
import pytest
import yaml

from modelcli import __version__
from modelcli.cli.exits import Exit
from modelcli.cli.main import COMMANDS, cli
from modelcli.cli.topics import EXIT_CODES
from modelcli.instrument.reading.assemble import load_instrument
from scripts import site_hooks
from tests.harness import REPOSITORY

PAGES = [REPOSITORY / "README.md", *sorted((REPOSITORY / "docs").glob("*.md"))]


@cache
def prose(page):
    return re.sub(r"```.*?```", "", site_hooks.completed(page.read_text()), flags=re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return set(map(site_hooks.anchor_of, titles))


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


def options_of(name):
    return {word for each in cli.get_command(None, name).params for word in (*each.opts, *each.secondary_opts)}


@pytest.mark.parametrize("name", ["../README.md", "lst1-guide.md", "own-telescope.md"])
def test_the_guides_name_only_commands_and_options_that_exist(name):
    page = REPOSITORY / "docs" / name
    lines = re.findall(r"^modelana (.* --.*)", page.read_text().replace("\\\n", " "), re.MULTILINE)
    assert lines
    for line in lines:
        command, *words = shlex.split(line, comments=True)
        cli.get_command(None, command).make_context(command, words, click.Context(cli))
    assert set(re.findall(r"`(--[\w-]+)", prose(page))) <= set().union(*map(options_of, COMMANDS))


def test_the_description_in_the_guide_is_understood(tmp_path):
    [text] = re.findall(r"```yaml\n(.*?)```", (REPOSITORY / "docs" / "own-telescope.md").read_text(), re.DOTALL)
    (tmp_path / "mine.yaml").write_text(text)
    (tmp_path / "efficiency.csv").write_text("wavelength_nm,total\n260,0.02\n300,0.1\n400,0.2\n500,0.1\n650,0.01\n")
    [kind] = load_instrument(str(tmp_path / "mine.yaml")).types
    assert (kind.name, kind.mirror_area, kind.psf) == ("mine", 12, 0.05)


def test_the_page_of_commands_has_every_option_and_exit_code():
    sections = dict(part.split("\n", 1) for part in site_hooks.commands_page().split("\n## ")[1:])
    for name in COMMANDS:
        assert [word for word in options_of(name) if word.startswith("-") and word not in sections[name]] == []
    assert {str(code.value) for code in Exit} <= set(EXIT_CODES)


def test_an_equation_becomes_mathml():
    page = site_hooks.on_page_content(r'<p><span class="arithmatex">\(\frac{a}{b} &lt; 1\)</span></p>')
    assert "<mfrac>" in page
    assert "arithmatex" not in page


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((REPOSITORY / "CITATION.cff").read_text())["version"] == __version__
