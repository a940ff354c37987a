"""Atomic output: a file is either what it was or wholly new."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cpme.errors import InputError


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden scratch path, with the same suffix, that replaces `path` on success."""
    if Path(path).is_char_device() or Path(path).is_fifo():
        yield Path(path)  # a stream such as /dev/stdout must be written, not replaced
        return
    target = Path(path).resolve()
    if target.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex}.tmp{Path(path).suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
