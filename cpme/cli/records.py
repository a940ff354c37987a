"""Let a command take several flags as one record, which other commands can share."""

import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from inspect import Parameter
from typing import Annotated, Any

from cpme.cli.options import flag_for
from cpme.options import OPTIONS, Options


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each dataclass among a command's parameters, in its place."""

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        _called(command, given)

    every = list(_flags(command))
    gather.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
    gather.__annotations__ = {each.name: each.annotation for each in every}
    return gather


def _parameters(taker: Any) -> list[Parameter]:
    if taker is not Options:
        return list(inspect.signature(taker, eval_str=True).parameters.values())
    return [
        Parameter(
            option.name,
            Parameter.KEYWORD_ONLY,
            default=option.default,
            annotation=Annotated[option.kind, flag_for(option.name)],
        )
        for option in OPTIONS
    ]


def _is_record(parameter: Parameter) -> bool:
    return isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation)


def _flags(taker: Any) -> Iterator[Parameter]:
    for each in _parameters(taker):
        if _is_record(each):
            yield from _flags(each.annotation)
        else:
            yield each.replace(kind=Parameter.KEYWORD_ONLY)


def _called(taker: Any, given: dict[str, Any]) -> Any:
    arguments = {
        each.name: _called(each.annotation, given) if _is_record(each) else given[each.name]
        for each in _parameters(taker)
    }
    return taker(**arguments)
