"""The examples of the README and the manual, as a reader meets them."""

import re
import shlex
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


class Block(NamedTuple):
    """A fenced block. Python is marked `py`, and not `python`, if it reads a real table."""

    language: str
    text: str
    file: str | None  # the name under which the page says to save it

    @property
    def commands(self):
        """The arguments of each `cpme` command."""
        lines = self.text.replace("\\\n", "").splitlines() if self.language == "sh" else []
        return [
            shlex.split(line.removesuffix("&"), comments=True)[1:]
            for line in lines
            if line.startswith("cpme ")
        ]


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    text = text_of(page)
    for found in _BLOCK.finditer(text):
        paragraph = text[: found.start()].rstrip().rpartition("\n\n")[2]
        name = re.search(r"Save this as `(.*?)`", paragraph)
        yield Block(*found.groups(), name and name[1])


def save_files(page):
    """Do in the current folder as the page says with "Save this as"."""
    for block in blocks(page):
        if block.file:
            Path(block.file).write_text(block.text, encoding="utf-8")


def tables_of(text):
    """The real tables that some text names."""
    return re.findall(r"\bdata/([\w.-]+)", text)
