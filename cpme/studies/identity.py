"""What makes two runs the same study: their settings as plain JSON, and a probe of their draws."""

import copy
import dataclasses
import functools
import hashlib
import inspect
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.metadata import version
from types import CodeType
from typing import Any

import numpy as np

import cpme
from cpme.data._objects import object_numbers
from cpme.errors import InputError
from cpme.studies.scenarios import Scenario
from cpme.studies.study import Study

_DEEPEST = 12
_LONGEST_ARRAY = 100


class _Settings(dict[str, Any]):
    """The fields of an object. A stored study may lack those in `optional` and be the same study.

    They are the fields of cpme's own classes that are at their defaults: a field that a later
    release adds changes nothing until it is used.
    """

    optional: frozenset[str] = frozenset()


def cpme_version() -> str:
    """The installed release."""
    return version("cpme")


def configuration(study: Study) -> dict[str, Any]:
    """Every setting of a study, as JSON values."""
    described = _describe(study)
    del described["type"]
    for measure, entry in zip(study.measures, described["measures"], strict=True):
        entry["kind"] = measure.kind
        for name in ("device", "precision", "chunk_size"):  # the study's own, or of no effect
            del entry[name]
        entry["replicates"] = min(measure.replicates or study.replicates, study.replicates)
    return described


def digest(config: Mapping[str, Any]) -> str:
    """A short name for a configuration, which each of its chunks carries."""
    return _hash(json.dumps(config, sort_keys=True).encode())


def updated(settings: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of part of a configuration, with some values changed."""
    changed = copy.copy(settings)
    changed.update(changes)
    return changed


def probe(scenario: Scenario, seed: int) -> list[float]:
    """A few sums over the first replicate.

    They change with whatever a generator depends on that its settings do not show: a global
    variable, a file, NumPy's algorithms. Unlike a hash, they survive rounding on another machine.
    """
    sums, again = (_sums(scenario, seed) for _ in range(2))
    if not same_probe(sums, again):
        raise InputError(
            f"The generator of the scenario ({scenario.name}) gave two different draws from one "
            "stream. Take all its random numbers from its first argument, rng."
        )
    return sums


def same_probe(one: list[float], other: list[float]) -> bool:
    """Whether two probes agree but for rounding."""
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-9, atol=0)


def differences(stored: Any, asked: Any, place: str = "") -> Iterator[str]:
    """Say where two configurations differ.

    >>> list(differences({"a": [{"b": 1}], "c": 0}, {"a": [{"b": 2}], "c": 0}))
    ['a[0].b was 1 and is now 2']
    """
    if isinstance(stored, dict) and isinstance(asked, dict):
        newer: set[str] = getattr(asked, "optional", set()) - stored.keys()
        for key in [key for key in stored | asked if key not in newer]:
            yield from differences(stored.get(key), asked.get(key), f"{place}.{key}".lstrip("."))
    elif isinstance(stored, list) and isinstance(asked, list):
        if len(stored) != len(asked):
            yield f"{place} had {len(stored)} entries and now has {len(asked)}"
        else:
            for index, pair in enumerate(zip(stored, asked, strict=True)):
                yield from differences(*pair, f"{place}[{index}]")
    elif json.dumps(stored) != json.dumps(asked):
        yield f"{place} was {json.dumps(stored)[:60]} and is now {json.dumps(asked)[:60]}"


def _sums(scenario: Scenario, seed: int) -> list[float]:
    sums = []
    for sample in scenario.draw(seed, 0):
        data, *truths = sample
        # Format 1 knew none of these, so they add sums only where they are present.
        newer: list[Any] = [v for v in (data.limit, data.weight, sample.y_hidden) if v is not None]
        if data.object_id is not None:
            newer.append(object_numbers(data))
        for values in (data.x, data.y, data.x_err, data.y_err, data.corr, *truths, *newer):
            flat = np.zeros(1) if values is None else np.nan_to_num(np.ravel(values))
            weights = np.linspace(1, 2, flat.size)  # so that the order counts
            sums += [float(weights @ np.maximum(sign * flat, 0)) for sign in (1, -1)]
    return sums


def _describe(value: Any, depth: int = 0) -> Any:
    def inner(part: Any) -> Any:
        return _describe(part, depth + 1)

    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if depth > _DEEPEST:
        return type(value).__name__
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        small = array.size <= _LONGEST_ARRAY
        return inner(array.tolist()) if small else _hash(json.dumps(inner(array.tolist())).encode())
    if isinstance(value, Mapping):
        return {str(key): inner(part) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [inner(part) for part in value]
    if isinstance(value, functools.partial):
        return inner({"function": value.func, "args": value.args, "keywords": value.keywords})
    if inspect.ismethod(value):
        return inner({"function": value.__func__, "of": value.__self__})
    if inspect.isfunction(function := inspect.unwrap(value)):
        return inner(_function(function))
    if isinstance(value, cpme.Score):
        return inner({"type": type(value).__name__, "class": _members(type(value))} | vars(value))
    if hasattr(value, "__name__"):
        return value.__name__
    if dataclasses.is_dataclass(value):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare}
    else:
        fields = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    described = _Settings({"type": type(value).__name__} | inner(fields))
    defaults = _own_defaults(type(value)).items()
    described.optional = frozenset(k for k, v in defaults if described.get(k) == inner(v))
    return described


def _own_defaults(kind: type) -> dict[str, Any]:
    """The defaults of the fields that a class has from cpme."""
    defaults = {}
    for ancestor in reversed(kind.__mro__):
        if _is_ours(ancestor) and dataclasses.is_dataclass(ancestor):
            for field in dataclasses.fields(ancestor):
                if field.default is not dataclasses.MISSING:
                    defaults[field.name] = field.default
                elif field.default_factory is not dataclasses.MISSING:
                    defaults[field.name] = field.default_factory()
    return defaults


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "cpme"


def _members(kind: type) -> dict[str, Any]:
    """The methods and constants that a class has from outside cpme."""
    members = {}
    for ancestor in reversed(kind.__mro__[:-1]):
        for name, member in () if _is_ours(ancestor) else vars(ancestor).items():
            member = getattr(member, "fget", getattr(member, "__func__", member))
            if inspect.isfunction(member):
                described = _function(member)
                if "source" not in described:
                    described["source"] = _hash(repr(_instructions(member.__code__)).encode())
                members[name] = described
            elif not name.startswith(("__", "_abc_")):
                members[name] = member
    return members


def _instructions(code: CodeType) -> tuple[Any, ...]:
    """What stands for the source of a function that was typed at a prompt."""
    inner = (_instructions(c) if isinstance(c, CodeType) else c for c in code.co_consts)
    return code.co_code, code.co_names, *inner


def _function(function: Any) -> dict[str, Any]:
    """A function's name, its source, and the constants that it takes from around it."""
    described = {"function": function.__qualname__}
    with suppress(OSError, TypeError):  # typed at a prompt
        described["source"] = _hash(inspect.getsource(function).strip().encode())
    with suppress(ValueError):  # a variable of the enclosing scope is not yet set
        around = inspect.getclosurevars(function)
        constants = str | int | float | tuple | np.ndarray
        found = {**around.globals, **around.nonlocals}
        described["constants"] = {k: v for k, v in found.items() if isinstance(v, constants)}
    return described | {"defaults": [function.__defaults__, function.__kwdefaults__]}


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
