import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cpme.errors import CpmeWarning, InputError
from cpme.exoplanets import load_catalog, read_targets, semi_amplitude
from cpme.exoplanets._identity import find_matches
from tests.exoplanets.planets import made_up_planets

TABLES = {  # the name of the planet: a header and a row
    "K2-1 b": "pl_name;pl_rade;pl_radeerr1;pl_radeerr2;pl_orbper;st_mass\nK2-1 b;2;0.2;-0.2;5;1",
    "TOI-7.10": "toi;pl_rade;pl_radeerr1;pl_radeerr2;pl_orbper;st_logg;st_rad\n"
    "7.1;2;0.2;-0.2;5;4.438;1",
    "K00001.01": "kepoi_name;koi_prad;koi_prad_err1;koi_prad_err2;koi_period;koi_smass\n"
    "K00001.01;2;0.2;0;5;1",
    "TOI-7.01": "TOI;Planet Radius (R_Earth);Planet Radius (R_Earth) err;Period (days);"
    "Stellar Mass (M_Sun)\n7,01;2;0,2;5;1",
    "eu b": "name;planet_status;radius;radius_error_min;radius_error_max;orbital_period;star_mass\n"
    "eu b;Confirmed;0.17843;0.017843;0.017843;5;1",
    "TIC 123.01": "TIC ID;CTOI;Period (days);Planet Radius (R_Earth);Planet Radius (R_Earth) Error;"
    "Stellar Radius (R_Sun);Stellar log(g) (cm/s^2)\n123;123.01;5;2;0.2;1;4.438",
    "mixed b": "pl_name;radius;radius_err;period;st_mass\nmixed b;2;0.2;5;1",
    "mixed c": "name;pl_rade;pl_rade_err;pl_orbper;star_mass\nmixed c;2;0.2;5;1",
    "mine": "Name;Radius;Radius Error;Period;Star mass\nmine;2;0.2;5;1",
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_are_recognised_by_their_columns(name, tmp_path):
    (tmp_path / "targets.csv").write_text(TABLES[name])
    targets = read_targets(tmp_path / "targets.csv")
    assert list(targets.names) == [name]
    found = [targets.radius, *targets.radius_err, targets.period, targets.star_mass]
    assert_allclose(np.ravel(found), [2, 0.2, 0.2, 5, 1], rtol=1e-3)


@pytest.mark.parametrize(
    ("column", "options", "scale"),
    [
        ("size", {}, 1),
        ("size", {"default_units": "jupiter"}, 11.209),
        ("size", {"units": "jupiter"}, 11.209),
        ("R (R_Jup)", {}, 11.209),
        ("R_earth", {"default_units": "jupiter"}, 1),
        ("R (R_Jup)", {"units": "earth"}, 1),
    ],
)
def test_named_columns_and_their_units(column, options, scale):
    frame = pd.DataFrame({column: [2.0], "lo": [-0.1], "hi": [0.3]})
    targets = read_targets(frame, radius=column, radius_err=("lo", "hi"), **options)
    found = np.ravel([targets.radius, *targets.radius_err])
    assert_allclose(found, scale * np.array([2, 0.1, 0.3]), rtol=1e-4)
    assert ("Earth radii" if scale == 1 else "Jupiter radii") in targets.description
    assert list(targets.names) == ["target 1"]


def test_every_unusable_row_has_its_reason():
    frame = pd.DataFrame(
        {
            "pl_rade": ["2", "", "0", "inf", "big", "3"],
            "pl_radeerr1": 0.1,
            "pl_radelim": [0] * 5 + [1],
        }
    )
    with pytest.warns(CpmeWarning, match="no number in row 5"):
        problems = read_targets(frame).problems
    assert list(problems) == [
        "",
        "no radius",
        *["the radius is not a positive, finite number"] * 2,
        "no radius (the table has 'big')",
        "the radius is only a limit",
    ]


def test_absent_columns_are_reported():
    with pytest.raises(InputError, match=r"Did you mean 'radii'.*--radius-col"):
        read_targets(pd.DataFrame({"radii": [1.0]}))
    with pytest.warns(CpmeWarning, match="no column of radius errors"):
        assert np.isnan(read_targets(pd.DataFrame({"radius": [1.0]})).radius_err).all()
    with pytest.raises(InputError, match="K needs both"):
        read_targets(pd.DataFrame({"radius": [1], "e_radius": [1], "P": [3]}), period="P")


KNOWN = ["WASP-12 b", "Kepler-10 c", "TOI-178 b", "TOI-178 c", "TOI-150.01", "KOI-94 d", "Far b"]
EXOFOP = {"Planet Radius (R_Earth)": 2, "Planet Radius (R_Earth) err": 0.1}
KOI, PLAIN = {"koi_prad": 2, "koi_prad_err1": 0.1}, {"radius": 2, "radius_err": 0.1}


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ({**PLAIN, "name": "wasp 12Ab"}, ["WASP-12 b"]),
        ({**PLAIN, "name": "WASP-012b"}, ["WASP-12 b"]),
        ({**PLAIN, "name": "WASP-012"}, ["WASP-12 b"]),
        ({**PLAIN, "name": "KOI-0094.01"}, ["KOI-94 d"]),
        ({**PLAIN, "name": "TOI 0150.01"}, ["TOI-150.01"]),
        ({**PLAIN, "name": "Kepler-100 c"}, []),
        ({**PLAIN, "name": "WASP-120 b"}, []),
        ({**PLAIN, "name": "CTOI 77.01"}, ["Far b"]),
        ({**PLAIN, "name": "WASP-121 b"}, []),
        ({**PLAIN, "name": "TOI-178 c"}, ["TOI-178 c"]),
        ({**PLAIN, "name": "TOI-178 g"}, []),
        ({**PLAIN, "name": "TOI-150 b"}, ["TOI-150.01"]),
        ({**KOI, "kepoi_name": "K00072.02", "kepler_name": "Kepler-10 c"}, ["Kepler-10 c"]),
        ({**KOI, "kepoi_name": "K00094.01"}, ["KOI-94 d"]),
        ({**EXOFOP, "TOI": "150.01"}, ["TOI-150.01"]),
        ({**EXOFOP, "TOI": "150.02"}, []),
        ({**EXOFOP, "TOI": "178.02"}, ["TOI-178 b", "TOI-178 c"]),
        ({**EXOFOP, "TOI": "178.02", "Period (days)": 3.24}, ["TOI-178 c"]),
        ({**EXOFOP, "TOI": "9.01", "Comments": "deep; known as WASP-12b (2009)"}, ["WASP-12 b"]),
        ({**EXOFOP, "TOI": "9.01", "Comments": "WASP-12; epoch kept"}, ["WASP-12 b"]),
        ({**KOI, "kepoi_name": "K00072.01", "kepler_name": "Kepler-10 b"}, []),
        ({**EXOFOP, "TOI": "9.01", "TIC ID": 77}, ["Far b"]),
        ({**EXOFOP, "TOI": "9.01", "RA": "23:59:59.9", "Dec": "-00:30:00"}, ["Far b"]),
        ({**EXOFOP, "TOI": "9.01", "RA": "23:59:59.9", "Dec": "+00:30:00"}, []),
        ({**EXOFOP, "TOI": "9.01", "RA": 0, "Dec": -0.5, "Period (days)": 8}, []),
    ],
)
def test_a_target_is_found_in_the_catalogue_under_any_name(target, expected):
    frame = made_up_planets(len(KNOWN)).assign(
        pl_name=KNOWN, pl_orbper=[1, 45, 1.9, 3.24, 6, 22, 7]
    )
    frame.loc[6, ["ra", "dec"]] = 0.001, -0.5
    catalog = load_catalog(frame.assign(tic_id=[""] * 6 + ["TIC 77"]))
    (found,) = find_matches(read_targets(pd.DataFrame([target]))._identities, catalog._identities)
    assert list(catalog.names[list(found)]) == expected


