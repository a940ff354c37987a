import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import cpme
from cpme import cli
from cpme.cli.drivers import main
from cpme.studies import PValues, Sets, Simulator, Study, grid, identity, read_study

SCRIPTS = Path(__file__).parents[2] / "scripts"


def test_the_example_is_the_study_that_python_would_build(model):
    expected = Study(
        grid(Simulator(tau1=0.2), errors=["gaussian", "t"], n_train=[50, 100], n_test=20),
        [
            PValues("pooled", model),
            PValues("paper", cpme.Model(cpme.Spline([10, 25]), score="paper")),
            Sets("pooled", model, replicates=50),
            Sets("least_squares", model, predictor="least_squares", replicates=50),
        ],
        replicates=200,
    )
    found = read_study(SCRIPTS / "study.toml")
    assert identity.configuration(found) == identity.configuration(expected)


def test_own_functions_and_a_name_that_looks_like_a_formula(tmp_path):
    (tmp_path / "s.toml").write_text(
        """
        replicates = 2
        generator = {function = "tests.studies.generators:line", noise = 0.01}
        sets = [{name = "=1+1", predictor = "tests.studies.generators:unit_band"}]
        """
    )
    assert main([str(tmp_path / "s.toml"), "--out", str(tmp_path / "a" / "b")]) == 0
    assert (tmp_path / "a/b/sets.csv").read_text().splitlines()[1].startswith("'=1+1,0.9,38,1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "Cannot read"),
        ("seed = ", "not valid TOML"),
        ("", "nothing to measure"),
        ("replicate = 3", "Did you mean 'replicates'"),
        ("replicates = 2.5\n[[sets]]", "replicates must be a whole number"),
        ("paired = 'false'\n[[sets]]", "true or false"),
        ("levels = [90]\n[[sets]]", "for 90%, give 0.9"),
        ("[sets]", "double brackets"),
        ("[[sets]]\nconfidense = 0.9", "Did you mean 'confidence'"),
        ("[[sets]]\nscore = 'best'", "score"),
        ("[[sets]]\nknots = 'ten'", "knots"),
        ("[[sets]]\nbasis = 'legendre'", "takes a degree"),
        ("grid = 3", "must be a table"),
        ("[grid]\ntau1 = 0.2", "must be a list"),
        ("[grid]\nerrors = ['cauchy']", "Unknown error law"),
        ("[generator]\ntau1 = 0\n[grid]\ntau1 = [1]", "take it out of [grid]"),
        ("[generator]\nfunction = 'absent_module:f'", "Cannot import"),
    ],
)
def test_a_bad_file_gets_a_message_and_status_2(tmp_path, capsys, text, message):
    path = tmp_path / "bad.toml"
    if text is not None:
        path.write_text(text)
    assert main([str(path), "--out", str(tmp_path / "out")]) == 2
    said = capsys.readouterr().err
    assert said.startswith("error: ") and "bad.toml" in said and message in said
    assert not (tmp_path / "out").exists()


def test_a_module_in_the_working_folder_is_found(tmp_path, monkeypatch):
    (tmp_path / "my_own_band.py").write_text("def f(m, train, new, c): return new.x, new.x + 3")
    (tmp_path / "s.toml").write_text('replicates = 1\nsets = [{predictor = "my_own_band:f"}]')
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry not in {"", "."}])
    assert cli.run(["study", "s.toml", "--out", "out"]) == 0
    assert pd.read_csv("out/sets.csv")["median_width"].tolist() == [pytest.approx(3)]


def slurm(task, array):
    """What Slurm tells one task of an array."""
    values = {"ID": task, "COUNT": len(array), "MIN": min(array), "MAX": max(array)}
    return {f"SLURM_ARRAY_TASK_{name}": str(value) for name, value in values.items()}


@pytest.mark.skipif(os.name != "posix", reason="shell scripts")
@pytest.mark.parametrize(
    ("script", "variables", "expected"),
    [
        (
            ["study_slurm.sh", "cpme.studies", "s.toml", "--out", "o"],
            slurm(2, range(1, 17)),
            ["-m cpme.studies s.toml --out o --shard 2/16"],
        ),
        (["study_slurm.sh", "m"], slurm(0, range(4)), ["-m m --shard 0/4"]),
        (["study_slurm.sh", "m"], slurm(3, [3, 5]), ["-m m --shard 3/8"]),
        (["study_slurm.sh", "m"], slurm(1, [1, 5]), ["-m m --shard 1/8"]),
        (["study_slurm.sh", "m"], slurm(4, [3, 4]), ["-m m --shard 4/8"]),
        (["study_slurm.sh", "m"], slurm(11, [3, 11]) | {"SHARDS": "16"}, ["-m m --shard 11/16"]),
        (
            ["study_lsf.sh"],
            {"STUDY": "s", "OUT": "o", "LSB_JOBINDEX": "3", "LSB_JOBINDEX_END": "5", "SHARDS": "8"},
            ["-m cpme.studies s --out o --shard 3/8"],
        ),
        (
            ["study_lsf.sh"],
            {"STUDY": "s.toml", "OUT": "o", "LSB_JOBINDEX": "2", "LSB_JOBINDEX_END": "8"},
            ["-m cpme.studies s.toml --out o --shard 2/8"],
        ),
        (
            ["dask_gpu_workers.sh", "ADDRESS"],
            {"CUDA_VISIBLE_DEVICES": "0,3"},
            [
                f"{gpu} worker ADDRESS --nworkers 1 --nthreads 1 --memory-limit 0.500 "
                "--no-dashboard --dashboard-address 127.0.0.1:0"
                for gpu in (0, 3)
            ],
        ),
    ],
)
def test_job_scripts_build_the_right_commands(tmp_path, script, variables, expected):
    for name in ("python", "dask"):
        (tmp_path / name).write_text('#!/bin/sh\necho $CUDA_VISIBLE_DEVICES "$@"\n')
        (tmp_path / name).chmod(0o755)
    environment = variables | {"PATH": f"{tmp_path}:{os.defpath}"}
    said = subprocess.check_output([SCRIPTS / script[0], *script[1:]], env=environment, text=True)
    assert sorted(said.splitlines()) == expected
