"""The manual's links lead somewhere, and the users' pages stay short."""

import re
from pathlib import Path

import pytest

PROJECT = Path(__file__).parents[2]
USERS_PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]
OTHER_PAGES = ["CONTRIBUTING.md", "SECURITY.md", "docs/internals/*.md", "examples/*/README.md"]
PAGES = USERS_PAGES + sorted(page for pattern in OTHER_PAGES for page in PROJECT.glob(pattern))
MOST_WORDS = 14_000


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(PROJECT)))
def test_each_link_leads_to_a_file_and_a_heading(page):
    broken = []
    for link in re.findall(r"\]\(([^):]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_users_pages_are_short_and_name_no_release():
    text = "\n".join(map(prose, USERS_PAGES))
    assert len([word for word in text.split() if re.search(r"\w", word)]) <= MOST_WORDS
    for release in (PROJECT / "api/releases.txt").read_text().split():
        assert release[:7] not in text
