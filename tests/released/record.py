"""Write a release's snapshot and fixtures, with the released code. For 0.2.0:

    git worktree add ../release c8d1507
    cp -r tests/released ../release/tests && cd ../release
    python -m tests.released.record ../cpme/tests/released/v0_2_0

They record a promise, so they are never written again with newer code.
"""

import json
import os
import pickle
import re
import sys
from pathlib import Path

import griffe
import numpy as np
import pandas as pd
import yaml
from astropy import units
from astropy.table import QTable

import cpme
from cpme.exoplanets import load_catalog, predict_masses
from cpme.studies import load, run
from tests.exoplanets.planets import made_up_systems
from tests.released import cases, interface, predictions
from tests.samples import censored, sample, two_covariates


def save(path, content):
    path.write_text(json.dumps(content, indent=1) + "\n")


def api_entries():
    """Each name that the API reference shows, and whether it is shown with its arguments."""
    extensions = griffe.load_extensions("scripts/site_docstrings.py")
    package = griffe.load(
        "cpme", extensions=extensions, try_relative_path=False, search_paths=["."]
    )
    text = "".join(page.read_text() for page in sorted(Path("docs/api").glob("*.md")))
    for name, written in re.findall(r"^::: (\S+)(?:\n +options: (.*))?", text, re.MULTILINE):
        entry, options = package[name.removeprefix("cpme.")], yaml.safe_load(written) or {}
        has_init = entry.is_class and "__init__" in entry.all_members
        yield name, entry.is_function or (has_init and options.get("merge_init_into_class", True))
        for key, member in entry.members.items() if entry.is_class else ():
            listed = re.search(rf"^    ([\w,\xa0]+\xa0)?{key}[:,]", entry.docstring.value, re.M)
            public = key == "__call__" or not key.startswith("_")
            described = member.has_docstring or options.get("show_if_no_docstring")
            if public and (listed or (described and key in options.get("members", [key]))):
                yield f"{name}.{key}", member.is_function


def record_interface(folder):
    pages = [Path("README.md"), Path("CONTRIBUTING.md"), *Path("docs").glob("*.md")]
    text = "".join(page.read_text() for page in pages)
    cited = set(re.findall(r"(?<![\w/.-])(?:cpme|experiments)(?:\.[A-Za-z_]\w*)+", text))
    entries = dict(api_entries())
    programs = {"cpme.studies.command", *re.findall(r"python -m (experiments\.\w+)", text)}
    snapshot = {
        "arguments": {name: interface.arguments(name) for name in entries if entries[name]},
        "commands": interface.commands(),
        "programs": {module: interface.program_flags(module) for module in sorted(programs)},
        "names": sorted(filter(interface.exists, cited | entries.keys())),
    }
    save(folder / "interface.json", snapshot)


def training_points(name, covariates):
    """The arguments of `fit`."""
    data = sample(1, 30) if covariates == 1 else two_covariates(1, 30)
    data = censored(data, 1) if name == "limits" else data
    points = {"X": data.covariates, "y": data.y, "x_err": data.x_err, "y_err": data.y_err}
    if name == "frame":
        table = pd.DataFrame(data.x, columns=["size", "age"])
        table["kind"] = pd.Categorical(["disc", "dwarf", "ring"] * 10)
        table.loc[::6, "age"] = np.nan
        return {"X": table, "y": pd.Series(data.y, name="mass"), "y_err": data.y_err}
    if name == "units":
        return points | {"X": QTable({"size": data.x * units.km}), "y": data.y * units.kg}
    more = {
        "groups": {"group": ["a", "b"] * 15},
        "limits": {"limit": data.limit},
        "weights": {"weight": np.linspace(0.5, 2, 30), "corr": 0.3},
    }
    return points | more.get(name, {})


def record_estimators(folder):
    expected = {}
    for name, (estimator, covariates) in cases.estimators().items():
        estimator.fit(**training_points(name, covariates))
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(estimator))
        new = cases.new_points(name, covariates)
        expected[name] = {
            "coef": estimator.coef_.tolist(),
            "mean": estimator.predict(new["X"]).tolist(),
            "ends": estimator.predict_interval(**new)[1].tolist(),
        }
    save(folder / "estimators.json", expected)
    (folder / "methods.pickle").write_bytes(pickle.dumps(cases.METHODS))


def record_sets(folder):
    table = predictions.made_up_table()
    np.savez_compressed(folder / "table.npz", **table)
    stored = {}
    for name, request in predictions.REQUESTS.items():
        sets, (train, new) = request.sets(table), request.data(table)
        stored[f"{name}.ends"], stored[f"{name}.owners"] = predictions.pieces(sets)
        stored[f"{name}.estimate"] = sets.estimate
        stored[f"{name}.spread"] = cpme.fit(sets.model, train).spread(new)
    np.savez_compressed(folder / "sets.npz", **stored)


def record_studies(folder):
    for name, study in cases.studies().items():
        run(study, folder / name)
        results = load(folder / name)
        results.set_quality().to_csv(folder / name / "sets.csv", index=False)
        if len(results.p_values):
            results.coverage().to_csv(folder / name / "coverage.csv", index=False)


def record_cache(folder):
    from cpme.exoplanets import download

    planets = made_up_systems().round(4).reindex(columns=download._COLUMNS)
    download.download = lambda: planets.to_csv(index=False).encode()
    os.environ.update(CPME_CACHE_DIR=str(folder / "cache"), CPME_TAP_URL="http://127.0.0.1/TAP")
    masses = predict_masses(radius=[2.1, 11.0], radius_err=[0.1, 0.4], catalog=load_catalog())
    masses.to_frame().to_csv(folder / "masses.csv", index=False)


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir(exist_ok=True)
    for record in (record_interface, record_estimators, record_sets, record_studies, record_cache):
        record(out)
