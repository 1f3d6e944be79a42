"""The manual's examples run, and its links lead somewhere."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from davs3 import Volume
from tests.support.s3 import find_program, need

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_heading(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/(\w+\.md)\)", PAGES[0].read_text()))
    assert listed == {page.name for page in PAGES[1:]}


def test_the_library_example_runs(tmp_path, monkeypatch):
    page = (ROOT / "docs/library.md").read_text()
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    with Volume.open("drive") as volume:
        assert volume.read("/reports/2026/q4.txt") == b"hello"


def test_the_shell_examples_run_and_print_what_their_comments_say(serve, tmp_path):
    need("curl")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/objects.md").read_text(), re.DOTALL)
    expected = re.compile(r"^# (.*)\n", re.MULTILINE)
    environment = os.environ | {
        "URL": serve(tmp_path / "volume", "--anonymous").url.rstrip("/"),
        "VOLUME": str(tmp_path / "volume"),
        "DAVS3_CACHE_DIR": str(tmp_path / "cache"),
        "PATH": f"{Path(find_program('davs3')).parent}:{os.environ['PATH']}",
        "no_proxy": "*",
    }
    script = expected.sub(r"printf '\\0'\n", "".join(blocks))
    ran = subprocess.run(["sh", "-ec", script], env=environment, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")
    wanted = expected.findall("".join(blocks))
    assert len(wanted) >= len(blocks) > 0
    for line, printed in zip(wanted, ran.stdout.split("\0")[:-1], strict=True):
        assert line in printed
