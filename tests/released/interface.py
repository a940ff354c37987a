"""Plain descriptions of names, arguments and flags, which two releases can be compared by."""

import contextlib
import enum
import inspect
import io
import pkgutil
import re
import typing
from importlib import import_module
from unittest import mock


def exists(name):
    """Whether a dotted name is a module, an attribute, or a field that its class declares."""
    with contextlib.suppress(ImportError, AttributeError):
        pkgutil.resolve_name(name)
        return True
    owner, _, field = name.rpartition(".")
    classes = getattr(pkgutil.resolve_name(owner), "__mro__", ()) if exists(owner) else ()
    return any(field in inspect.get_annotations(each) for each in classes)


def plain(value):
    """A default as JSON holds it."""
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return value if isinstance(value, str | int | float | None) else repr(value)


def arguments(name):
    """The kind and any default of each argument, in order."""
    described = {}
    for parameter in inspect.signature(pkgutil.resolve_name(name)).parameters.values():
        described[parameter.name] = {"kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            described[parameter.name]["default"] = plain(parameter.default)
    return described


def commands():
    """For each command of `cpme`, its positional arguments and every spelling of a flag."""
    import typer

    from cpme.cli.app import app

    group = typer.main.get_command(app)
    return {name: _parameters(command) for name, command in {"": group, **group.commands}.items()}


def _parameters(command):
    positional, flags = [], {}
    for parameter in command.params:
        if parameter.param_type_name == "argument":
            positional.append({"required": parameter.required})
            continue
        for spelling in (*parameter.opts, *parameter.secondary_opts):
            flags[spelling] = {
                "required": parameter.required,
                "takes_value": not parameter.is_flag,
                "repeats": parameter.multiple,
                "default": None if parameter.required else plain(parameter.default),
                "choices": _choices(parameter),
            }
    return {"positional": positional, "flags": flags}


def _choices(parameter):
    if not hasattr(parameter, "type_descriptor"):  # Typer when it was built on Click
        return [plain(choice) for choice in getattr(parameter.type, "choices", ())]
    kind = parameter.type_descriptor.annotation
    if isinstance(kind, enum.EnumType):
        return [choice.value for choice in kind]
    return list(typing.get_args(kind)) if typing.get_origin(kind) is typing.Literal else []


def program_flags(module):
    """The flags in the help of `python -m module`."""
    with (
        mock.patch("sys.argv", [module, "--help"]),
        contextlib.redirect_stdout(io.StringIO()) as text,
        contextlib.suppress(SystemExit),
    ):
        import_module(module).main()
    return sorted(set(re.findall(r"^\W*(--[a-z-]+)", text.getvalue(), re.MULTILINE)))
