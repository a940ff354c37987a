"""The Planetary Systems table from the NASA Exoplanet Archive's TAP service.

The service reports errors with status 200, and may send a table without its length. So a reply
counts only if it has the columns asked for and as many rows as the service says there are.
"""

import html
import http.client
import os
import re
import time
import urllib.error
import urllib.parse
import urllib.request
import warnings

from cpme.errors import CpmeWarning, InputError
from cpme.tables.decoding import MAX_BYTES
from cpme.tables.reader import parse_table

SERVICE = "https://exoplanetarchive.ipac.caltech.edu/TAP"
TIMEOUT = 300.0  # seconds for one request: the service is silent until its query has run

_NEEDED = (
    *("pl_name", "default_flag", "pl_controv_flag"),
    *(stem + end for stem in ("pl_rade", "pl_bmasse") for end in ("", "err1", "err2", "lim")),
)
_COLUMNS = (*_NEEDED, "pl_bmassprov", "pl_orbper", "tic_id", "ra", "dec")
QUERY = f"select {','.join(_COLUMNS)} from ps"
COUNT_QUERY = "select count(*) as n from ps"

_ERRORS = (
    r'<INFO[^>]*value="ERROR"[^>]*>(.*?)(?:</INFO>|$)',
    r'^\s*\{\s*"status"\s*:\s*"error"\s*,\s*"msg"\s*:\s*"(.*)"',
    r"^\s*ERROR\b(.*)",
)


class DownloadError(Exception):
    """Why the table did not arrive whole."""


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
    body, has_length = _fetch(QUERY)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", CpmeWarning)
            table = parse_table(body, "the reply")
    except (InputError, CpmeWarning) as error:
        cause = str(error).split(". ")[0].rstrip(".")
        raise DownloadError(f"the reply was cut off or is not a table ({cause})") from None
    if absent := [column for column in _NEEDED if not table.has(column)]:
        raise DownloadError(f"the reply is not the table asked for (it has no {absent[0]} column)")
    if not body.endswith(b"\n"):
        raise DownloadError("the reply was cut off in mid-line")
    count = re.fullmatch(rb'\s*\S+\s+"?(\d+)"?\s*', _fetch(COUNT_QUERY)[0])
    if count and int(count[1]) != len(table):
        raise DownloadError(f"the reply was cut off: {len(table)} of {int(count[1])} rows arrived")
    if not count and not has_length:
        raise DownloadError("the service did not say how many rows to expect")
    return body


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
        with error:
            try:
                said = _service_error(error.read(4000))
            except (OSError, http.client.HTTPException):
                said = None
        detail = f": {said}" if said else ""
        raise DownloadError(f"the service answered with status {error.code}{detail}") from None
    except http.client.IncompleteRead:
        raise DownloadError("the reply was cut off") from None
    except (OSError, http.client.HTTPException, ValueError) as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, TimeoutError):
            raise DownloadError(f"the request timed out after {TIMEOUT:g} s") from None
        raise DownloadError(f"the connection failed ({cause})") from None
    if length is not None and len(body) < length:
        raise DownloadError(f"the reply was cut off after {len(body)} of {length} bytes")
    if said := _service_error(bytes(body[:4000])):
        raise DownloadError(f"the service reported an error: {said}")
    return bytes(body), length is not None


def _service_error(head: bytes) -> str | None:
    text = head.decode(errors="replace")
    for form in _ERRORS:
        if found := re.search(form, text, re.DOTALL):
            words = html.unescape(re.sub(r"<[^>]*>", " ", found[1])).split()
            return "".join(filter(str.isprintable, " ".join(words)))[:300].rstrip(".") or "no text"
    return None
