"""What every command shares: start-up, messages, output, Ctrl-C and the compilation cache."""

import os
import signal
import stat
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from cpme._util.cache import cache_root
from cpme.cli import compiled, messages
from cpme.cli.output import check_folder, check_outputs, readable, write_table
from cpme.errors import CpmeWarning, InputError

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and file modes")


def python(code, tmp_path):
    return subprocess.Popen(
        [sys.executable, "-c", code],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=tmp_path,
        env={**os.environ, "CPME_CACHE_DIR": str(tmp_path / "cache")},
    )


def test_version(cli):
    status, out, _ = cli("--version")
    assert status == 0
    assert out.startswith("cpme 0.")


def test_an_unknown_flag_is_bad_input(cli):
    assert cli("demo", "--nonsense").status == 2


def test_nothing_heavy_is_imported_before_it_is_needed(tmp_path):
    code = (
        "import sys; from cpme.cli import main; sys.argv = ['cpme', 'predict', '--help']\n"
        "assert main() == 0\n"
        "assert not {'jax', 'numpy', 'pandas', 'matplotlib'} & set(sys.modules)\n"
        "import cpme.cli.results; assert not {'matplotlib', 'scipy.stats'} & set(sys.modules)"
    )
    child = python(code, tmp_path)
    out, err = child.communicate()
    assert child.returncode == 0, err
    assert "Usage" in out


@posix
@pytest.mark.parametrize(
    "work",
    [
        "print(flush=True); stuck()",
        "threading.Thread(target=stuck).start(); print(flush=True); time.sleep(600)",
    ],
    ids=["main thread", "worker thread"],
)
def test_ctrl_c_does_not_wait_for_native_code(tmp_path, work):
    code = (
        "import hashlib, signal, threading, time; from cpme.cli.process import prompt_interrupt\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def stuck(): hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1, 6400)\n"
        f"with prompt_interrupt(): {work}"
    )
    with python(code, tmp_path) as child:
        try:
            child.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                child.wait(0.2)
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 130
            assert "Traceback" not in child.stderr.read()
        finally:
            child.kill()


@posix
def test_a_closed_pipe_is_no_error(tmp_path):
    code = (
        "import pandas as pd; from cpme.cli.output import write_table\n"
        "write_table(pd.DataFrame({'a': range(100_000)}), None)"
    )
    with python(code, tmp_path) as child:
        assert child.stdout.readline() == "a\n"
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == ("", 0)


def test_warnings_are_plain_lines_shown_once(capsys):
    with messages.plain_warnings():
        for _ in range(2):
            warnings.warn("[bold]Slow\x1b: try --method split.", CpmeWarning, stacklevel=1)
    assert capsys.readouterr().err == "warning: [bold]Slow\\x1b: try --method split.\n"


def test_a_log_gets_progress_as_lines(capsys, monkeypatch):
    monkeypatch.setattr(messages, "_LOG_EVERY_SECONDS", 0)
    with messages.progress_bar("Working") as progress:
        progress(1, 4)
    assert capsys.readouterr() == ("", "Working: 25%\n")


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with messages.progress_bar("[Working]") as progress:
        progress(1, 4)
    out, err = capsys.readouterr()
    assert out == ""
    assert "[Working]" in err
    assert "25%" in err


def test_a_terminal_gets_the_chosen_columns_and_footnotes(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    long = "a note that is too long to stand in each row"
    frame = pd.DataFrame(
        {"name": ["[red]a", "b", "c"], "other": 1, "upper": [np.inf, np.nan, 2.0], "note": long}
    )
    write_table(frame, None, show=["name", "upper", "note"])
    assert capsys.readouterr().out.splitlines() == [
        "name    upper  note",
        "------  -----  ----",
        "[red]a    inf  [1]",
        "b              [1]",
        "c           2  [1]",
        "",
        f"[1] {long}",
    ]


def test_rounding_keeps_close_values_apart():
    assert "2460000.25" in readable(pd.DataFrame({"date": [2460000.25, 2460000.75]}))
    assert "100.001" in readable(pd.DataFrame({"lower": [100.001], "upper": [100.004]}))


@pytest.mark.parametrize(
    ("table", "plot", "message"),
    [
        ("in.csv", None, "would replace the input"),
        ("link.csv", None, "would replace the input"),
        ("nowhere/out.csv", None, "folder does not exist"),
        (".", None, "is a folder"),
        ("out.fits", None, "results are CSV"),
        (None, "plot.txt", r"\.png"),
        ("same.png", "same.png", "both name"),
    ],
)
def test_bad_outputs_are_refused(tmp_path, table, plot, message):
    (tmp_path / "in.csv").touch()
    (tmp_path / "link.csv").hardlink_to(tmp_path / "in.csv")
    with pytest.raises(InputError, match=message):
        check_outputs(table and tmp_path / table, plot and tmp_path / plot, [tmp_path / "in.csv"])


def test_an_output_folder_may_be_new_but_not_under_a_file_or_over_an_input(tmp_path):
    source = tmp_path / "points.csv"
    source.touch()
    check_folder(tmp_path / "a" / "b", ["points.csv"], [source])
    with pytest.raises(InputError, match="is a file"):
        check_folder(source / "a", [], [])
    with pytest.raises(InputError, match="would replace"):
        check_folder(tmp_path, ["points.csv"], [source])


@pytest.fixture
def environment(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"CPME_CACHE_DIR": str(tmp_path / "cache")})
    return os.environ


@posix
def test_compiled_code_is_cached_in_a_private_folder(environment):
    compiled.switch_on()
    folder = cache_root() / "compiled"
    assert environment["JAX_COMPILATION_CACHE_DIR"] == str(folder)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


@posix
def test_a_cache_that_others_can_write_is_not_used(environment):
    (cache_root() / "compiled").mkdir(parents=True)
    (cache_root() / "compiled").chmod(0o777)
    compiled.switch_on()
    assert "JAX_COMPILATION_CACHE_DIR" not in environment


def test_a_cache_that_cannot_be_made_is_done_without(environment):
    cache_root().touch()
    compiled.switch_on()
    assert "JAX_COMPILATION_CACHE_DIR" not in environment


def test_the_oldest_and_the_damaged_entries_go(environment, monkeypatch):
    monkeypatch.setattr(compiled, "_MOST_BYTES", 25)
    folder = cache_root() / "compiled"
    folder.mkdir(parents=True, mode=0o700)
    for age, name in enumerate(["jit_new", "jit_damaged", "jit_old"]):
        (folder / f"{name}-1-cache").write_bytes(bytes(10))
        os.utime(folder / f"{name}-1-cache", (0, 1000 - age))
    compiled.switch_on()
    assert compiled.mend("Error reading persistent compilation cache entry for 'jit_damaged': cut")
    assert [entry.name for entry in folder.iterdir()] == ["jit_new-1-cache"]


def test_running_out_of_memory_is_one_line_with_the_cure(cli, tables, monkeypatch):
    import jax

    def fail_with(error):
        def fail(*_, **__):
            raise error

        monkeypatch.setattr("cpme.predict", fail, raising=False)
        return cli("predict", "train.csv", "new.csv", "--x", "x", "--y", "y")

    exhausted = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory\nallocating 9 bytes.")
    for error in (MemoryError(), exhausted):
        status, _, err = fail_with(error)
        assert status == 1
        assert err.splitlines()[-1].startswith("error: out of memory. Give a smaller --chunk-size")
    with pytest.raises(RuntimeError, match="INTERNAL"):
        fail_with(jax.errors.JaxRuntimeError("INTERNAL: another fault"))
