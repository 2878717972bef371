"""Every example in the README and the docs runs, page by page in a scratch folder."""

import re
import shlex
from pathlib import Path

import pytest

from smdp_jax.cli.main import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def examples(page):
    return [b for b in BLOCK.findall(page.read_text()) if b[1] or b[0] in ("python", "console")]


def address(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return BLOCK.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=address)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _, title, text in examples(page):
        if title:
            Path(title).write_text(text)
    namespace = {}
    for language, _, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "console":
            for command in re.findall(
                r"^\$ smdp-jax (.*)", text.replace("\\\n", " "), re.MULTILINE
            ):
                assert run(shlex.split(command, comments=True)) == 0, command


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / link if link else page
            assert target.exists(), f"{address(page)} links to {link}"
            assert not anchor or anchor in anchors(target), f"{address(page)}: {link}#{anchor}"
    assert all(address(page) in PAGES[0].read_text() for page in PAGES[1:])
