"""Write the snapshot and the fixtures in `v0_1_0`, with the released code.

    git worktree add ../release e9fd392
    cp -r tests/released ../release/tests && cd ../release
    python -m tests.released.record ../cpme/tests/released/v0_1_0

They record a promise, so they are never written again with newer code.
"""

import json
import os
import pickle
import sys
from pathlib import Path
from unittest import mock

import numpy as np

from cpme import exoplanets
from cpme.exoplanets import load_catalog, predict_masses
from cpme.studies import load, run
from tests.exoplanets.planets import made_up_planets
from tests.released import cases, interface
from tests.samples import sample, two_covariates


def save(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n")


def record_interface(folder):
    snapshot = {
        "arguments": {name: interface.arguments(name) for name in interface.called()},
        "commands": interface.commands(),
        "programs": {module: interface.program_flags(module) for module in interface.PROGRAMS},
    }
    save(folder / "interface.json", snapshot)


def record_estimators(folder):
    expected = {}
    for name, (estimator, covariates) in cases.estimators().items():
        data = sample(1, 30) if covariates == 1 else two_covariates(1, 30)
        groups = {"group": ["a", "b"] * 15} if name == "groups" else {}
        estimator.fit(data.x.reshape(30, -1), data.y, data.x_err, data.y_err, **groups)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(estimator))
        new = cases.new_points(name, covariates)
        expected[name] = {
            "coef": estimator.coef_.tolist(),
            "mean": estimator.predict(new["X"]).tolist(),
            "ends": estimator.predict_interval(**new)[1].tolist(),
        }
    save(folder / "estimators.json", expected)


def record_studies(folder):
    for name, study in cases.studies().items():
        run(study, folder / name)
        results = load(folder / name)
        results.set_quality().to_csv(folder / name / "sets.csv", index=False)
        if len(results.p_values):
            results.coverage().to_csv(folder / name / "coverage.csv", index=False)


def record_cache(folder):
    planets = made_up_planets().round(4)
    planets = planets.assign(pl_orbper=np.arange(1.0, 201), tic_id="", ra="", dec="")
    settings = {"CPME_CACHE_DIR": str(folder / "cache"), "CPME_TAP_URL": "http://127.0.0.1/TAP"}
    with (
        mock.patch.dict(os.environ, settings),
        mock.patch.object(
            exoplanets.download, "download", lambda: planets.to_csv(index=False).encode()
        ),
    ):
        masses = predict_masses(radius=[2.1, 11.0], radius_err=[0.1, 0.4], catalog=load_catalog())
    masses.to_frame().to_csv(folder / "masses.csv", index=False)


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir(exist_ok=True)
    for record in (record_interface, record_estimators, record_studies, record_cache):
        record(out)
