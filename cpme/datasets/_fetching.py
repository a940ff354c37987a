"""Filling a folder with the tables, each checked by its hash."""

import difflib
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from cpme._util.files import atomic_path
from cpme.datasets._sources import DERIVED, PAPER_CATALOG, SOURCES, Source
from cpme.errors import InputError

TIMEOUT = 30.0  # seconds of silence from the server
RETRIES = 2


class Fetched(NamedTuple):
    """A table that is now in the folder."""

    path: Path
    how: str  # "present", "copied", "downloaded" or "derived"
    credit: str


class _Unavailable(Exception):
    """One table cannot be had, though the others may."""


def fetch(
    folder: str | os.PathLike[str] | None = None,
    only: Iterable[str] | None = None,
    report: Callable[[Fetched], None] | None = None,
) -> Path:
    """Put the public tables in a folder, and return the folder.

    A table that is already there is kept, one that `$CPME_DATA` holds is copied, and the rest are
    downloaded. No file is ever replaced. If some cannot be had, the others still arrive, and an
    `InputError` then names each failure.

    Args:
        folder: by default `$CPME_DATA`, or else `data` in the working folder.
        only: file names from `SOURCES` or `DERIVED`; by default, all.
        report: called for each table, once it is there.
    """
    spare = Path(os.environ["CPME_DATA"]).expanduser() if os.environ.get("CPME_DATA") else None
    folder = Path(folder or spare or "data").expanduser()
    names = _wanted(only)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give a folder for the tables.")
    folder.mkdir(parents=True, exist_ok=True)
    failures, online = [], True
    for name in names:
        try:
            how = _provide(folder / name, spare, online)
        except _Unavailable as error:
            failures.append(f"{name}: {error}")
        except ConnectionError as error:
            # Waiting for each table in turn would help nobody, but copies can still be made.
            failures += [str(error)] * online
            online = False
        else:
            if report is not None:
                report(Fetched(folder / name, how, credit(name)))
    if failures:
        absent = sum(not _matches(folder / name) for name in names)
        raise InputError(
            "\n".join([f"{folder} lacks {absent} of the {len(names)} tables.", *failures])
        )
    return folder


def credit(name: str) -> str:
    """Whose data a table holds, and where the copy is from."""
    if name in DERIVED:
        return f"the split of {PAPER_CATALOG} by Giertych, Williams and Ghosh (arXiv:2412.10544)"
    return f"{SOURCES[name].credit}; from github.com/{SOURCES[name].repository}"


def _wanted(only: Iterable[str] | None) -> list[str]:
    known = [*SOURCES, *DERIVED]
    asked = {only} if isinstance(only, str) else set(known if only is None else only)
    for name in sorted(asked - set(known)):
        close = difflib.get_close_matches(name, known, n=1)
        cure = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."
        raise InputError(f"There is no table {name!r}. {cure}")
    if asked & DERIVED.keys():
        asked.add(PAPER_CATALOG)
    return [name for name in known if name in asked]


def _matches(path: Path) -> bool:
    """Whether a file is the table whose name it has."""
    expected = DERIVED.get(path.name) or SOURCES[path.name].sha256
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == expected


def _provide(path: Path, spare: Path | None, online: bool) -> str:
    if _matches(path):
        return "present"
    if path.exists():
        raise _Unavailable(
            f"{path} differs from the published table, and was left as it is. "
            "Move or delete it, and try again."
        )
    if spare is not None and _matches(spare / path.name):
        _copy(spare / path.name, path)
        return "copied"
    if path.name in DERIVED and _matches(path.with_name(PAPER_CATALOG)):
        _derive(path)
        return "derived"
    if not online:
        raise ConnectionError
    if path.name in DERIVED:
        raise _Unavailable(f"it is made from {PAPER_CATALOG}.")
    _download(SOURCES[path.name], path)
    return "downloaded"


def _copy(source: Path, path: Path) -> None:
    with atomic_path(path) as scratch:
        shutil.copyfile(source, scratch)


def _derive(path: Path) -> None:
    from cpme.datasets.paper_split import split_tables

    tables = dict(zip(DERIVED, split_tables(path.with_name(PAPER_CATALOG)), strict=True))
    with atomic_path(path) as scratch:
        tables[path.name].to_csv(scratch, index=False, lineterminator="\n")


def _download(source: Source, path: Path) -> None:
    import pooch
    import requests

    url, log = source.url, pooch.get_logger()
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        with tempfile.TemporaryDirectory() as scratch:
            keeper = pooch.create(
                scratch,
                base_url="",
                registry={path.name: f"sha256:{source.sha256}"},
                urls={path.name: url},
                retry_if_failed=RETRIES,
            )
            arrived = keeper.fetch(path.name, downloader=pooch.HTTPDownloader(timeout=TIMEOUT))
            _copy(Path(arrived), path)
    except requests.HTTPError as error:
        status = "an error" if error.response is None else f"status {error.response.status_code}"
        raise _Unavailable(f"{url} answered with {status}.") from None
    except (requests.ConnectionError, requests.Timeout) as error:
        cause = "you seem to be offline"
        if isinstance(error, requests.exceptions.SSLError):
            cause = "no secure connection could be made (behind a proxy, set REQUESTS_CA_BUNDLE)"
        raise ConnectionError(
            f"Cannot reach {urlsplit(url).hostname}: {cause}. Try again when connected, or run "
            "`cpme data` on another machine, bring its folder here and set CPME_DATA to it."
        ) from None
    except requests.RequestException as error:
        raise _Unavailable(f"the download of {url} broke off ({error}). Try again.") from None
    except ValueError:
        raise _Unavailable(
            f"what {url} sent does not have the published table's hash, so it was not kept."
        ) from None
    finally:
        log.setLevel(level)
