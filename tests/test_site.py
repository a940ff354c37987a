"""The pages that point into the code point at things that exist, and the API reference is whole."""

import pkgutil
import re
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PUBLIC = """cpme cpme.baselines cpme.bases cpme.checking cpme.conformal cpme.conformal.methods
    cpme.datasets cpme.exoplanets cpme.kernels cpme.plots cpme.scores cpme.sklearn cpme.studies
    cpme.tables cpme.testing cpme.variables"""


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", ["docs/paper.md", "CONTRIBUTING.md"])
def test_dotted_names_resolve(page):
    names = re.findall(r"`((?:cpme|experiments)(?:\.\w+)+)`", read(page))
    assert names
    for name in names:
        pkgutil.resolve_name(name)


def test_all_of_the_paper_is_listed():
    first_cells = " ".join(re.findall(r"^\| ([^|]+) \|", read("docs/paper.md"), re.MULTILINE))
    wanted = [*(f"({i})" for i in range(1, 10)), *(f"Figure {i}" for i in range(1, 8)), "Table 1"]
    assert [item for item in wanted if item not in first_cells] == []


def test_contributing_names_real_paths_and_the_enforced_layers():
    text = read("CONTRIBUTING.md")
    paths = re.findall(r"\b(?:cpme|tests|docs)/[\w/]*(?:\.py|\.md)?", text)
    assert paths and [path for path in paths if not (ROOT / path).exists()] == []

    layers = tomllib.loads(read("pyproject.toml"))["tool"]["importlinter"]["contracts"][0]["layers"]
    depth = {name: i for i, layer in enumerate(layers) for name in layer.split(" : ")}
    cells = re.findall(r"^\| \w+ \| (`[^|]+`) \|", text, re.MULTILINE)
    listed = re.findall(r"\w+", " ".join(cells))
    assert sorted(listed) == sorted(depth)
    assert listed == sorted(listed, key=depth.get)


def test_every_public_name_is_in_the_api_reference():
    pytest.importorskip("sklearn")
    text = "".join(read(page) for page in (ROOT / "docs" / "api").glob("*.md"))
    documented = [pkgutil.resolve_name(name) for name in re.findall(r"^::: (\S+)", text, re.M)]
    missing = [
        f"{module.__name__}.{name}"
        for module in map(import_module, PUBLIC.split())
        for name in module.__all__
        if not any(getattr(module, name) is each for each in documented)
    ]
    assert missing == []


def test_one_version():
    version = tomllib.loads(read("pyproject.toml"))["project"]["version"]
    assert f"\nversion: {version}\n" in read("CITATION.cff")
    assert f"\n## {version}\n" in read("CHANGELOG.md")
