"""The download and its cache, against a stand-in for the archive on this machine."""

import shutil
import ssl
import subprocess
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest

from cpme.errors import CpmeWarning, InputError
from cpme.exoplanets import _download as download
from cpme.exoplanets import load_catalog
from cpme.exoplanets._cache import cache_path
from tests.exoplanets.planets import made_up_planets

VERSION_1 = Path(__file__).parent / "fixtures" / "cache_v1.csv"
BODY = made_up_planets(30).to_csv(index=False, lineterminator="\n").encode()
WHOLE_LINES = b"".join(BODY.splitlines(keepends=True)[:20])
VOTABLE_ERROR = (
    b'<?xml version="1.0"?>\n<VOTABLE><RESOURCE type="results">\n'
    b'<INFO name="QUERY_STATUS" value="ERROR">\nORA-00904: &quot;X&quot;: invalid identifier\n'
    b"</INFO></RESOURCE></VOTABLE>\n"
)


class Archive(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        fields = parse_qs(address.query)
        self.server.requests.append((address.path, fields))
        counting = "count(*)" in fields["query"][0]
        hiccups = self.server.hiccups["count" if counting else "table"]
        passing = hiccups.pop(0) if hiccups else {}
        reply = {"body": BODY, "count": b"n\n30\n", **self.server.reply, **passing}
        if reply.get("hang up"):
            return
        if reply.get("silent"):
            self.server.released.wait(10)
            return
        self.send_response(reply.get("status", 200))
        for name, value in {} if counting else reply.get("headers", {}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply["count" if counting else "body"])

    def log_message(self, *_):
        pass


@pytest.fixture
def archive(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Archive) as server:
        server.requests, server.reply, server.released = [], {}, threading.Event()
        server.hiccups = {"table": [], "count": []}  # replies that are each given once
        server.pauses = []
        clock = SimpleNamespace(monotonic=time.monotonic, sleep=server.pauses.append)
        monkeypatch.setattr(download, "time", clock)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("CPME_TAP_URL", f"http://127.0.0.1:{server.server_port}/TAP")
        monkeypatch.setenv("CPME_CACHE_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.released.set()
        server.shutdown()


@pytest.fixture
def cached(archive):
    cache_path().parent.mkdir(parents=True)
    return Path(shutil.copy(VERSION_1, cache_path()))


def test_downloaded_once_dated_and_renewed_on_request(archive):
    days = {f"{datetime.now(UTC):%Y-%m-%d}"}
    first = load_catalog()
    days.add(f"{datetime.now(UTC):%Y-%m-%d}")
    assert len(first) == 30
    assert first.source.split("downloaded ")[1] in days
    path, fields = archive.requests[0]
    assert (path, fields) == ("/TAP/sync", {"query": [download.QUERY], "format": ["csv"]})

    archive.requests.clear()
    archive.reply = {"body": WHOLE_LINES, "count": b"n\n19\n"}
    assert len(load_catalog()) == len(load_catalog(cache_path())) == 30
    assert archive.requests == []
    assert len(load_catalog(refresh=True)) == len(load_catalog()) == 19


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ({"silent": True}, "timed out"),
        ({"body": VOTABLE_ERROR}, 'reported an error: ORA-00904: "X": invalid identifier'),
        ({"body": b'{\n "status": "error",\n "msg": "no "ps""\n}\n'}, 'an error: no "ps"'),
        ({"body": b"ERROR<br>\nError Type: UserError<br>\n"}, "an error: Error Type: UserError"),
        ({"body": VOTABLE_ERROR, "status": 400}, "status 400: ORA-00904"),
        ({"body": b"ORA-00942: no such table\n"}, "said: ORA-00942: no such table"),
        ({"body": b"Unknown column pl_name, sorry"}, "said: Unknown column pl_name, sorry"),
        ({"body": b"ORA-00942: no such table", "status": 400}, "400: ORA-00942: no such table"),
        ({"body": b"", "status": 503}, r"status 503 \(4 attempts\)"),
        ({"body": b"<html>Sign in to the network</html>\n"}, "web page"),
        ({"body": b"a,b\n1,2\n"}, "no pl_name column"),
        ({"body": b""}, "is empty"),
        ({"body": BODY[:-60]}, "cut off"),
        ({"body": BODY[:-2]}, "cut off in mid-line"),
        ({"body": WHOLE_LINES}, "cut off: 19 of 30 rows"),
        ({"body": WHOLE_LINES, "headers": {"Content-Length": len(BODY)}}, "cut off after"),
        ({"body": b"ffff\r\n" + BODY, "headers": {"Transfer-Encoding": "chunked"}}, "cut off"),
        ({"count": b"busy"}, "how many rows to expect: it said: busy"),
    ],
)
def test_a_failed_download_says_why_and_spares_the_cache(
    archive, cached, monkeypatch, reply, message
):
    archive.reply = reply
    monkeypatch.setattr(download, "TIMEOUT", 0.2 if "silent" in reply else 30)
    with pytest.raises(InputError, match=f"(?s){message}.*cached copy is unchanged"):
        load_catalog(refresh=True)
    assert cached.read_bytes() == VERSION_1.read_bytes()
    assert list(cached.parent.iterdir()) == [cached]


