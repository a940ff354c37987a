"""Where a result table goes: to a file, to a pipe as CSV, or to a terminal to be read."""

from __future__ import annotations

import math
import os
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from cpme.cli.messages import count, printable, say
from cpme.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_WIDEST_TEXT = 28


def check_outputs(
    table: Path | None = None, plot: Path | None = None, inputs: Iterable[Path | None] = ()
) -> None:
    """Refuse, before the work starts, an output that cannot be written or would replace a file
    that the command reads."""
    sources = [source for source in inputs if source is not None]
    if table is not None and str(table) != "-":
        check_writable(table, sources)
        if table.suffix.lower() in {".fits", ".fit", ".xlsx", ".xls", ".parquet", ".vot", ".xml"}:
            raise InputError(f"Cannot write {table}: results are CSV. Give a name ending in .csv.")
    if plot is not None:
        from cpme.plots._canvas import plot_format

        check_writable(plot, sources)
        if table is not None and _same_file(table, plot):
            raise InputError(f"-o and --plot both name {plot}. Give each its own file.")
        plot_format(plot)


def check_writable(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a path that is one of the inputs, or at which no file can be written."""
    if path.is_char_device() or path.is_fifo():
        return
    for source in inputs:
        if _same_file(path, source):
            raise InputError(f"Writing {path} would replace the input {source}. Give another name.")
    folder = path.resolve().parent
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write.")
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if not os.access(folder, os.W_OK | os.X_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"Cannot write {path}: permission denied. Choose another place.")


def check_folder(folder: Path, names: Iterable[str], inputs: Sequence[Path]) -> None:
    """Refuse a folder, which need not exist yet, in which these files could not be written."""
    nearest = next(path for path in [folder, *folder.absolute().parents] if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot use {folder} as a folder: {nearest} is a file. Give another.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write in {folder}: permission denied. Choose another place.")
    if nearest == folder:
        for name in names:
            check_writable(folder / name, inputs)


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()


def write_table(frame: pd.DataFrame, path: Path | None, show: Sequence[str] | None = None) -> None:
    """Write CSV to `path` or a pipe. A terminal gets the columns in `show` (default: all)."""
    from cpme.tables import write_csv

    if path is not None and str(path) != "-":
        write_csv(frame, path)
        say(f"Wrote {count(len(frame), 'row')} to {path}")
        return
    try:
        if path is None and sys.stdout.isatty():
            print(readable(frame if show is None else frame[list(show)]))
        else:
            write_csv(frame, sys.stdout)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader (`head`, say) has all it wants. A plot or a summary may still be due.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def readable(frame: pd.DataFrame) -> str:
    """Lay out a table for the eye: numbers rounded, and long notes moved below it.

    >>> import pandas as pd
    >>> print(readable(pd.DataFrame({"name": ["b", "c"], "mass": [2 / 3, 1234.56]})))
    name    mass
    ----  ------
    b     0.6667
    c       1235
    """
    from rich.cells import cell_len

    footnotes: dict[str, str] = {}
    columns = []
    least = 4  # digits; more if neighbouring columns, such as the ends of a set, are close
    for left, right in pairwise(frame.select_dtypes("float").to_numpy().T.tolist()):
        needed = sorted(_digits(pair) for pair in zip(left, right, strict=True))
        least = max([least, *needed[len(needed) // 2 :][:1]])
    for position, (name, values) in enumerate(frame.items()):
        numeric = values.dtype.kind in "fiu"
        known = values.notna().tolist()
        if values.dtype.kind == "f":
            digits = max(least, _digits(values.dropna().tolist()))
            texts = [_number(value, digits) for value in values.fillna(0)]
        else:
            texts = [" ".join(printable(str(value)).split()) for value in values]
        cells = [text if present else "" for text, present in zip(texts, known, strict=True)]
        if position == frame.shape[1] - 1 and any(len(cell) > _WIDEST_TEXT for cell in cells):
            cells = [
                cell and footnotes.setdefault(cell, f"[{len(footnotes) + 1}]") for cell in cells
            ]
        cells.insert(0, printable(str(name)))
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([g + c if numeric else c + g for c, g in zip(cells, gaps, strict=True)])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    if footnotes:
        lines.append("")
    room = shutil.get_terminal_size().columns
    for note, mark in footnotes.items():
        lines += textwrap.wrap(
            f"{mark} {note}", room, subsequent_indent="    ", break_on_hyphens=False
        )
    return "\n".join(lines)


def _digits(values: Iterable[float]) -> int:
    """Four significant digits, or more where the values differ only further down (dates, say)."""
    finite = [value for value in values if math.isfinite(value)]
    if not finite or min(finite) == max(finite):
        return 4
    ratio = max(map(abs, finite)) / (max(finite) - min(finite))
    return min(15, max(4, 3 + math.ceil(math.log10(ratio))))


def _number(value: float, digits: int) -> str:
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
