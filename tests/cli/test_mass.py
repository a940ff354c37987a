import inspect
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cpme.cli.mass import mass as mass_command
from cpme.cli.radius import radius as radius_command
from cpme.exoplanets import KNOTS, MASS_KNOTS, load_catalog, predict_masses, predict_radii
from tests.exoplanets.planets import made_up_planets, made_up_systems

ONE = ("--radius", 2.1, "--radius-err", 0.1)


@pytest.fixture
def mass(cli):
    made_up_planets().to_csv("ps.csv", index=False)
    return lambda *arguments: cli("mass", "--catalog", "ps.csv", *arguments)


def test_one_planet_agrees_with_python(mass):
    result = mass(*ONE, "--period", 10, "--star-mass", 0.9)
    same = predict_masses(radius=2.1, radius_err=0.1, period=10, star_mass=0.9, catalog="ps.csv")
    numbers = ["radius", "mass", "mass_lower", "mass_upper", "k", "k_lower", "k_upper"]
    assert list(result.frame) == ["name", *numbers, "units", "note"]
    assert_allclose(result.frame[numbers], same.to_frame()[numbers])
    assert all(part in result.err for part in ("200 planets train", "Earth masses", "m/s"))


@pytest.mark.parametrize(
    ("command", "predict", "knots"),
    [(mass_command, predict_masses, KNOTS), (radius_command, predict_radii, MASS_KNOTS)],
)
def test_the_defaults_are_those_of_the_library(command, predict, knots):
    mine = inspect.signature(command).parameters
    assert tuple(map(float, mine["knots"].default.split(","))) == knots
    for function, names in (
        (predict, ["confidence", "tails", "by_region", "units"]),
        (load_catalog, ["max_mass", "min_mass_snr", "min_radius_snr", "keep_controversial"]),
    ):
        theirs = inspect.signature(function).parameters
        assert [mine[name].default for name in names] == [theirs[name].default for name in names]


def test_a_table_with_named_columns_to_a_file_and_a_plot(mass):
    Path("mine.csv").write_text(
        "Obj;Size;lo;hi\n=1+1;0,2;0,01;0,02\nb;-99;;\nMock-3 b;1,0;0,1;0,1\n"
    )
    columns = ("--radius-col", "size", "--radius-err-col", "lo,hi", "--name-col", 1)
    files = ("-o", "out.csv", "--plot", "out.png")
    result = mass("mine.csv", *columns, "--units", "jupiter", "--missing", -99, *files)
    assert (result.status, result.out) == (0, "")
    assert "Size with lo and hi in Jupiter radii" in result.err
    out = pd.read_csv("out.csv")
    assert list(out["name"]) == ["'=1+1", "b", "Mock-3 b"]
    assert list(out["mass"].notna()) == [True, False, True]
    assert out["radius"][0] == 0.2
    assert "no radius" in out["note"][1]
    assert "without catalogue planet Mock-3 b" in out["note"][2]
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_cuts_are_adjustable_and_their_rows_can_be_listed(mass):
    result = mass(
        *ONE, "--min-mass-snr", 5.4, "--where", "pl_name!=Mock-0 b", "--rejected", "r.csv"
    )
    planets = made_up_planets().iloc[1:]
    noisy = planets.pl_name[planets.pl_bmasse / planets.pl_bmasseerr1 / 0.905**0.5 < 5.4]
    assert list(pd.read_csv("r.csv")["name"]) == ["Mock-0 b", *noisy]
    assert f"-{len(noisy)} mass/error below 5.4" in result.err


