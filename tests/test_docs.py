import re
import runpy
from pathlib import Path

import pytest

from rto_service.supervisor.phases import TRANSITIONS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_matches_the_models():
    made = runpy.run_path(str(ROOT / "docs/make_reference.py"))
    assert made["PAGE"].read_text(encoding="utf-8") == made["page"](), "Run make docs."
    assert "|  |\n" not in made["page"](), "A key has no description."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_diagram_shows_every_transition():
    drawn = re.findall(r"(\w+) --> (\w+): (\w+)", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    assert {(start, trigger): end for start, end, trigger in drawn} == TRANSITIONS
