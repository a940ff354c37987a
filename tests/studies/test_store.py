import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cpme
from cpme.studies import Scenario, grid, identity, load, run
from tests.studies.generators import line, whole_line

VERSION_1 = Path(__file__).parent / "version_1"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def with_measure(study, **changes):
    return replace(study, measures=[replace(study.measures[0], **changes)])


def test_a_version_1_study_opens():
    results = load(VERSION_1 / "study")
    for table, name in ((results.coverage(), "coverage"), (results.set_quality(), "sets")):
        expected = pd.read_csv(VERSION_1 / f"{name}.csv")
        pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: replace(s, seed=1), "seed was 0 and is now 1"),
        (lambda s: replace(s, replicates=4), "replicates was 5 and is now 4"),
        (lambda s: replace(s, chunk_size=3), "chunk_size"),
        (lambda s: replace(s, precision="float32"), "precision"),
        (lambda s: replace(s, scenarios=s.scenarios[:1]), "scenarios had 2 entries"),
        (lambda s: replace(s, scenarios=grid(line, n_train=5, n_test=6, noise=[1, 3])), "noise"),
        (lambda s: replace(s, replicates=9, seed=1), "seed was 0"),
        (lambda s: with_measure(s, replicates=3), "replicates was 5 and is now 3"),
        (lambda s: with_measure(s, name="other"), "'band' is now missing"),
        (lambda s: with_measure(s, confidence=0.8), "confidence"),
        (lambda s: with_measure(s, predictor=whole_line), "predictor"),
        (lambda s: with_measure(s, model=cpme.Model(cpme.Spline([10, 26]))), "knots"),
        (lambda s: with_measure(s, model=cpme.Model(cpme.BSpline([10, 25], 1))), "BSpline"),
        (lambda s: with_measure(s, model=cpme.Model(cpme.Spline([10, 25]), tol=0.3)), "tol"),
    ],
)
def test_a_changed_configuration_is_refused(cheap_study, tmp_path, change, message):
    run(cheap_study, tmp_path, shard="1/2")
    before = contents(tmp_path)
    with pytest.raises(cpme.InputError, match=f"another configuration.*{message}"):
        run(change(cheap_study), tmp_path)
    assert contents(tmp_path) == before


def test_a_changed_basis_function_is_refused(cheap_study, tmp_path):
    def power(k):
        return with_measure(cheap_study, model=cpme.Model(cpme.Basis(lambda x: x[None] ** k)))

    run(power(2), tmp_path)
    assert run(power(2), tmp_path).computed == 0
    with pytest.raises(cpme.InputError, match="k was 2 and is now 3"):
        run(power(3), tmp_path)


def test_a_generator_with_hidden_state_is_found_out(cheap_study, tmp_path):
    hidden = {"noise": 1}
    study = replace(cheap_study, scenarios=[Scenario({}, lambda rng, n: line(rng, n, **hidden))])
    run(study, tmp_path, shard="1/2")
    hidden["noise"] = 1.001
    with pytest.raises(cpme.InputError, match="now draws other data"):
        run(study, tmp_path)
    unseeded = Scenario({}, lambda rng, n: line(np.random.default_rng(), n))
    with pytest.raises(cpme.InputError, match="two different draws"):
        run(replace(study, scenarios=[unseeded]), tmp_path / "other")


def test_another_release_may_read_but_not_add(cheap_study, tmp_path, monkeypatch):
    run(cheap_study, tmp_path / "whole")
    run(cheap_study, tmp_path / "half", shard="1/2")
    monkeypatch.setattr(identity, "cpme_version", lambda: "99")
    assert run(cheap_study, tmp_path / "whole").computed == 0
    with pytest.raises(cpme.InputError, match="is now 99"):
        run(cheap_study, tmp_path / "half")


def test_a_newer_format_is_refused(cheap_study, tmp_path):
    (tmp_path / "study.json").write_text(json.dumps({"format": "cpme-study", "format_version": 3}))
    for attempt in (load, lambda folder: run(cheap_study, folder)):
        with pytest.raises(cpme.InputError, match=r"format version 3.*Upgrade"):
            attempt(tmp_path)


@pytest.mark.parametrize(
    "spoil", [lambda t: t[:50], lambda t: "[]", lambda t: t.replace('"seed": 0', '"seed": 1')]
)
def test_a_damaged_or_edited_manifest_is_refused(cheap_study, tmp_path, spoil):
    run(cheap_study, tmp_path)
    manifest = tmp_path / "study.json"
    manifest.write_text(spoil(manifest.read_text()))
    with pytest.raises(cpme.InputError, match=r"study\.json is damaged"):
        load(tmp_path)
    manifest.unlink()
    with pytest.raises(cpme.InputError, match="has chunks but no"):
        run(cheap_study, tmp_path)


def test_a_bad_chunk_is_named_and_the_cure_works(cheap_study, tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    run(cheap_study, ours)
    run(replace(cheap_study, seed=1), theirs)
    expected = load(ours).sets
    first, second = sorted((ours / "chunks").iterdir())[:2]
    for content, message in (
        (b"", "is damaged"),
        (first.read_bytes()[:300], "is damaged"),
        (second.read_bytes(), "belongs to another"),
        ((theirs / "chunks" / first.name).read_bytes(), "belongs to another"),
    ):
        first.write_bytes(content)
        with pytest.raises(cpme.InputError, match=f"{first.name} {message}"):
            load(ours)
    first.unlink()
    assert run(cheap_study, ours).computed == 1
    pd.testing.assert_frame_equal(load(ours).sets, expected)


def test_a_write_that_fails_leaves_no_chunk(cheap_study, tmp_path, monkeypatch):
    def full_disk(path, **arrays):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(OSError, match="No space"):
        run(cheap_study, tmp_path)
    assert not list((tmp_path / "chunks").iterdir())


def test_a_folder_can_be_moved(cheap_study, tmp_path):
    run(cheap_study, tmp_path / "here", shard="1/2")
    shutil.move(tmp_path / "here", tmp_path / "there")
    assert run(cheap_study, tmp_path / "there") == (3, 0, 6)