def test_semi_amplitude_against_keplers_law():
    # Independently: the star's share of the relative velocity, in a circular orbit.
    planet, star, period = 3000 * 5.9722e24, 0.1 * 1.98841e30, 3 * 86400
    axis = np.cbrt(6.6743e-11 * (planet + star) * period**2 / (4 * np.pi**2))
    expected = 2 * np.pi * axis / period * planet / (planet + star)
    assert_allclose(semi_amplitude(3000, 3, 0.1), expected, rtol=1e-4)
    assert_array_equal(semi_amplitude([0, np.inf, np.nan], 3, 1), [0, np.inf, np.nan])
    with pytest.raises(InputError, match="must be positive"):
        semi_amplitude(1, 0, 1)


@pytest.mark.parametrize(
    ("name", "rows", "with_radius", "with_errors"),
    [
        ("exofop_toi.csv", 7241, 6771, 5740),
        ("koi_cumulative_2025-10-01.csv", 9564, 9201, 9087),
        ("ps_web_nomass_2026-01-14.csv", 6030, 4514, 4138),
    ],
)
def test_real_candidates(data_dir, name, rows, with_radius, with_errors):
    targets = read_targets(data_dir / name)
    usable = targets.problems == ""
    assert (len(targets), usable.sum()) == (rows, with_radius)
    assert (usable & np.isfinite(targets.radius_err[0])).sum() == with_errors