def test_offline_the_message_says_what_to_fetch_and_how_to_pass_it(archive):
    archive.shutdown()
    archive.server_close()
    with pytest.raises(InputError, match=r"(?s)connection failed.*--catalog ps.csv.*from\+ps"):
        load_catalog()
    assert not cache_path().exists()


def test_a_version_1_cache_opens(archive, cached):
    catalog = load_catalog()
    assert catalog.source.endswith("downloaded 2025-01-02")
    assert (list(catalog.names), list(catalog.mass)) == (["Mock-1 b", "Mock-2 b"], [2.0, 300.0])
    assert archive.requests == []
    assert "--refresh" in catalog.summary()
    assert "--refresh" not in load_catalog(refresh=True).summary()
    assert cached.read_text().startswith("# cpme catalogue cache, format 2\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"format 1", b"format 3", "newer cpme"),
        (b"300.0", b"30.0", "damaged"),
        (b"#", b"", "damaged"),
    ],
)
def test_a_newer_or_damaged_cache_is_refused_until_refreshed(cached, old, new, message):
    cached.write_bytes(cached.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=f"{message}.*--refresh"):
        load_catalog()
    assert len(load_catalog(refresh=True)) == 30


def test_a_download_that_cannot_be_kept_still_serves(archive, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    with pytest.warns(CpmeWarning, match="could not be kept"):
        assert len(load_catalog()) == 30


def test_the_service_must_be_a_web_address(archive, monkeypatch):
    monkeypatch.setenv("CPME_TAP_URL", "archive")
    with pytest.raises(InputError, match="http or https"):
        load_catalog()


@pytest.mark.parametrize(
    ("hiccups", "pauses"),
    [
        ([{"status": 503}, {"hang up": True}, {"body": WHOLE_LINES}], [1, 2, 4]),
        ([{"status": 429, "headers": {"Retry-After": 7}}], [7]),
        ([{"status": 503, "headers": {"Retry-After": 86400}}], [60]),
    ],
)
def test_a_hiccup_is_waited_out(archive, hiccups, pauses):
    archive.hiccups["table"] = list(hiccups)
    assert len(load_catalog()) == 30
    assert archive.pauses == pauses


def test_a_hiccup_of_the_count_does_not_cost_the_table(archive):
    archive.hiccups["count"] = [{"status": 503}]
    assert len(load_catalog()) == 30
    asked = [fields["query"][0] for _, fields in archive.requests]
    assert asked == [download.QUERY, download.COUNT_QUERY, download.COUNT_QUERY]

    archive.hiccups["count"] = [{"status": 503}] * 4
    archive.reply = {"headers": {"Content-Length": len(BODY)}}
    assert len(load_catalog(refresh=True)) == 30


def test_a_refused_query_is_not_repeated(archive):
    archive.reply = {"body": VOTABLE_ERROR, "status": 400}
    with pytest.raises(InputError, match="status 400"):
        load_catalog()
    assert len(archive.requests) == 1


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_an_untrusted_certificate_draws_the_hint(archive, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=127.0.0.1"]
    files = ["-keyout", key, "-out", certificate]
    subprocess.run(["openssl", *request, *files], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with ThreadingHTTPServer(("127.0.0.1", 0), Archive) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.handle_request, daemon=True).start()
        monkeypatch.setenv("CPME_TAP_URL", f"https://127.0.0.1:{server.server_port}/TAP")
        with pytest.raises(InputError, match=r"Install Certificates\.command.*SSL_CERT_FILE"):
            load_catalog()
    assert archive.pauses == []
