"""Insolation and transiting siblings, as read from targets and from the catalogue."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cpme.exoplanets import KNOTS, load_catalog, read_targets
from cpme.exoplanets._plan import Plan
from cpme.exoplanets.relation import Relation
from tests.exoplanets.planets import made_up_systems

NAN = np.nan
SUN = {"st_teff": 5772, "st_rad": 1}


def targets_of(text, **options):
    return read_targets(pd.read_csv(io.StringIO(text), dtype=str), **options)


def plan(targets, catalog, alone=False):
    return Plan.of(targets, catalog, Relation.checked("radius", KNOTS, 0.95, {}), alone)


@pytest.mark.parametrize(
    ("columns", "flux"),
    [
        ({**SUN, "st_mass": 1, "pl_orbper": 365.25 / 8}, 16),
        ({**SUN, "st_mass": 8, "pl_orbper": 365.25}, 1 / 4),
        ({"st_teff": 2886, "st_rad": 1, "st_logg": 4.438, "pl_orbper": 365.25}, 1 / 16),
        ({**SUN, "pl_orbsmax": 0.1}, 100),
        ({"pl_insol": 7}, 7),
        ({**SUN, "pl_orbsmax": 0.1, "pl_insol": 7}, 100),
        ({**SUN, "pl_orbsmax": 0.1, "insolation": 7}, 7),
        ({**SUN, "st_mass": 1, "pl_orbper": 0, "pl_insol": 0}, NAN),
    ],
)
def test_the_ways_to_an_insolation(columns, flux):
    frame = pd.DataFrame([{"pl_rade": 2, "pl_radeerr1": 0.1, **columns}])
    assert_allclose(read_targets(frame).insolation, flux, rtol=1e-3)


def test_targets_and_catalogue_get_the_same_values(systems):
    frame = made_up_systems()
    targets = read_targets(frame)
    assert_allclose(systems.insolation, (frame.pl_orbper / 365.25) ** (-4 / 3), rtol=1e-4)
    assert_array_equal(systems.siblings, np.arange(200) < 50)
    assert_array_equal(targets.insolation, systems.insolation)
    assert_array_equal(targets.siblings, systems.siblings)
    assert_array_equal(systems[48:52].siblings, [1, 1, 0, 0])


def test_a_sibling_must_transit_but_need_not_pass_the_cuts():
    frame = made_up_systems(16).assign(discoverymethod="Transit")
    frame = pd.concat([frame, frame.loc[[4, 5, 6, 7, 8]]], ignore_index=True)
    frame.loc[16:19, "pl_name"] = [f"Mock-{star} d" for star in (4, 5, 6, 7)]
    frame.loc[16:19, ["pl_bmasse", "pl_radeerr1", "pl_radeerr2"]] = NAN
    frame.loc[17:18, ["discoverymethod", "pl_rade"]] = [["Radial Velocity", NAN]] * 2
    frame.loc[18, "pl_rade"] = 12.2  # as the composite table fills it in
    frame.loc[19, ["discoverymethod", "tran_flag"]] = "Radial Velocity", 1
    frame.loc[20, ["default_flag", "pl_insol"]] = 0, 55  # another solution of Mock-8 b
    frame.loc[[8, 20], "st_teff"] = NAN
    catalog = load_catalog(frame, where="pl_name!=Mock-0 c")
    siblings = dict(zip(catalog.names, catalog.siblings, strict=True))
    assert [siblings[f"Mock-{star} b"] for star in (0, 4, 5, 6, 7, 8)] == [1, 1, 0, 0, 1, 0]
    assert catalog.insolation[catalog.names == "Mock-8 b"] == 55


KOIS = """kepid,kepoi_name,koi_disposition,koi_prad,koi_prad_err1
1,K00001.01,CANDIDATE,2,0.1
1,K00001.02,CONFIRMED,,
2,K00002.01,CANDIDATE,2,0.1
2,K00002.02,FALSE POSITIVE,2,0.1
"""


def test_false_positives_are_no_siblings_and_filtered_rows_are():
    assert_array_equal(targets_of(KOIS).siblings, [1, 1, 0, 1])
    assert_array_equal(targets_of(KOIS, where="koi_disposition==CANDIDATE").siblings, [1, 0])


@pytest.mark.parametrize(
    ("text", "siblings"),
    [
        ("name\nrocky\nsub-Neptune", [NAN, NAN]),
        ("name\nTOI-1 b\nTOI-2 b", [NAN, NAN]),
        ("name\nTOI-1.01\nTOI-1.02\nTOI-2.01", [1, 1, 0]),
        ("name\nTOI-1 b\ntoi 1b", [NAN, NAN]),
        ("name,host\nx,A\ny,A\nz,B", [1, 1, 0]),
        ("name,siblings\nx,yes\ny,False\nz,", [1, 0, NAN]),
    ],
)
def test_siblings_in_a_plain_table(text, siblings):
    head, *rows = text.splitlines()
    text = "\n".join([f"{head},radius,radius_err", *(f"{row},2,0.1" for row in rows)])
    assert_array_equal(targets_of(text).siblings, siblings)


@pytest.mark.parametrize(
    ("target", "siblings"),
    [
        ({"name": "Mock-0 b"}, 1),
        ({"name": "Mock-60 b"}, 0),
        ({"name": "Mock-60 c"}, 1),
        ({"name": "Mock-60.01"}, 0),
        ({"name": "Mock-60.01", "period": 9999}, 1),
        ({"name": "Mock-0 b", "siblings": "no"}, 0),
        ({"name": "Elsewhere b"}, None),
    ],
)
def test_siblings_from_the_catalogue(systems, target, siblings):
    targets = read_targets(pd.DataFrame([{"radius": 2.5, "radius_err": 0.1, **target}]))
    assert plan(targets, systems).covariates.get("siblings", [None])[0] == siblings


MIXED = "radius,radius_err,insolation,siblings\n2,0.1,9,1\n2,0.1,9,\n2,0.1,,0\n2,0.1,,\n,,9,1"


def test_each_target_gets_the_model_for_what_it_has(systems, catalog):
    targets = targets_of(MIXED)
    richest = ["radius+insolation+siblings", "radius+insolation", "radius+siblings", "radius", ""]
    assert list(plan(targets, systems).models) == richest
    assert list(plan(targets, systems, alone=True).models) == ["radius"] * 4 + [""]
    assert list(plan(targets, catalog).models) == ["radius"] * 4 + [""]
    assert plan(targets, catalog).lacking == ("insolation", "siblings")
    assert plan(targets, systems[:60]).lacking == ("insolation", "siblings")


def test_a_target_that_the_catalogue_cannot_spare_does_not_stop_the_others(catalog):
    largest = catalog.radius.argmax()
    few = catalog[(catalog.radius < 13) | (np.arange(len(catalog)) == largest)]
    frame = pd.DataFrame({"name": [catalog.names[largest], "other"], "radius": 19, "e_radius": 1})
    work = plan(read_targets(frame), few)
    assert list(work.models) == ["", "radius"]
    assert "without its own catalogue row" in work.targets.problems[0]


def test_the_toi_list_and_the_catalogue_agree_on_the_planets_they_share(data_dir):
    catalog = load_catalog(data_dir / "pscomppars_web_2024-10-15.csv")
    work = plan(read_targets(data_dir / "exofop_toi.csv"), catalog)
    pairs = [(i, m[0]) for i, m in enumerate(work.matches) if len(m) == 1 and work.models[i]]
    own, theirs = np.array(pairs).T
    assert len(pairs) > 700
    assert np.mean(work.covariates["siblings"][own] == catalog.siblings[theirs]) > 0.97
    offset = np.log10(work.covariates["insolation"][own] / catalog.insolation[theirs])
    assert np.nanmedian(np.abs(offset)) < 0.05
