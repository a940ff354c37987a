"""The `cpme` commands of the README and the manual work as they are written."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import cpme
from cpme.cli.app import app
from cpme.datasets import DERIVED, SOURCES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHELL = re.compile(r"^```sh\n(.*?)^```", re.DOTALL | re.MULTILINE)


def commands(page):
    for block in SHELL.findall(page.read_text(encoding="utf-8")):
        for line in block.replace("\\\n", "").splitlines():
            if line.startswith("cpme "):
                yield shlex.split(line.removesuffix("&"), comments=True)[1:]


def tables_of(words):
    return [word.removeprefix("data/") for word in words if word.startswith("data/")]


ON_REAL_TABLES = [
    pytest.param(words, id=f"{page.stem}-{words[0]}-{tables_of(words)[0]}")
    for page in PAGES
    for words in commands(page)
    if words[0] in ("predict", "check") and tables_of(words)
]


def test_every_flag_and_table_exists():
    known = typer.main.get_command(app).commands
    found = [words for page in PAGES for words in commands(page)]
    assert found
    for name, *arguments in found:
        known[name].make_context(name, list(arguments))
        assert set(tables_of(arguments)) <= {*SOURCES, *DERIVED}


@pytest.fixture
def fetched(words, cli, data_dir, monkeypatch):
    """The command's tables in data/, copied from the local folder."""
    pytest.importorskip("astropy")
    monkeypatch.setenv("CPME_DATA", str(data_dir))
    for name in tables_of(words):
        if not (data_dir / name).exists():
            pytest.skip(f"{name} is not among the real tables")
        assert cli("data", "data", "--only", name).status == 0


@pytest.mark.parametrize("words", ON_REAL_TABLES)
def test_a_command_reads_its_tables(words, fetched, cli, monkeypatch):
    def stop(model, train, *others, **options):
        raise cpme.InputError(f"far enough, with {len(train)} rows")

    monkeypatch.setattr("cpme.predict", stop)
    monkeypatch.setattr("cpme.checking.check", stop)
    assert "error: far enough" in cli(*words).err


@pytest.mark.exhaustive
@pytest.mark.parametrize("words", ON_REAL_TABLES)
def test_a_command_runs(words, fetched, cli):
    result = cli(*words)
    assert result.status == 0, result.err