@pytest.mark.parametrize(
    ("own", "working_group", "remark"),
    [
        ("FP", "", "listed as a false positive"),
        ("PC", "FA", "listed as a false alarm"),
        ("PC", "", ""),
    ],
)
def test_the_verdict_on_a_community_candidate(own, working_group, remark):
    row = {"CTOI": "123.01", "User Disposition": own, "TFOPWG Disposition": working_group}
    row |= {"Planet Radius (R_Earth)": 2.1, "Planet Radius (R_Earth) Error": 0.1}
    assert list(read_targets(pd.DataFrame([row])).remarks) == [remark]


def test_a_column_called_radius_does_not_fill_the_gaps_of_the_archives_own():
    frame = pd.DataFrame({"pl_rade": [2, np.nan], "pl_radeerr1": 0.1, "radius": 0.9})
    assert list(read_targets(frame).problems) == ["", "no radius"]


COMPOSITE = pd.DataFrame(  # the first two radii are the archive's law at these masses
    {
        "pl_name": ["giant b", "small b", "unweighed b", "grazing b", "measured b"],
        "discoverymethod": ["Radial Velocity", "Microlensing", "Transit", "Transit", "Transit"],
        "pl_rade": [12.2, 3.14, 3.14, 19.8, 12.2],
        "pl_radeerr1": [np.nan] * 4 + [0.3],
        "pl_bmasse": [4915, 10, 10, 300, 4915],
        "pl_bmasseerr1": [40, 2, np.nan, 30, 40],
        "pl_bmasseerr2": [-40, -2, np.nan, -30, -40],
        "pl_bmassprov": ["Msini", "Mass", "M-R relationship", "Mass", "Mass"],
    }
)


@pytest.mark.parametrize(
    "absent",
    [
        [],
        ["discoverymethod"],
        ["discoverymethod", "pl_bmassprov"],
        ["pl_bmasse", "pl_bmasseerr1", "pl_bmasseerr2", "pl_bmassprov"],
    ],
)
def test_a_radius_that_the_archive_calculated_gets_no_interval(absent):
    problems = read_targets(COMPOSITE.drop(columns=absent)).problems
    assert list(problems) == ["the radius was calculated, not measured"] * 2 + [""] * 3


def test_the_real_composite_table_has_its_calculated_radii_found(data_dir):
    targets = read_targets(data_dir / "pscomppars_web_2024-10-15.csv")
    calculated = set(targets.names[targets.problems == "the radius was calculated, not measured"])
    assert 1370 < len(calculated) < 1400
    assert {"11 Com b", "TOI-1450 A c", "Proxima Cen b"} <= calculated
    assert not {"HD 209458 b", "Kepler-52 b", "TOI-2193 A b", "55 Cnc e"} & calculated
