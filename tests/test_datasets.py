"""`cpme data`, against a server on this machine."""

import hashlib
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote_plus

import pytest

from cpme import InputError, cli
from cpme.datasets import DERIVED, SOURCES, Source, fetch
from cpme.datasets import _fetching as fetching
from cpme.datasets.paper_split import r_sample, training_rows

ROOT = Path(__file__).parents[1]
CONTENT = {"one.csv": b"x,y\n1,2\n", "two.csv": b"x,y\n3,4\n"}


def address_of(source):
    return f"/{source.repository}/{source.commit}/{source.path}"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        replies = self.server.replies.get(unquote_plus(self.path), [404])  # as object stores do
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        status, body = (reply, b"") if isinstance(reply, int) else (200, reply)
        self.send_response(status)
        self.send_header("Content-Length", str(100 if body == b"cut" else len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """It gives the `replies` for each path in turn, and then keeps giving the last."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.replies, running.asked = {}, []
        monkeypatch.setenv("CPME_DATA_URL", f"http://127.0.0.1:{running.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("CPME_DATA", raising=False)
        monkeypatch.setattr(fetching, "RETRIES", 0)
        monkeypatch.chdir(tmp_path)
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield running
        running.shutdown()


@pytest.fixture
def made_up(server, monkeypatch):
    """Two made-up tables in place of the real ones. Returns the replies to a request for one."""
    sources = {
        name: Source("Made up", "owner/project", "c0ffee", name, hashlib.sha256(body).hexdigest())
        for name, body in CONTENT.items()
    }
    monkeypatch.setattr(fetching, "SOURCES", sources)
    monkeypatch.setattr(fetching, "DERIVED", {})
    server.replies = {address_of(sources[name]): [body] for name, body in CONTENT.items()}
    return server.replies[address_of(sources["one.csv"])]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_tables_are_downloaded_once_and_credited(made_up, server, capsys):
    assert cli.run(["data"]) == 0
    assert "one.csv (downloaded): Made up; from github.com/owner/project" in capsys.readouterr().err
    assert cli.run(["data", "data"]) == 0
    assert "two.csv (present)" in capsys.readouterr().err
    assert contents("data") == CONTENT and len(server.asked) == 2


@pytest.mark.parametrize(
    ("reply", "message"),
    [(404, "status 404"), (b"<html>Log in</html>", "hash"), (b"cut", "broke off")],
)
def test_a_bad_reply_is_not_kept_and_does_not_stop_the_rest(made_up, capsys, reply, message):
    made_up[:] = [reply]
    assert cli.run(["data", "a/b"]) == 2
    assert re.search(f"lacks 1 of the 2 tables.\none.csv: .*{message}", capsys.readouterr().err)
    assert contents("a/b") == {"two.csv": CONTENT["two.csv"]}


def test_a_hiccup_is_retried(made_up, monkeypatch):
    monkeypatch.setattr(fetching, "RETRIES", 1)
    made_up.insert(0, 503)
    assert contents(fetch()) == CONTENT


def test_a_changed_file_is_never_replaced(made_up):
    (fetch() / "one.csv").write_bytes(b"my edits")
    with pytest.raises(InputError, match=r"one\.csv differs .* Move or delete"):
        fetch()
    assert contents("data")["one.csv"] == b"my edits"


def test_cpme_data_is_the_default_folder_and_spares_downloads(made_up, server, monkeypatch):
    monkeypatch.setenv("CPME_DATA", "mine")
    assert fetch() == Path("mine")
    Path("mine/one.csv").write_bytes(b"spoilt")
    server.asked.clear()
    assert contents(fetch("data")) == CONTENT
    assert server.asked == ["/owner/project/c0ffee/one.csv"]


@pytest.mark.parametrize("listens", [False, True], ids=["refused", "silent"])
def test_offline_is_said_once_and_copies_are_still_made(made_up, monkeypatch, capsys, listens):
    monkeypatch.setenv("CPME_DATA", str(fetch("mine", only="two.csv")))
    monkeypatch.setattr(fetching, "TIMEOUT", 0.1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        if listens:
            deaf.listen()
        monkeypatch.setenv("CPME_DATA_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        assert cli.run(["data", "data"]) == 2
        assert list(contents("data")) == ["two.csv"]
        monkeypatch.delenv("CPME_DATA")
        assert cli.run(["data", "empty"]) == 2
    said = capsys.readouterr().err
    assert said.count("Cannot reach 127.0.0.1: you seem to be offline") == 2
    assert "data lacks 1 of the 2" in said and "empty lacks 2 of the 2" in said


def test_bad_requests(server, monkeypatch):
    with pytest.raises(InputError, match=r"Did you mean xgass\.csv"):
        fetch(only=["xgass"])
    Path("file").touch()
    with pytest.raises(InputError, match="is a file"):
        fetch("file")
    with pytest.raises(InputError, match=r"planets_test\.csv: it is made from ps_2024"):
        fetch(only=["planets_test.csv"])
    monkeypatch.setenv("CPME_DATA_URL", "a mirror")
    with pytest.raises(InputError, match="http or https"):
        fetch()


def test_the_real_tables_arrive_and_the_papers_split_is_derived(data_dir, server):
    for name, source in SOURCES.items():
        server.replies[address_of(source)] = [(data_dir / name).read_bytes()]
    assert cli.run(["data", "data"]) == 0
    assert contents("data") == {name: (data_dir / name).read_bytes() for name in SOURCES | DERIVED}
    assert cli.run(["data", "data"]) == 0 and len(server.asked) == len(SOURCES)


def test_a_plus_in_a_path_is_not_taken_for_a_space(made_up, server):
    fetching.SOURCES["one.csv"] = fetching.SOURCES["one.csv"]._replace(path="a+b/c d.csv")
    server.replies["/owner/project/c0ffee/a+b/c d.csv"] = made_up
    assert contents(fetch()) == CONTENT


def test_the_draw_is_rs():
    assert r_sample(10, 10, seed=42).tolist() == [1, 5, 10, 8, 2, 4, 6, 9, 7, 3]
    assert len(set(training_rows(998))) == 698
    with pytest.raises(InputError, match="the cuts leave 996"):
        training_rows(996)


def test_the_manual_reads_only_tables_that_are_fetched_and_credits_them_all(capsys):
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    assert set(re.findall(r"(?<![\w/.-])data/([\w.-]+\.\w+)", text)) <= {*SOURCES, *DERIVED}
    credits = (ROOT / "docs" / "data.md").read_text(encoding="utf-8")
    assert all(f"`{n}`" in credits and s.repository in credits for n, s in SOURCES.items())
    assert cli.run(["data", "--list"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == len(SOURCES) + len(DERIVED)
