"""The downloaded catalogue on disk: one CSV file under a header that says what it is."""

import hashlib
import re
import warnings
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from cpme._util.cache import cache_root
from cpme._util.files import atomic_path
from cpme.errors import CpmeWarning, InputError
from cpme.tables import Table
from cpme.tables._decoding import read_bytes
from cpme.tables._reader import parse_table

FORMAT = 2  # format 1 lacks the columns for insolation and siblings, and is otherwise the same

_VERSION = re.compile(rb"# cpme catalogue cache, format (\d+)\n")
_HEADER = re.compile(rb"(?:# [^\n]*\n)+")


def cache_path() -> Path:
    """Where the downloaded table is kept."""
    return cache_root() / "catalog" / "ps.csv"


def archive_table(refresh: bool = False) -> tuple[Table, int]:
    """The archive's PS table and the format of its cache; downloaded if absent or to be renewed."""
    path = cache_path()
    content = _renew(path) if refresh or not path.exists() else read_bytes(path)
    content = content.replace(b"\r\n", b"\n")
    version, header = _VERSION.match(content), _HEADER.match(content)
    if version and int(version[1]) > FORMAT:
        raise InputError(
            f"{path} was written by a newer cpme (format {int(version[1])}; this one reads "
            f"{FORMAT}). Upgrade cpme, or replace the file with --refresh."
        )
    head = header[0].decode(errors="replace") if header else ""
    fields = dict(re.findall(r"^# (\w+): (.*)$", head, re.MULTILINE))
    digest = hashlib.sha256(content[header.end() if header else 0 :]).hexdigest()
    if not version or fields.get("sha256") != digest or "downloaded" not in fields:
        raise InputError(f"The cached catalogue {path} is damaged. Renew it with --refresh.")
    source = f"NASA Exoplanet Archive PS table, downloaded {fields['downloaded'][:10]}"
    return replace(parse_table(content, str(path)), source=source), int(version[1])


def _renew(path: Path) -> bytes:
    from cpme.exoplanets import (
        _download as download,  # loading the network modules slows every start
    )

    try:
        body = download.download().replace(b"\r\n", b"\n")
    except download.DownloadError as error:
        fallback = " The cached copy is unchanged: drop --refresh to use it." * path.exists()
        raise InputError(
            f"Could not download the catalogue: {error}.{fallback}\n"
            "To work offline, save this address as ps.csv on a connected machine, and pass it as "
            f"--catalog ps.csv (in Python, catalog='ps.csv'):\n{download.query_url()}"
        ) from None
    header = (
        f"# cpme catalogue cache, format {FORMAT}\n"
        f"# downloaded: {datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}\n"
        f"# service: {download.service_url()}\n"
        f"# query: {download.QUERY}\n"
        f"# sha256: {hashlib.sha256(body).hexdigest()}\n"
    )
    content = header.encode() + body
    try:
        cache_root().mkdir(mode=0o700, parents=True, exist_ok=True)
        path.parent.mkdir(exist_ok=True)
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)
    except OSError as error:
        warnings.warn(
            f"The catalogue could not be kept in {path} ({error.strerror}), so it serves this "
            "run only. Set CPME_CACHE_DIR to a folder that you can write to.",
            CpmeWarning,
            stacklevel=4,
        )
    return content
