"""CSV output that is atomic and that a spreadsheet cannot mistake for formulas."""

import os
import re
from typing import IO

import pandas as pd

from cpme._util.files import atomic_path
from cpme.errors import InputError
from cpme.tables._cells import is_number

# Signed, but with nothing to run: a dash for "missing", or a declination such as -01:06:38.8.
_INERT = re.compile(r"-+|\+|[+-]\d[\d:. ]*|-nan")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|^\s*(#|```)')


def write_csv(frame: pd.DataFrame, path_or_stream: str | os.PathLike[str] | IO[str]) -> None:
    """Write a frame as UTF-8 CSV without its index. A file is replaced whole or not at all.

    Missing values are empty and floats keep all their digits. Text that a spreadsheet would run
    as a formula gets a leading apostrophe; numbers, even those held as text, never do.

    >>> import sys
    >>> write_csv(pd.DataFrame({"a": ["=1+1", "-0.5"], "b": [-float("inf"), None]}), sys.stdout)
    a,b
    '=1+1,-inf
    -0.5,
    """
    if not isinstance(path_or_stream, str | os.PathLike):
        _write(frame, path_or_stream)
        return
    try:
        with (
            atomic_path(path_or_stream) as scratch,
            scratch.open("w", encoding="utf-8", newline="") as stream,
        ):
            _write(frame, stream)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path_or_stream)}: {error.strerror}.") from None


def _write(frame: pd.DataFrame, stream: IO[str]) -> None:
    columns = [_fields(frame.iloc[:, j]) for j in range(frame.shape[1])]
    stream.write(",".join(_field(str(name)) for name in frame.columns) + "\n")
    stream.writelines((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True))


def _fields(column: pd.Series) -> list[str]:
    plain = isinstance(column.dtype, pd.api.extensions.ExtensionDtype) or column.dtype.kind != "f"
    values = column.tolist() if plain else column.to_numpy()
    return [
        "" if absent else _field(str(value))
        for value, absent in zip(values, column.isna().to_numpy(), strict=True)
    ]


def _field(text: str) -> str:
    bare = text.strip()
    if bare.startswith(("=", "+", "-", "@")) and not (is_number(bare) or _INERT.fullmatch(bare)):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
