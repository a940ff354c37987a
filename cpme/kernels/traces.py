"""Traced programs kept on disk, which spare a second process the tracing.

JAX's own cache holds compiled code, but finds it by the program's text, and writing that text takes
about a second for each program. Here the text is found by all that it follows from: cpme's source,
JAX's version and settings, and the arguments' structure, shapes and static values.
"""

import hashlib
import io
import os
import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import jax

from cpme._util.files import atomic_path
from cpme.errors import InputError

_FORMAT = 1
_VOUCHED_FOR = {"builtins", "cpme", "jax", "jaxlib", "numpy"}  # any other code is a user's
_DIGEST_BYTES = hashlib.sha256().digest_size


class Trace(NamedTuple):
    """A program from a flat list of arrays to another, and the structure of its result."""

    exported: jax.export.Exported
    result: Any


class _Namer(pickle.Pickler):
    """Refuses a user's classes and functions, whose code can change under the same name."""

    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | FunctionType)
        if is_code and value.__module__.partition(".")[0] not in _VOUCHED_FOR:
            raise pickle.PicklingError(value)
        return NotImplemented


@cache
def _surroundings() -> bytes:
    settings = sorted(item for item in os.environ.items() if item[0].startswith("JAX_"))
    digest = hashlib.sha256(repr((_FORMAT, jax.__version__, settings)).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


def _name(description: Any) -> str | None:
    buffer = io.BytesIO()
    namer = _Namer(buffer)
    namer.fast = True  # or equal descriptions would differ by which of their parts are shared
    try:
        namer.dump(description)
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return f"trace-{hashlib.sha256(_surroundings() + buffer.getvalue()).hexdigest()}-cache"


def _read(path: Path) -> bytes | None:
    """An entry's content, unless it is absent or damaged."""
    with suppress(OSError):
        stored = path.read_bytes()
        digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(content).digest() == digest:
            return content
    return None


def _write(path: Path, content: bytes) -> None:
    with suppress(OSError, InputError), atomic_path(path) as scratch:  # then it is traced again
        scratch.write_bytes(hashlib.sha256(content).digest() + content)


def _export(function: Callable[..., Any], arrays: Sequence[Any]) -> bytes:
    structures = []

    def flat(*leaves: Any) -> list[Any]:
        results, structure = jax.tree.flatten(function(*leaves))
        structures.append(structure)
        return results

    exported = jax.export.export(jax.jit(flat))(*arrays)
    return pickle.dumps((exported.serialize(), structures[0]))


def kept(
    folder: Path, description: Any, function: Callable[..., Any], arrays: Sequence[Any]
) -> Trace | None:
    """`function` for arguments like `arrays`, traced now only if `folder` does not have it.

    `description` must hold all that decides the trace. If that includes a user's code, the result
    is None. Entries are run, so nobody else may be able to write to the folder.
    """
    name = _name(description)
    if name is None:
        return None
    content = _read(folder / name)
    if content is None:
        content = _export(function, arrays)
        _write(folder / name, content)
    # Even a new trace is read back, so that every run gives JAX's cache the same text.
    program, structure = pickle.loads(content)
    return Trace(jax.export.deserialize(program), structure)
