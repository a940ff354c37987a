import inspect
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cpme.cli.mass import mass as command
from cpme.exoplanets import KNOTS, load_catalog, predict_masses
from tests.exoplanets.planets import made_up_planets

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


def test_the_defaults_are_those_of_the_library():
    mine = inspect.signature(command).parameters
    assert tuple(map(float, mine["knots"].default.split(","))) == KNOTS
    for function, names in (
        (predict_masses, ["confidence", "tails", "by_region", "units"]),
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
