"""The Planetary Systems table from the NASA Exoplanet Archive's TAP service.

The service reports errors with status 200, and may send a table without its length. So a reply
counts only if it has the columns asked for and as many rows as the service says there are.
A request that fails in a way that may pass is made again after a pause.
"""

import html
import http.client
import os
import re
import socket
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
import warnings
from collections.abc import Callable
from typing import TypeVar

from cpme.errors import CpmeWarning, InputError
from cpme.tables._decoding import MAX_BYTES
from cpme.tables._reader import parse_table

SERVICE = "https://exoplanetarchive.ipac.caltech.edu/TAP"
TIMEOUT = 600.0  # seconds for one request: the service is silent until its query has run
PAUSES = (1.0, 2.0, 4.0)  # seconds before the second, third and fourth attempt

_LONGEST_PAUSE = 60.0  # that the service may ask for with Retry-After
_PASSING = {408, 429, 500, 502, 503, 504}
_NO_CERTIFICATES = (
    "This Python may have no certificates: with python.org's installer for macOS, run 'Install "
    "Certificates.command' in its Applications folder; elsewhere, set SSL_CERT_FILE to a bundle"
)

_NEEDED = (
    *("pl_name", "default_flag", "pl_controv_flag"),
    *(stem + end for stem in ("pl_rade", "pl_bmasse") for end in ("", "err1", "err2", "lim")),
)
_COLUMNS = (
    *(*_NEEDED, "pl_bmassprov", "pl_orbper", "tic_id", "ra", "dec"),
    *("hostname", "discoverymethod", "tran_flag"),
    *("pl_insol", "pl_orbsmax", "st_teff", "st_rad", "st_mass"),
)
QUERY = f"select {','.join(_COLUMNS)} from ps"
COUNT_QUERY = "select count(*) as n from ps"

_ERRORS = (
    r'<INFO[^>]*value="ERROR"[^>]*>(.*?)(?:</INFO>|$)',
    r'^\s*\{\s*"status"\s*:\s*"error"\s*,\s*"msg"\s*:\s*"(.*)"',
    r"^\s*ERROR\b(.*)",
)

Reply = TypeVar("Reply")


class DownloadError(Exception):
    """Why the table did not arrive whole.

    `pause` is None if asking again cannot help, and else the least time to wait, in seconds.
    """

    def __init__(self, reason: str, pause: float | None = None) -> None:
        super().__init__(reason)
        self.pause = pause


def service_url() -> str:
    """The base address of the service: `$CPME_TAP_URL`, or the archive's own."""
    url = os.environ.get("CPME_TAP_URL") or SERVICE
    if not re.fullmatch(r"https?://\S+", url):
        raise InputError(f"CPME_TAP_URL must be an http or https address, not {url!r}.")
    return url.rstrip("/").removesuffix("/sync")


def query_url(query: str = QUERY) -> str:
    """The address that returns a query's result as CSV."""
    fields = urllib.parse.urlencode({"query": query, "format": "csv"}, safe=",")
    return f"{service_url()}/sync?{fields}"


def download() -> bytes:
    """The table as CSV, checked to be whole."""
    return _patiently(_whole_table)


def _patiently(request: Callable[[], Reply]) -> Reply:
    """Make a request, and again after ever longer pauses while its failure may pass."""
    started, attempt = time.monotonic(), 1
    while True:
        try:
            return request()
        except DownloadError as error:
            exhausted = attempt > len(PAUSES) or time.monotonic() - started > 1.5 * TIMEOUT
            if error.pause is None or exhausted:
                raise DownloadError(f"{error}{f' ({attempt} attempts)' * (attempt > 1)}") from None
            time.sleep(max(PAUSES[attempt - 1], error.pause))
            attempt += 1


def _whole_table() -> bytes:
    body, has_length = _fetch(QUERY)
    rows = _rows_in(body)
    try:  # the count has its own attempts, so that a hiccup does not cost the table
        expected = _patiently(_count)
    except DownloadError as error:
        if has_length:
            return body
        raise DownloadError(f"the service did not say how many rows to expect: {error}") from None
    if expected != rows:
        raise DownloadError(f"the reply was cut off: {rows} of {expected} rows arrived", 0)
    return body


