"""The manual's links lead somewhere, and its examples print what they should."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from imu_drivers.doubts import CATALOGUE, TOPICS
from tests.support.cli import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "recordings" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_table_of_doubts_is_the_catalogue():
    script = runpy.run_path(str(ROOT / "scripts" / "doubts_table.py"))
    assert {kind.about for kind in CATALOGUE} == set(TOPICS)
    assert script["PAGE"].read_text(encoding="utf-8") == script["updated_page"](), "run scripts/doubts_table.py"
    assert script["HEADER"] in script["updated_page"]()


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[2:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


def test_the_replay_example():
    page = (ROOT / "docs" / "replay.md").read_text(encoding="utf-8")
    [(command, shown)] = re.findall(r"```console\n\$ imu-service (.*?)\n(.*?)```", page, re.DOTALL)
    assert run(*command.split(), cwd=ROOT).stdout.replace("\\", "/") == shown


def test_the_python_examples():
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(encoding="utf-8"), re.DOTALL)
    replayed, tracked = (
        subprocess.check_output([sys.executable, "-X", "utf8", "-c", code], cwd=ROOT, encoding="utf-8")
        for code in examples
    )
    assert replayed.startswith("360° from 0.5 s")
    assert "spin_end: 720°" in tracked
