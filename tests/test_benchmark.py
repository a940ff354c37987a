"""The benchmark's arithmetic and bookkeeping. Nothing is timed here."""

import inspect
import pkgutil

import numpy as np
import pytest

from scripts.benchmark import measure, report, run
from scripts.benchmark.cases import CASES, GROUPS
from scripts.benchmark.report import Result


def runs(*seconds):
    return [Result(seconds=[each], megabytes=500.0) for each in seconds]


@pytest.fixture
def data(tmp_path):
    (tmp_path / "planets_train.csv").touch()
    return tmp_path


@pytest.mark.parametrize(
    ("value", "text"), [(123456, "120,000"), (9.96, "10"), (3, "3.0"), (0.01234, "0.012")]
)
def test_two_significant_digits(value, text):
    assert report.rounded(value) == text


def test_ratios_are_taken_within_a_run():
    text = report.tables(
        {
            ("mapie", False): runs(2, 4, 5),
            ("planets", False): runs(3, 4, 6),
            ("planets", True): runs(34),
            ("import", False): runs(2),
            ("small", False): runs(7),
            ("auto", True): [Result(seconds=[], megabytes=30.0)],
        }
    )
    assert "| 34 s | 4.0 s (3.0 to 6.0) | mapie | 17 | 1.2 (1.0 to 1.5) | 1.25: met |" in text
    assert "|  | 7.0 s | import |  | 3.5 | 1.5: missed |" in text
    assert "Auto" not in text


def test_the_interval_score():
    found = measure.quality(np.array([2.0, 3]), np.array([5.0, 7]), truth=np.array([4, 7.5]))
    assert found == pytest.approx({"coverage": 0.5, "interval_score": (3 + 4 + 40 * 0.5) / 2})


def test_every_case_names_a_job_that_takes_its_arguments():
    assert len(CASES) == sum(map(len, GROUPS.values())) and not CASES.keys() & GROUPS.keys()
    for case in CASES.values():
        assert case.over is None or case.over in CASES
        if not case.command:
            job = pkgutil.resolve_name(f"scripts.benchmark.{case.job}")
            inspect.signature(job).bind("setup", **case.arguments)


def test_a_case_brings_the_one_it_is_divided_by():
    assert run.chosen(["toi", "loops"], skip=["repeated"]) == ["import", "toi", "loop"]


def test_a_run_resumes_and_a_failure_is_named(data, monkeypatch, capsys):
    asked = []

    def measured(name, *_):
        asked.append(name)
        if name == "repeated":
            raise RuntimeError("no memory")
        return runs(len(asked) + 1)[0]

    monkeypatch.setattr(run, "_measure", measured)
    monkeypatch.setattr(run.subprocess, "run", lambda *_, **__: None)
    arguments = [str(data), "--save", str(data / "saved.json"), "--only"]
    assert run.main([*arguments, "loop"]) == 0
    assert run.main([*arguments, "loops", "--runs", "2"]) == 1
    assert asked == ["loop", "repeated", "loop"]
    said = capsys.readouterr().out
    assert "3.0 s (2.0 to 4.0)" in said and "Not measured: repeated" in said


def test_another_file_is_not_overwritten(data, capsys):
    (data / "notes.json").write_text("[1]")
    with pytest.raises(SystemExit):
        run.main([str(data), "--save", str(data / "notes.json")])
    assert "does not hold this benchmark's results" in capsys.readouterr().err
    assert (data / "notes.json").read_text() == "[1]"
