"""The options of a prediction, declared once for Python, the command, the estimator and studies."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

from cpme import caps
from cpme._util.names import METHODS
from cpme._util.wording import spell
from cpme.errors import InputError, one_of, whole_number

Function = TypeVar("Function", bound=Callable[..., Any])


class Option(NamedTuple):
    """What a front end needs in order to offer one field of `Options`."""

    name: str
    default: Any
    kind: type  # str, int or bool
    help: str
    choices: tuple[str, ...] = ()
    least: int = 0  # of an int
    computing: bool = False  # it says how to compute, and not which set is meant


def _option(default: Any, kind: type, text: str, **more: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "help": text, **more})


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `predict`, `p_values`, `distribution` and `check`, checked.

    >>> Options(tails="equal").changed()
    {'tails': 'equal'}
    """

    method: Any = _option(
        None,
        str,
        "leverage, refit, split, jackknife+ or cv+. The default follows the model.",
        choices=tuple(METHODS),
    )
    by_region: bool | str = _option(
        False,
        bool,
        "Guarantee coverage within each group, or else between each two knots.",
    )
    tails: str = _option(
        "symmetric",
        str,
        "symmetric, equal (as many misses on each side), upper or lower for one bound, or "
        "shortest (the densest values, perhaps in several pieces).",
        choices=("symmetric", "equal", "upper", "lower", "shortest"),
    )
    limits: str = _option(
        "model",
        str,
        "model: what a limit hides follows the fitted tail. worst-case: it could be anything.",
        choices=("model", "worst-case"),
    )
    target: str = _option(
        "observed",
        str,
        "observed, or true: the noise-free y, which rests on the y bars and has no guarantee.",
        choices=("observed", "true"),
    )
    seed: int = _option(0, int, "Seed of every random choice.")
    resolution: int = _option(
        1, int, "Scan for a set's pieces this many times more finely.", least=1, computing=True
    )
    direct: bool = _option(
        False, bool, "Fit afresh for every candidate y, with no short cut.", computing=True
    )
    backend: Any = _option(
        None,
        str,
        "numpy, which starts at once, or jax, which compiles. By default it follows the job.",
        choices=("numpy", "jax"),
        computing=True,
    )
    device: Any = _option(
        None, str, "cpu, gpu or gpu:N. By default, JAX's first device.", computing=True
    )
    precision: str = _option(
        "float64",
        str,
        "float64, or float32 for consumer graphics cards.",
        choices=("float64", "float32"),
        computing=True,
    )
    chunk_size: int | None = _option(
        None,
        int,
        "Fits in one batch; fewer need less memory. By default it follows the device.",
        least=1,
        computing=True,
    )

    def __post_init__(self) -> None:
        for option in OPTIONS:
            object.__setattr__(self, option.name, _checked(option, getattr(self, option.name)))

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults, as keywords."""
        given = ((option, getattr(self, option.name)) for option in OPTIONS)
        return {option.name: value for option, value in given if value != option.default}

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Options":
        """The record for a function's `**options`."""
        if unknown := set(keywords) - {option.name for option in OPTIONS}:
            known = ", ".join(option.name for option in OPTIONS)
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}; the options: {known}.")
        return cls(**keywords)


OPTIONS = tuple(Option(each.name, each.default, **each.metadata) for each in fields(Options))


def _checked(option: Option, value: Any) -> Any:
    name = spell(option.name)
    if value is None and option.default is None:
        return None
    if option.name == "method" and isinstance(value, type):
        return value
    if option.name == "by_region" and isinstance(value, str) and value == "both":
        return value
    if option.choices:
        one_of(name, value, option.choices)
        return str(value)
    if option.kind is int:
        number = whole_number(name, value, option.least)
        return caps.check(option.name, number) if option.name in caps.CAPS else number
    if option.kind is bool:
        if type(value).__name__ != "bool":  # Python's or NumPy's
            regional = option.name == "by_region"
            rest = ' (or "both"); give labels as Data(group=...)' if regional else ""
            raise InputError(f"{name} must be True or False{rest}.")
        return bool(value)
    return value


def takes_options(function: Function) -> Function:
    """Show each option by name, in place of `**options`, in a function's signature."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    shared = [
        inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for option in OPTIONS
        if option.name not in signature.parameters
    ]
    function.__signature__ = signature.replace(parameters=[*own, *shared])  # type: ignore[attr-defined]
    return function