def test_the_cached_catalogue_is_used_and_its_date_shown(cli, monkeypatch):
    monkeypatch.setenv("CPME_TAP_URL", "no address: this test must not download")
    Path("cache/catalog").mkdir(parents=True)
    shutil.copy(
        Path(__file__).parents[1] / "exoplanets/fixtures/cache_v1.csv", "cache/catalog/ps.csv"
    )
    result = cli("mass", *ONE)
    assert "downloaded 2025-01-02" in result.err
    assert "--refresh would fetch them and sharpen the result" in result.err
    assert "Only 2 planets" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "Give a table of candidates"),
        (("ps.csv", "--radius", "pl_rade"), "use --radius-col"),
        ((*ONE, "--name-col", "a"), "need a TABLE"),
        (("--radius", -2), "one positive number"),
        (("--radius", "2,1"), "one positive number"),
        (("--radius", 2, "--radius-err", "0,1"), "decimal points"),
        (("--radius", 2, "--radius-err", "nan"), "--radius-err takes"),
        ((*ONE, "--period", 3), "both the period and the stellar mass"),
        ((*ONE, "--eccentricity", 0.1), "--eccentricity is for K, which needs --period"),
        ((*ONE, "--period", 3, "--star-mass", 1, "--eccentricity", 1), "less than 1"),
        ((*ONE, "--insolation", 0), "--insolation takes one positive"),
        (("ps.csv", "--insolation", 5), "use --insolation-col"),
        ((*ONE, "--samples-output", "a.csv"), "add --samples"),
        (("ps.csv", "--samples", 900_000), "more than the limit"),
        ((*ONE, "-o", "ps.csv"), "would replace the input"),
        ((*ONE, "-o", "a.csv", "--rejected", "a.csv"), "its own file"),
        ((*ONE, "--refresh"), "drop --catalog"),
        ((*ONE, "--device", "abacus"), "abacus"),
        (("ps.csv", "--radius-col", "pl_rad"), "Did you mean 'pl_rade'"),
        (("absent.csv",), "does not exist"),
    ],
)
def test_bad_input_exits_with_its_cause(mass, arguments, message):
    result = mass(*arguments)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_declared_units_reach_k(mass):
    Path("a.csv").write_text(
        "name,radius (R_earth),radius_err (%),period (yr),star_mass (M_jup)\na,2,5,1,1047.6\n"
    )
    same = mass("--radius", 2, "--radius-err", 0.1, "--period", 365.25, "--star-mass", 1)
    numbers = ["mass_lower", "mass_upper", "k"]
    assert_allclose(mass("a.csv").frame[numbers], same.frame[numbers], rtol=1e-4)


def test_the_output_says_which_model_was_used(cli):
    made_up_systems().to_csv("ps.csv", index=False)
    planet = ("mass", "--catalog", "ps.csv", *ONE, "--insolation", 30)
    lone, paired = cli(*planet, "--no-siblings"), cli(*planet, "--siblings")
    assert "Model: radius, insolation and siblings." in lone.err
    assert lone.frame.loc[0, ["insolation", "siblings", "model"]].tolist() == [
        *(30, 0, "radius+insolation+siblings")
    ]
    assert paired.frame["mass"][0] < 0.7 * lone.frame["mass"][0]
    assert cli(*planet, "--siblings", "--radius-only").out == cli(*planet[:-2]).out


@pytest.mark.exhaustive
def test_draws_go_in_place_of_the_intervals_or_beside_them(mass):
    planet = (*ONE, "--period", 10, "--star-mass", 0.9, "--samples", 50)
    draws = mass(*planet).frame
    assert (len(draws), list(draws)) == (50, ["name", "draw", "radius", "mass", "k", "density"])
    both = mass(*planet, "--samples-output", "draws.csv")
    assert "mass_lower" in both.frame
    pd.testing.assert_frame_equal(pd.read_csv("draws.csv"), draws)
    assert not mass(*planet, "--seed", 1).frame.equals(draws)


def test_cpme_radius_agrees_with_python(cli):
    made_up_planets().to_csv("ps.csv", index=False)
    Path("rv.csv").write_text("name,msini (M_jup),msini_err (M_jup)\nrv b,0.03,0.003\n")
    common = ("radius", "--catalog", "ps.csv", "--knots", "4.4,16,80,300")
    same = predict_radii(mass=9.535, mass_err=0.9535, catalog="ps.csv", knots=(4.4, 16, 80, 300))
    for planet in (("rv.csv",), ("--mass", 9.535, "--mass-err", 0.9535, "--minimum-mass")):
        frame = cli(*common, *planet).frame
        assert list(frame) == ["name", "mass", "radius", "radius_lower", "radius_upper", "note"]
        assert_allclose(frame.iloc[:, 1:5], same.to_frame().iloc[:, 1:5], rtol=1e-3)
        assert "minimum mass" in frame["note"][0]
    assert "cpme radius --mass" in cli(*common).err


def test_table_picks_one_of_several(mass):
    fits, tables = pytest.importorskip("astropy.io.fits"), pytest.importorskip("astropy.table")
    parts = [tables.Table({"radius": [size], "radius_err": [0.1]}) for size in (2.0, 3.0)]
    extensions = [fits.BinTableHDU(part, name=name) for part, name in zip(parts, "AB", strict=True)]
    fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto("two.fits")
    assert list(mass("two.fits", "--table", "B").frame["radius"]) == [3.0]
