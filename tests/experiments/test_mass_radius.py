import numpy as np
import pandas as pd
import pytest

import cpme
from cpme.exoplanets import KNOTS, load_catalog
from experiments import mass_radius


@pytest.fixture(scope="module")
def catalog_file(tmp_path_factory):
    """130 made-up planets."""
    rng = np.random.default_rng(0)
    radius = 10 ** rng.uniform(-0.1, 1.3, 130)
    mass = radius**2 * 10 ** rng.normal(0, 0.2, 130)
    table = {"pl_name": [f"Star-{k} b" for k in range(130)]}
    for name, value, share in (("pl_rade", radius, 0.03), ("pl_bmasse", mass, 0.1)):
        table |= {name: value, f"{name}err1": 2 * share * value, f"{name}err2": -share * value}
    path = tmp_path_factory.mktemp("planets") / "catalog.csv"
    pd.DataFrame(table).to_csv(path, index=False)
    return path


@pytest.mark.exhaustive
def test_a_whole_run(catalog_file, tmp_path):
    names = [f"Star-{k} b" for k in range(30)]
    (tmp_path / "names.txt").write_text("\n".join(names))
    flags = ["--catalog", catalog_file, "--out", tmp_path, "--test-names", tmp_path / "names.txt"]
    assert mass_radius.main([*map(str, flags), "--paper-sets", "0"]) == 0
    assert {path.name for path in tmp_path.glob("*.png")} == {"training.png", "coverage.png"}
    planets = pd.read_csv(tmp_path / "planets.csv")
    assert planets["name"].tolist() == names * 4
    levels = pd.read_csv(tmp_path / "coverage.csv")
    assert levels.groupby("planets")["n"].unique().map(list).to_dict() == {
        "all": [30],
        "share": [3],
    }
    assert (levels["nominal"].nunique(), *levels["nominal"].agg(["min", "max"])) == (10, 0.8, 0.99)

    regions = pd.read_csv(tmp_path / "regions.csv").set_index(["score", "convention", "region"])
    pooled = regions.loc["pooled", "propagated"]
    counts = np.bincount(np.searchsorted(KNOTS, load_catalog(catalog_file).radius[:30]))
    assert pooled["n"].tolist() == pooled["n_sets"].tolist() == [*counts, 30]
    assert regions.loc["paper", "propagated"]["median_width"].isna().all()
    rows = planets.query("score == 'pooled' and convention == 'propagated'")
    log_mass = np.log10(load_catalog(catalog_file).mass[:30])
    inside = (rows["lower"] <= log_mass) & (log_mass <= rows["upper"])
    assert pooled.loc["all", "coverage"] == pytest.approx(inside.mean())


def test_sets_for_a_few_planets_of_each_region(catalog_file):
    data = mass_radius.in_log10(load_catalog(catalog_file), "propagated")
    model, backwards = cpme.Model(cpme.Spline(np.log10(KNOTS))), np.arange(30)[::-1]
    planets = mass_radius.judge(model, data[30:], data[:30], 1, backwards, None)
    assert planets["width"].dropna().index.equals(planets.groupby("region").tail(1).index)


def test_error_conventions(catalog_file):
    catalog = load_catalog(catalog_file)
    propagated, authors = (mass_radius.in_log10(catalog, c) for c in ("propagated", "authors"))
    np.testing.assert_allclose(propagated.y_err[0], 0.1 / np.log(10))
    np.testing.assert_allclose(authors.y_err[1] ** 2, (0.2 * catalog.mass) ** 2 / np.log(10))
    np.testing.assert_allclose(authors.x_err[0] ** 2, (0.03 * catalog.radius) ** 2 / np.log(10))
    np.testing.assert_allclose(authors.y, np.log10(catalog.mass))


@pytest.mark.parametrize(
    "text",
    [
        "Star-3 b\n\nStar-5 b\n",
        "name\nStar-3 b\nStar-5 b",
        "# x\nk,pl_name\n1,Star-5 b\n2,Star-3 b",
    ],
)
def test_names_as_a_list_or_a_table(catalog_file, tmp_path, text):
    (tmp_path / "names").write_text(text)
    test = mass_radius.held_out(load_catalog(catalog_file), tmp_path / "names", None)
    assert np.flatnonzero(test).tolist() == [3, 5]


@pytest.mark.parametrize(
    ("text", "message"), [("Vulcan", "planet Vulcan"), ("", "0 of 130"), (None, "No such file")]
)
def test_bad_names(catalog_file, tmp_path, capsys, text, message):
    if text is not None:
        (tmp_path / "names").write_text(text)
    flags = [
        "--catalog",
        catalog_file,
        "--out",
        tmp_path / "out",
        "--test-names",
        tmp_path / "names",
    ]
    assert mass_radius.main(list(map(str, flags))) == 2
    assert message in capsys.readouterr().err


def test_the_papers_split_of_another_catalogue_is_refused(catalog_file, tmp_path, capsys):
    flags = ["--catalog", str(catalog_file), "--out", str(tmp_path), "--paper-split"]
    assert mass_radius.main(flags) == 2
    assert "the cuts leave 130" in capsys.readouterr().err


def test_the_papers_sample_split_and_regions(data_dir):
    catalog = load_catalog(data_dir / "ps_2024-11-04.csv", keep_limits=True)
    assert len(catalog) == 998
    assert mass_radius.held_out(catalog, None, np.random.default_rng(0)).sum() == 300
    test = mass_radius.held_out(catalog, data_dir / "planets_test.csv", None)
    np.testing.assert_array_equal(mass_radius.paper_test(catalog), test)
    data = mass_radius.in_log10(catalog, "authors")
    fit = cpme.fit(cpme.Model(cpme.Spline(np.log10(KNOTS)), score="paper"), data[~test])
    counts = np.bincount(fit.region(data[test]))
    assert counts.sum() == 300 and np.abs(counts - [22, 73, 22, 88, 95]).max() <= 6
