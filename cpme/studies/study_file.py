"""A study written as a TOML file."""

from __future__ import annotations

import dataclasses
import os
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from cpme.errors import InputError
from cpme.studies import checks, model_table
from cpme.studies.measures import PValues, Sets
from cpme.studies.scenarios import grid, with_settings
from cpme.studies.simulator import Simulator
from cpme.studies.study import Study

_STUDY = ("replicates", "seed", "levels", "paired", "chunk_size", "precision")
_SIZES = ("n_train", "n_test")
_TABLES = ("generator", "grid", "model", "p_values", "sets")
_FUNCTIONS = ("relation", "draw_x", "errors", "predictor")


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read a study from a TOML file. A function that it names, as "module:name", is imported."""
    try:
        return _study(tomllib.loads(Path(path).read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _study(document: dict[str, Any]) -> Study:
    _table("top-level", document, (*_STUDY, *_SIZES, *_TABLES))
    settings = _table("[generator]", document.get("generator", {}))
    generator = checks.imported(settings.pop("function")) if "function" in settings else Simulator()
    axes = _table("[grid]", document.get("grid", {}))
    sizes = _pick(document, _SIZES)
    if fixed := axes.keys() & {*settings, *sizes, "n_test", "generator"}:
        raise InputError(f"{min(fixed)} has one value for the whole study: take it out of [grid].")
    scenarios = grid(with_settings(generator, settings), **sizes, **axes)
    shared = _table("[model]", document.get("model", {}), model_table.keys())
    measures = []
    for kind in (PValues, Sets):
        entries = document.get(kind.kind, [])
        if not isinstance(entries, list):
            raise InputError(f"Write [[{kind.kind}]] with double brackets, once for each measure.")
        measures += [_measure(kind, entry, shared) for entry in entries]
    if not measures:
        raise InputError("There is nothing to measure: add a [[p_values]] or a [[sets]] table.")
    return Study(scenarios, measures, **_pick(document, _STUDY))


def _measure(kind: Any, entry: Any, shared: dict[str, Any]) -> PValues | Sets:
    own = [field.name for field in dataclasses.fields(kind) if field.name != "model"]
    entry = _table(f"[[{kind.kind}]]", entry, (*own, *model_table.keys()))
    model = model_table.model_from(shared, _pick(entry, model_table.keys()))
    predictor = entry.get("predictor", "conformal")
    conformal = predictor == "conformal"
    own_name = type(model).__name__.lower() if model.learned else model.scorer.name
    name = own_name if conformal else getattr(predictor, "__name__", predictor)
    return kind(**{"name": name, "model": model} | _pick(entry, own))


def _table(place: str, table: Any, known: Collection[str] | None = None) -> dict[str, Any]:
    """A table with its keys checked and its functions imported."""
    checked = checks.table(place, table, known).items()
    return {key: _resolved(value) if key in _FUNCTIONS else value for key, value in checked}


def _resolved(value: Any) -> Any:
    if isinstance(value, list):
        return [_resolved(part) for part in value]
    return checks.imported(value) if isinstance(value, str) and ":" in value else value


def _pick(table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in keys}
