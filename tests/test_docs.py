"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

from cpme.cli import run
from tests.manual import PAGES, ROOT, blocks, save_files, tables_of, text_of


def examples(page):
    return [block.text for block in blocks(page) if block.language == "python"]


def needs_only_its_page(words):
    """Whether a command reads no download and no file of a clone, and asks for no cluster."""
    text = " ".join(words)
    elsewhere = tables_of(text) or "scripts/" in text or "--scheduler" in words
    return words[0] in ("predict", "study") and not elsewhere


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_files(page)
    namespace = {"__name__": "example"}
    for block in blocks(page):
        if block.language == "python":
            exec(compile(block.text, page.name, "exec"), namespace)
        for words in filter(needs_only_its_page, block.commands):
            assert run(words) == 0, words
    assert len(namespace) > 2


def test_a_new_basis_takes_at_most_ten_lines():
    example = next(text for text in examples(ROOT / "docs" / "bases.md") if "cpme.Basis(" in text)
    assert len(example.splitlines()) <= 10


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text_of(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
            }, link
