"""A study that grows in its folder computes only what is new, and ends as a fresh run does."""

import dataclasses
import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest

import cpme
from cpme.cli.drivers import main
from cpme.studies import Sets, Simulator, grid, identity, load, run, runner
from cpme.studies.study import compute
from tests.studies.generators import line, whole_line


def with_noises(study, *noises):
    return replace(study, scenarios=grid(line, n_train=5, n_test=6, noise=noises))


def with_another_measure(study):
    first = study.measures[0]
    return replace(study, measures=[Sets("all", first.model, predictor=whole_line), first])


def assert_as_fresh(study, folder):
    fresh = folder.with_name("fresh")
    shutil.rmtree(fresh, ignore_errors=True)
    run(study, fresh)
    pd.testing.assert_frame_equal(load(folder).sets, load(fresh).sets, check_exact=True)
    pd.testing.assert_frame_equal(load(folder).set_quality(), load(fresh).set_quality())


@pytest.fixture
def computed(monkeypatch):
    """Each (measure, scenario, replicate) that has been computed."""
    done = []

    def spy(study, chunk, device):
        names = study.measures[chunk.measure].name, study.scenarios[chunk.scenario].name
        done.extend((*names, replicate) for replicate in range(chunk.start, chunk.stop))
        return compute(study, chunk, device)

    monkeypatch.setattr(runner, "compute", spy)
    return done


def test_growing_step_by_step_computes_everything_once(cheap_study, tmp_path, computed):
    study, folder, everything = cheap_study, tmp_path / "grown", []
    for grow, total in (
        (lambda s: s, 2 * 5),
        (lambda s: replace(s, replicates=9), 2 * 9),
        (lambda s: with_noises(s, 0.5, 1, 3, 2), 4 * 9),
        (lambda s: with_noises(s, 3, 2, 1, 0.5), 4 * 9),
        (lambda s: replace(with_another_measure(s), replicates=10), 2 * 4 * 10),
    ):
        study = grow(study)
        computed.clear()
        assert run(study, folder).missing == 0
        everything += computed
        assert len(everything) == len(set(everything)) == total
        assert run(study, folder).computed == 0
        assert_as_fresh(study, folder)


def test_shards_extend_an_unfinished_study_and_share_the_new_work(cheap_study, tmp_path):
    folder, larger = tmp_path / "grown", replace(cheap_study, replicates=8)
    run(cheap_study, folder, shard="1/2")
    assert run(larger, folder, shard="1/2").computed == 2
    with pytest.raises(cpme.InputError, match="lacks 5 of its 10 chunks"):
        load(folder)
    assert run(larger, folder, shard="2/2") == (5, 0, 10)
    assert_as_fresh(larger, folder)


def test_a_chunk_from_a_folder_that_grew_otherwise_is_foreign(cheap_study, tmp_path):
    final = with_noises(cheap_study, 1, 2, 3, 4)
    for name, third in (("one", 3), ("other", 4)):
        for study in (cheap_study, with_noises(cheap_study, 1, 2, third), final):
            run(study, tmp_path / name)
    name = "chunks/m00-s003-r000000.npz"
    shutil.copy(tmp_path / "other" / name, tmp_path / "one" / name)
    with pytest.raises(cpme.InputError, match="belongs to another"):
        load(tmp_path / "one")


def test_an_edited_earlier_stage_is_refused(cheap_study, tmp_path):
    for replicates in (5, 8):
        run(replace(cheap_study, replicates=replicates), tmp_path)
    manifest = json.loads((tmp_path / "study.json").read_text())
    manifest["earlier"][0]["config"]["measures"][0]["replicates"] = 4
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    with pytest.raises(cpme.InputError, match="is damaged"):
        load(tmp_path)


def test_the_command_extends_but_not_when_collecting(tmp_path, capsys):
    def command(replicates, out, *flags):
        (tmp_path / "s.toml").write_text(
            f"replicates = {replicates}\n"
            'sets = [{predictor = "tests.studies.generators:unit_band"}]'
        )
        return main([str(tmp_path / "s.toml"), "--out", str(tmp_path / out), *flags])

    assert command(2, "grown") == 0
    assert command(3, "grown", "--collect") == 2
    assert "has grown" in capsys.readouterr().err
    assert command(2, "grown", "--collect") == command(3, "grown") == command(3, "fresh") == 0
    assert (tmp_path / "grown/sets.csv").read_text() == (tmp_path / "fresh/sets.csv").read_text()


@pytest.mark.parametrize(("value", "expected"), [(0, []), (1, ["added was null and is now 1"])])
def test_a_field_of_a_later_release_counts_only_when_it_is_used(cheap_study, value, expected):
    later = dataclasses.make_dataclass(
        "Simulator", [("added", int, 0)], bases=(Simulator,), frozen=True, kw_only=True
    )
    later.__module__ = Simulator.__module__
    then, now = (
        identity.configuration(replace(cheap_study, scenarios=grid(generator)))
        for generator in (Simulator(), later(added=value))
    )
    found = identity.differences(json.loads(json.dumps(then)), now)
    assert [text.removeprefix("scenarios[0].generator.") for text in found] == expected


def test_the_next_release_continues_a_study_and_says_so(cheap_study, tmp_path, monkeypatch):
    monkeypatch.setattr(identity, "cpme_version", lambda: "0.1.0")
    run(cheap_study, tmp_path, shard="1/2")
    monkeypatch.setattr(identity, "cpme_version", lambda: "0.2.0")
    with pytest.warns(cpme.CpmeWarning, match="started by cpme 0.1.0 and goes on with 0.2.0"):
        assert run(cheap_study, tmp_path).missing == 0
    assert run(cheap_study, tmp_path).computed == 0