def _rows_in(body: bytes) -> int:
    """The number of rows of a reply, which must be the table asked for."""
    headed = re.match(rb'\s*"?pl_name"?\s*,', body, re.IGNORECASE)
    # The service can answer a CSV query with a bare line of text.
    said = "" if headed or not _words(body) else f"; the service said: {_words(body)}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", CpmeWarning)
            table = parse_table(body, "the reply")
    except (InputError, CpmeWarning) as error:
        cause = str(error).split(". ")[0].rstrip(".")
        reason = f"the reply was cut off or is not a table ({cause}){said}"
        raise DownloadError(reason, None if said else 0) from None
    if absent := [column for column in _NEEDED if not table.has(column)]:
        raise DownloadError(
            f"the reply is not the table asked for (it has no {absent[0]} column){said}"
        )
    if not body.endswith(b"\n"):
        raise DownloadError("the reply was cut off in mid-line", 0)
    return len(table)


def _count() -> int:
    body = _fetch(COUNT_QUERY)[0]
    if count := re.fullmatch(rb'\s*\S+[ \r]*\n\s*"?(\d+)"?\s*', body):
        return int(count[1])
    raise DownloadError(f"it said: {_words(body) or 'nothing'}", 0)


def _fetch(query: str) -> tuple[bytes, bool]:
    """The body of a reply, and whether it came with a length that confirms it."""
    request = urllib.request.Request(query_url(query), headers={"User-Agent": "cpme"})
    deadline = time.monotonic() + TIMEOUT
    body = bytearray()
    try:
        with urllib.request.build_opener().open(request, timeout=TIMEOUT) as reply:
            length = reply.length
            while block := reply.read1(2**16):
                body += block
                if time.monotonic() > deadline:
                    raise TimeoutError
                if len(body) > MAX_BYTES:
                    raise DownloadError(f"the reply is larger than {MAX_BYTES / 1e6:g} MB")
    except urllib.error.HTTPError as error:
        raise _refusal(error) from None
    except http.client.IncompleteRead:
        raise DownloadError("the reply was cut off", 0) from None
    except (OSError, http.client.HTTPException, ValueError) as error:
        raise _no_connection(error) from None
    if length is not None and len(body) < length:
        raise DownloadError(f"the reply was cut off after {len(body)} of {length} bytes", 0)
    if said := _service_error(bytes(body[:4000])):
        raise DownloadError(f"the service reported an error: {said}")
    return bytes(body), length is not None


def _refusal(error: urllib.error.HTTPError) -> DownloadError:
    with error:
        try:
            head = error.read(4000)
        except (OSError, http.client.HTTPException):
            head = b""
    said = _service_error(head) or _words(head)
    asked = error.headers.get("Retry-After", "").strip()
    pause = min(float(asked), _LONGEST_PAUSE) if asked.isdecimal() else 0.0
    return DownloadError(
        f"the service answered with status {error.code}{f': {said}' if said else ''}",
        pause if error.code in _PASSING else None,
    )


def _no_connection(error: Exception) -> DownloadError:
    cause = error.reason if isinstance(error, urllib.error.URLError) else error
    if isinstance(cause, TimeoutError):
        return DownloadError(f"the request timed out (the limit is {TIMEOUT:g} s)", 0)
    if isinstance(cause, ssl.SSLCertVerificationError):
        return DownloadError(f"the connection failed ({cause}). {_NO_CERTIFICATES}")
    hopeless = isinstance(cause, socket.gaierror | ValueError)  # offline, or a bad address
    return DownloadError(f"the connection failed ({cause})", None if hopeless else 0)


def _service_error(head: bytes) -> str | None:
    """The text of an error in one of the forms that the service marks as such."""
    text = head.decode(errors="replace")
    for form in _ERRORS:
        if found := re.search(form, text, re.DOTALL):
            return _words(found[1].encode()) or "no text"
    return None


def _words(reply: bytes) -> str:
    """The start of a reply as one printable line, without markup."""
    markup = r"(?is)<(style|script)\b.*?(</\1>|$)|<[/!?a-z][^>]*>"
    words = html.unescape(re.sub(markup, " ", reply[:4000].decode(errors="replace"))).split()
    return "".join(filter(str.isprintable, " ".join(words)))[:300].rstrip(".")
