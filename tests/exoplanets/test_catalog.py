import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cpme.errors import CpmeWarning, InputError
from cpme.exoplanets import load_catalog
from cpme.tables import read_table
from tests.exoplanets.planets import made_up_planets

FLAWS = [  # a change to one row, the cut that must catch it, and the option that lifts the cut
    ({"default_flag": 0}, "not the default solution", {"default_only": False}),
    ({"pl_controv_flag": 1}, "controversial or unconfirmed", {"keep_controversial": True}),
    ({"pl_bmasse": np.nan}, "no mass or no radius", None),
    ({"pl_rade": -1.0}, "no mass or no radius", None),
    ({"pl_bmassprov": "M-R relationship"}, "calculated, not measured", None),
    ({"pl_bmasselim": 1}, "a limit, not a measurement", {"keep_limits": True}),
    ({"pl_radelim": -1}, "a limit, not a measurement", {"keep_limits": True}),
    ({"pl_radeerr2": np.nan}, "no error bars", None),
    ({"pl_bmasseerr1": 0.0, "pl_bmasseerr2": 0.0}, "no error bars", None),
    ({"pl_bmasse": 4200.0}, "13 Jupiter masses or more", {"max_mass": 14}),
    ({"pl_bmasseerr1": 1e4}, "mass/error below 3", {"min_mass_snr": 0}),
    ({"pl_radeerr1": 30.0}, "radius/error below 3", {"min_radius_snr": 0}),
    ({"pl_name": "mock 0b", "pl_bmasse": 9.0, "pl_bmasseerr1": 2.9, "pl_bmasseerr2": -2.9},
     "another row for the same planet", None),
]  # fmt: skip


@pytest.mark.parametrize(("change", "reason", "lift"), FLAWS)
def test_each_cut_removes_counts_and_names_its_row(change, reason, lift):
    frame = made_up_planets(5)
    frame.loc[2, list(change)] = list(change.values())
    catalog = load_catalog(frame)
    assert list(catalog.names) == ["Mock-0 b", "Mock-1 b", "Mock-3 b", "Mock-4 b"]
    assert {cut: count for cut, count in catalog.removed.items() if count} == {reason: 1}
    assert catalog.rejected.to_numpy().tolist() == [[frame.pl_name[2], 3, reason]]
    assert f"-1 {reason} ({frame.pl_name[2]})" in catalog.summary()
    assert lift is None or len(load_catalog(frame, **lift)) == 5


def test_the_summary_names_a_planet_once():
    frame = made_up_planets(5).assign(pl_name=list("AABCD"), default_flag=[0, 0, 0, 1, 1])
    assert "-3 not the default solution (A, B)" in load_catalog(frame).summary()


def test_values_and_both_errors_arrive_in_earth_units():
    frame = made_up_planets(5)
    jupiter = frame[["pl_name"]].copy()
    for end in ("", "err1", "err2"):
        jupiter[f"pl_radj{end}"] = frame[f"pl_rade{end}"] / 11.209
        jupiter[f"pl_massj{end}"] = frame[f"pl_bmasse{end}"] / 317.83
    for catalog in (load_catalog(frame), load_catalog(jupiter)):
        assert_allclose(catalog.radius, frame.pl_rade, rtol=1e-4)
        assert_allclose(catalog.mass, frame.pl_bmasse, rtol=1e-4)
        assert_allclose(catalog.mass_err, [-frame.pl_bmasseerr2, frame.pl_bmasseerr1], rtol=1e-4)


def test_flags_saved_as_words():
    frame = made_up_planets(3).assign(default_flag=["TRUE", "FALSE", "1.0"])
    assert list(load_catalog(frame).names) == ["Mock-0 b", "Mock-2 b"]


