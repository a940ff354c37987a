"""A program written against an earlier release still finds its names, arguments and flags.

Additions are allowed, so long as they are optional and come after what was there.
"""

import dataclasses
import json
import pkgutil

import pytest

from tests.released import interface
from tests.released.cases import RELEASES

RELEASED = {
    release: json.loads((folder / "interface.json").read_text())
    for release, folder in RELEASES.items()
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def each_of(part):
    """Run a test for every `name` in one part of every snapshot, with what it was `then`."""
    entries = [
        pytest.param(name, then, id=f"{release}-{name}")
        for release, snapshot in RELEASED.items()
        for name, then in snapshot[part].items()
    ]
    return pytest.mark.parametrize(("name", "then"), entries)


def options():
    """What a function that takes `**options` accepts by keyword."""
    fields = dataclasses.fields(pkgutil.resolve_name("cpme.options:Options"))
    return {f.name: {"kind": "KEYWORD_ONLY", "default": interface.plain(f.default)} for f in fields}


def by_position(arguments):
    return [name for name, argument in arguments.items() if argument["kind"] in POSITIONAL]


@each_of("arguments")
def test_arguments_keep_their_names_places_and_defaults(name, then):
    now = interface.arguments(name)
    assert by_position(now)[: len(by_position(then))] == by_position(then)
    open_ended = any(argument["kind"] == "VAR_KEYWORD" for argument in now.values())
    for key, old in then.items():
        if old["kind"].startswith("VAR_"):
            spelt_out = key == "options" and options().keys() <= now.keys()
            assert spelt_out or old["kind"] in {argument["kind"] for argument in now.values()}
            continue
        new = now.get(key) or (options().get(key) if open_ended else None)
        assert new, f"{key} is gone"
        assert new["kind"] != "POSITIONAL_ONLY" or old["kind"] == "POSITIONAL_ONLY"
        if "default" in old:
            assert new.get("default", "required") == old["default"], key
    for key in now.keys() - then.keys():
        assert "default" in now[key] or now[key]["kind"].startswith("VAR_"), f"{key} is required"


@pytest.mark.parametrize("release", RELEASED)
def test_documented_names_remain(release):
    assert [name for name in RELEASED[release]["names"] if not interface.exists(name)] == []


@each_of("commands")
def test_commands_keep_their_flags(name, then):
    now = interface.commands()[name]
    needed = [sum(p["required"] for p in side["positional"]) for side in (then, now)]
    assert len(now["positional"]) >= len(then["positional"]) and needed[1] <= needed[0]
    assert then["flags"].keys() <= now["flags"].keys()
    for flag, new in now["flags"].items():
        old = then["flags"].get(flag, new | {"required": False})
        assert new["required"] <= old["required"], flag
        assert new["repeats"] >= old["repeats"], flag
        assert new["takes_value"] == old["takes_value"], flag
        assert new["default"] == old["default"], flag
        assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), flag


@each_of("programs")
def test_programs_keep_their_flags(name, then):
    assert set(then) <= set(interface.program_flags(name))
