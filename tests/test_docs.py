import ast
import re
import runpy
from pathlib import Path

import pytest

from rto_service.records import HoldKind, MoveKind
from rto_service.supervisor.cycle import phases
from rto_service.supervisor.holds import PRECEDENCE, Rule
from rto_service.supervisor.recovery import move_record

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MESSAGES = (ROOT / "docs/messages.md").read_text(encoding="utf-8")


def test_the_reference_matches_the_models():
    made = runpy.run_path(str(ROOT / "docs/make_reference.py"))
    assert made["PAGE"].read_text(encoding="utf-8") == made["page"](), "Run make docs."
    assert "|  |\n" not in made["page"](), "A key has no description."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (target := page.parent / file if file else page).exists(), file
        assert not anchor or anchor in anchors_in(target), f"{file}#{anchor}"


def anchors_in(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_leads_to_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text(encoding="utf-8")] == []


def source_nodes():
    for folder in ("supervisor", "service", "daemon"):
        for path in (ROOT / "rto_service" / folder).rglob("*.py"):
            yield from ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def opening(node):
    """The first words of a text, or of an f-string."""
    first = node.values[0] if isinstance(node, ast.JoinedStr) else node
    return first.value.strip(" .:") if isinstance(first, ast.Constant) and isinstance(first.value, str) else ""


def test_the_messages_page_has_each_kind_of_event_and_no_other():
    kinds = {errand.value for errand in MoveKind} - {"proposal", "trim"}  # these two raise no event
    for call in (node for node in source_nodes() if isinstance(node, ast.Call)):
        function = ast.unparse(call.func)
        if re.search(r"alarms\.(set|keep_only|note)$|loop\.warn$", function):
            kinds.add(opening(call.args[function.endswith("note")]))
        kinds.update(opening(keyword.value) for keyword in call.keywords if keyword.arg == "kind")
    assert set(re.findall(r"(?m)^\| `([a-z-]+)` \|", MESSAGES)) == kinds - {""}


def test_the_messages_page_has_each_status():
    statuses = set()
    for node in source_nodes():
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Wait", "Verdict") and node.args:
            statuses.add(opening(node.args[0]))
        elif re.match("Waiting for|Collecting|The unit is not running", opening(node)):
            statuses.add(opening(node))
    assert len(statuses) > 25
    assert sorted(status for status in statuses if status not in MESSAGES) == []


def test_the_diagrams_show_every_transition():
    drawn = re.findall(r"(\w+) --> (\w+): (\w+)", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    assert {(start, trigger): end for start, end, trigger in drawn} == phases.TRANSITIONS | move_record.TRANSITIONS


def test_the_table_of_holds_is_that_of_the_code():
    page = (ROOT / "docs/plant-events.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| `([a-z-]+)` \|.*?\|(.*?)\| (.*) \|$", page)
    assert [(kind, Rule(frozenset(re.findall(r"[a-z-]+", moves)), until)) for kind, moves, until in rows] == list(
        PRECEDENCE.items()
    )
    assert PRECEDENCE.keys() == set(HoldKind)


def test_the_files_that_the_pages_name_exist():
    files = [
        path.as_posix() for folder in ("rto_service", "plant_sims", "tests") for path in (ROOT / folder).rglob("*.py")
    ]
    named = {
        name for page in PAGES for name in re.findall(r"`([a-z_]+/[a-z_/]+\.py)`", page.read_text(encoding="utf-8"))
    }
    assert len(named) > 10 and [name for name in named if not any(file.endswith(name) for file in files)] == []