def test_exoplanet_eu(tmp_path):
    (tmp_path / "eu.csv").write_text(
        "# name,planet_status,mass,mass_error_min,mass_error_max,radius,radius_error_min,"
        "radius_error_max,mass_measurement_type\n"
        "A b,Confirmed,1,0.1,0.2,1,0.1,0.1,Radial Velocity\n"
        "B b,Confirmed,1,0.1,0.1,1,0.1,0.1,Theoretical\n"
        "C b,Confirmed,1,inf,0,1,0.1,0.1,TTV\n"
        "D b,Retracted,1,0.1,0.1,1,0.1,0.1,TTV\n"
    )
    catalog = load_catalog(tmp_path / "eu.csv")
    assert_allclose([*catalog.mass, *catalog.radius], [317.83, 11.209], rtol=1e-4)
    assert dict(catalog.rejected[["name", "reason"]].to_numpy()) == {
        "B b": "calculated, not measured",
        "C b": "a limit, not a measurement",
        "D b": "controversial or unconfirmed",
    }


def test_a_filter_is_one_more_cut():
    catalog = load_catalog(made_up_planets(5), where="pl_name!=Mock-1 b")
    assert catalog.removed["fail the filter pl_name!=Mock-1 b"] == 1


def test_nameless_planets_draw_a_warning_and_repeat_by_value():
    frame = made_up_planets(3).drop(columns="pl_name")
    with pytest.warns(CpmeWarning, match="no name"):
        assert len(load_catalog(pd.concat([frame, frame]))) == 3


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (made_up_planets(3).drop(columns="pl_bmasse"), {}, "no mass columns"),
        (made_up_planets(3).drop(columns="pl_radeerr2"), {}, "radius error columns.*pl_radeerr2"),
        (made_up_planets(3).assign(default_flag=0), {}, "(?s)No planet.*-3 not the default"),
        (pd.DataFrame({"x": [1]}), {}, "not a catalogue that cpme knows"),
        (pd.DataFrame({"koi_prad": [1]}), {}, "no measured masses"),
        (made_up_planets(3), {"max_mass": np.nan}, "must be positive"),
        (made_up_planets(3), {"min_mass_snr": -1}, "0 or more"),
        (made_up_planets(3), {"refresh": True}, "--refresh"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(InputError, match=message):
        load_catalog(frame, **options)


@pytest.mark.parametrize(
    ("name", "rows", "planets"),
    [
        ("ps_2024-11-04.csv", 36482, 996),
        ("planets_train.csv", 698, 698),
        ("planets_test.csv", 300, 300),
        ("ps_web_tess_2024-07-03.csv", 482, 278),
        ("ps_web_2023-12-08.tab", 5557, 883),
        ("ps_lowmassstars_2021.votable", 347, 67),
        ("ps_web_multirow_2024-10-04.csv", 1462, 847),
        ("pscomppars_web_2024-10-15.csv", 5766, 1044),
        ("ps_tap_2024-08-22.dat", 1282, 985),
        ("legacy_ipac_api.tbl", 6, 2),
        ("exoplanet_eu_2024-10.csv", 7339, 1046),
    ],
)
def test_real_catalogues(data_dir, name, rows, planets):
    if name.endswith((".votable", ".tbl")):
        pytest.importorskip("astropy")
    catalog = load_catalog(data_dir / name)
    assert (len(catalog) + sum(catalog.removed.values()), len(catalog)) == (rows, planets)
    assert len(set(catalog.names)) == planets


def test_the_papers_cuts_give_the_papers_planets(data_dir):
    catalog = load_catalog(data_dir / "ps_2024-11-04.csv", keep_limits=True)
    halves = [read_table(data_dir / f"planets_{half}.csv") for half in ("train", "test")]
    assert sorted(catalog.names) == sorted(name for t in halves for name in t.text("pl_name"))
    assert len(catalog) == 998


def test_the_real_export_without_masses_is_refused_for_that(data_dir):
    with pytest.raises(InputError, match="has no mass columns"):
        load_catalog(data_dir / "ps_web_nomass_2026-01-14.csv")
