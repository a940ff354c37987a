"""The examples that read real tables work as they are written."""

import pytest
import typer

import cpme
from cpme.cli.app import app
from cpme.datasets import DERIVED, SOURCES
from tests.manual import PAGES, blocks, save_files, tables_of

BLOCKS = [(page, block) for page in PAGES for block in blocks(page)]
COMMANDS = [(page, words) for page, block in BLOCKS for words in block.commands]
SLOW_TABLES = {"xgass.csv", "msigma_bhcompilation.csv", "lupus_discs.mrt", "sparc_btfr.dat"}
ON_REAL_TABLES = [(page, words) for page, words in COMMANDS if tables_of(" ".join(words))]


def is_slow(words):
    return bool(SLOW_TABLES.intersection(tables_of(" ".join(words))))


def name_of(page, words):
    return f"{page.stem}-{words[0]}-{tables_of(' '.join(words))[0]}"


def test_every_flag_and_table_exists():
    known = typer.main.get_command(app).commands
    assert COMMANDS
    for _, (name, *arguments) in COMMANDS:
        known[name].make_context(name, list(arguments))
        assert set(tables_of(" ".join(arguments))) <= {*SOURCES, *DERIVED}


@pytest.fixture
def fetch(cli, data_dir, monkeypatch):
    """Copy the tables that some text names from the local folder into data/."""
    pytest.importorskip("astropy")
    monkeypatch.setenv("CPME_DATA", str(data_dir))

    def copy(text):
        for name in tables_of(text):
            if not (data_dir / name).exists():
                pytest.skip(f"{name} is not among the real tables")
            assert cli("data", "data", "--only", name).status == 0

    return copy


@pytest.mark.parametrize(
    "words", [pytest.param(w, id=name_of(page, w)) for page, w in ON_REAL_TABLES if is_slow(w)]
)
def test_a_slow_command_reads_its_tables(words, fetch, cli, monkeypatch):
    def stop(model, train, *others, **options):
        raise cpme.InputError(f"far enough, with {len(train)} rows")

    fetch(" ".join(words))
    monkeypatch.setattr("cpme.checking.check", stop)
    assert "error: far enough" in cli(*words).err


@pytest.mark.parametrize(
    ("page", "words"),
    [
        pytest.param(page, w, id=name_of(page, w), marks=[pytest.mark.exhaustive] * is_slow(w))
        for page, w in ON_REAL_TABLES
    ],
)
def test_a_command_runs(page, words, fetch, cli):
    fetch(" ".join(words))
    save_files(page)
    result = cli(*words)
    assert result.status == 0, result.err


@pytest.mark.exhaustive
def test_python_on_real_tables_runs(fetch):
    examples = [block.text for _, block in BLOCKS if block.language == "py"]
    assert examples
    for text in examples:
        fetch(text)
        exec(text, {})
