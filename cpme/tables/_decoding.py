"""From a path to text: the size limit, compression and encodings."""

import codecs
import io
import re
import warnings
from pathlib import Path

from cpme.errors import CpmeWarning, InputError

MAX_BYTES = 500 * 10**6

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


def read_bytes(path: Path) -> bytes:
    """The content of a file or pipe, unpacked if it is gzipped, within the size limit."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the name of a table.")
        check_size(path.stat().st_size, path)
        with path.open("rb") as stream:
            content = _read_bounded(stream, path)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if content.startswith(b"\x1f\x8b"):
        import gzip
        import zlib

        try:
            content = _read_bounded(gzip.GzipFile(fileobj=io.BytesIO(content)), path)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). Fetch it again.") from None
    for magic, kind in _NOT_TABLES.items():
        if content.startswith(magic):
            raise InputError(f"{path} is {kind}. Save the table as CSV and give that file.")
    return content


def _read_bounded(stream: io.BufferedIOBase, path: Path) -> bytes:
    blocks, size = [], 0
    while block := stream.read(2**23):
        blocks.append(block)
        size += len(block)
        check_size(size, path)
    return b"".join(blocks)


def check_size(size: int, path: Path | str) -> None:
    """Refuse a file that holds more than cpme reads."""
    if size > MAX_BYTES:
        raise InputError(
            f"{path} holds more than {MAX_BYTES / 1e6:g} MB, the most that cpme reads. "
            "Export only the columns that you need, or split the table."
        )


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
        warnings.warn(
            f"{source} is not in the UTF-8 encoding (first on line {line}), so it was read as "
            "Windows-1252. Numbers are unaffected; if names look wrong, save it as UTF-8.",
            CpmeWarning,
            stacklevel=2,
        )
        text = re.sub(
            "[\udc80-\udcff]",
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"),
            content.decode("utf-8", "surrogateescape"),
        )
    for old, new in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\0", ""), ("\x1a", "")):
        text = text.replace(old, new)
    return text
