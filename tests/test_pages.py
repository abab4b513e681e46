"""The links of the README and the manual, and the form of their commands."""

import re
import shlex

import pytest
from support import FENCED, PROJECT, blocks

PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_commands_mean_the_same_in_bash_and_cmd(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        if not line.startswith("#SBATCH"):
            assert not re.search(r"[\\$%`]", line)
            assert not re.search(r"['<>|&#;*()^]", re.sub(r'"[^"]*"|&&', "", line))
            assert shlex.split(line)


@every_page
def test_links_lead_somewhere(page):
    for file, anchor in links(page):
        assert file.exists()
        assert not anchor or anchor in anchors(file)


def test_every_page_and_picture_is_linked():
    assert set(PAGES[1:]) <= {file for file, _ in links(PAGES[0])}
    assert set(PROJECT.glob("docs/*.png")) <= {file for page in PAGES for file, _ in links(page)}
