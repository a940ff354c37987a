"""From a path to text: the size limit, compression and encodings."""

import codecs
import io
import re
from pathlib import Path
from typing import NamedTuple

from cpme._util.wording import warn
from cpme.errors import InputError

MAX_BYTES = 500 * 10**6
MAX_GROWTH = 200  # a text takes about 14 times its size in memory, and gzip saves a factor of 4

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TABLES = {
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 file",
}


class SizeLimit(NamedTuple):
    """What a file of `stored` bytes may expand to. Each reader asks before it takes the memory."""

    source: str
    stored: int

    def check(
        self, *, characters: int = 0, cells: int = 0, rows: int = 0, columns: int = 0
    ) -> None:
        """Refuse a table that holds too much, or that would take memory out of all proportion."""
        memory = 4 * characters + 60 * cells + 200 * rows + 2000 * columns  # bytes, roughly
        if characters > MAX_BYTES:
            problem = f"holds more than {MAX_BYTES / 1e6:g} MB, the most that cpme reads"
        elif memory > max(MAX_BYTES, MAX_GROWTH * self.stored):
            problem = (
                f"expands to more than {MAX_BYTES / 1e6:g} MB in memory and {MAX_GROWTH} times its "
                "own size, the most that cpme reads"
            )
        else:
            return
        raise InputError(
            f"{self.source} {problem}. Export only the rows and columns that you need, or split "
            "the table."
        )


def read_bytes(path: Path) -> bytes:
    """The content of a file or pipe, unpacked if it is gzipped, within the size limit."""
    return read_file(path)[0]


def read_file(path: Path) -> tuple[bytes, SizeLimit]:
    """As `read_bytes`, with the limit on what that content may expand to."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the name of a table.")
        limit = SizeLimit(source=str(path), stored=MAX_BYTES)
        limit.check(characters=path.stat().st_size)
        with path.open("rb") as stream:
            content = _read_bounded(stream, limit)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    limit = limit._replace(stored=len(content))
    if content.startswith(b"\x1f\x8b"):
        import gzip
        import zlib

        try:
            content = _read_bounded(gzip.GzipFile(fileobj=io.BytesIO(content)), limit)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). Fetch it again.") from None
    for magic, kind in _NOT_TABLES.items():
        if content.startswith(magic):
            raise InputError(f"{path} is {kind}. Save the table as CSV and give that file.")
    return content, limit


def _read_bounded(stream: io.BufferedIOBase, limit: SizeLimit) -> bytes:
    blocks, size = [], 0
    while block := stream.read(2**23):
        blocks.append(block)
        size += len(block)
        limit.check(characters=size)
    return b"".join(blocks)


def check_text(text: str, limit: SizeLimit) -> None:
    """Refuse a text by its lines and separators, before it is split."""
    rows, step = text.count("\n") + 1, 10**6
    limit.check(characters=len(text), rows=rows)
    words = sum(len(text[i : i + step].split()) for i in range(0, len(text), step)) - rows
    cells = rows + max(words, *map(text.count, ",;|&\t"))
    limit.check(characters=len(text), rows=rows, cells=cells, columns=cells // rows)


def decode(content: bytes, source: str) -> str:
    """Text with plain line ends. Bytes that are not UTF-8 are read as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and len(head) >= 4:
        even, odd = (head[start::2].count(0) / len(head[start::2]) for start in (0, 1))
        if max(even, odd) > 0.7 and min(even, odd) < 0.1:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding is None and len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise InputError(f"{source} is a binary file, not a table. Save the table as CSV.")
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{source} is cut off or damaged: it is not valid {encoding.upper()}. "
                "Save it again as UTF-8."
            ) from None
        line = content.count(b"\n", 0, error.start) + 1
        warn(
            f"{source} is not in the UTF-8 encoding (first on line {line}), so it was read as "
            "Windows-1252. Numbers are unaffected; if names look wrong, save it as UTF-8."
        )
        text = re.sub(
            "[\udc80-\udcff]",
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"),
            content.decode("utf-8", "surrogateescape"),
        )
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\0", ""), ("\x1a", "")):
        text = text.replace(old, new)
    return text
