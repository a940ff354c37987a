"""Units and masks, in tables and in arguments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cpme.errors import CpmeWarning, InputError
from cpme.exoplanets import load_catalog, read_targets, read_weighed_targets, semi_amplitude
from cpme.exoplanets._physics import EARTH, KNOTS
from cpme.exoplanets._plan import Plan
from cpme.exoplanets._targets import make_targets
from cpme.exoplanets.relation import Relation
from tests.exoplanets.planets import made_up_planets

u = pytest.importorskip("astropy.units")
tables = pytest.importorskip("astropy.table")

PLANET = {
    "radius": 2 * u.R_earth,
    "radius_err": 0.1 * u.R_earth,
    "period": 365.25 * u.d,
    "star_mass": 1 * u.M_sun,
    "star_mass_err": 0.05 * u.M_sun,
    "star_radius": 2 * u.R_sun,
    "star_teff": 5772 * u.K,
    "eccentricity": 0.3 * u.one,
}
OTHER_UNITS = [
    {},
    {"radius": u.R_jup, "radius_err": u.km, "period": u.yr, "star_mass": u.M_jup},
    {"radius": u.R_sun, "period": u.h, "star_radius": u.au, "star_mass_err": u.kg},
    {"radius": u.dex(u.R_earth), "period": u.dex(u.d), "star_teff": u.dex(u.K)},
    {"star_mass": u.dex(u.M_sun), "eccentricity": u.percent},
    {"radius_err": 5 * u.percent, "star_mass_err": 5 * u.percent},
    {"radius": u.R_jup, "radius_err": 0.05 / np.log(10) * u.dex},
]


def planet_in(changes):
    return {
        name: new if isinstance(new := changes.get(name, value), u.Quantity) else value.to(new)
        for name, value in PLANET.items()
    }


def assert_is_the_planet(targets):
    found = [targets.radius, *targets.radius_err, targets.period, targets.star_mass]
    found += [targets.star_mass_err, targets.insolation, targets.eccentricity]
    assert_allclose(np.ravel(found), [2, 0.1, 0.1, 365.25, 1, 0.05, 4, 0.3], rtol=1e-4)


@pytest.mark.parametrize("changes", OTHER_UNITS)
def test_every_column_is_read_in_its_declared_unit(changes, tmp_path):
    table = tables.QTable({name: value.reshape(1) for name, value in planet_in(changes).items()})
    table.write(tmp_path / "planet.ecsv")
    assert_is_the_planet(read_targets(table))
    assert_is_the_planet(read_targets(tmp_path / "planet.ecsv"))


@pytest.mark.parametrize("changes", OTHER_UNITS)
def test_every_argument_may_be_a_quantity(changes):
    known = planet_in(changes)
    size, error = known.pop("radius"), known.pop("radius_err")
    assert_is_the_planet(make_targets("radius", size, error, EARTH, **known))


def test_units_in_the_headings_of_a_csv_file(tmp_path):
    (tmp_path / "a.csv").write_text(
        "radius (km),radius_err (%),period (yr),star_mass (M_jup)\n12756.2,5,1,1047.6\n"
    )
    targets = read_targets(tmp_path / "a.csv")
    found = [targets.radius, targets.radius_err[0], targets.period, targets.star_mass]
    assert_allclose(np.ravel(found), [2, 0.1, 365.25, 1], rtol=1e-4)
    assert "in km (converted)" in targets.description


def test_an_overruled_unit_carries_its_errors_along():
    table = tables.QTable({"radius": [1.0] * u.R_earth, "radius_err": [0.1] * u.R_earth})
    targets = read_targets(table, units="jupiter")
    assert_allclose([targets.radius[0], targets.radius_err[0][0]], [11.209, 1.1209], rtol=1e-4)


@pytest.mark.parametrize("column", ["radius", "radius_err", "period", "star_mass", "star_teff"])
def test_a_unit_of_another_kind_is_refused(column):
    known = {**PLANET, column: 1 * u.Jy}
    with pytest.raises(InputError, match=f"{column}.* cannot be converted"):
        read_targets(tables.QTable({name: value.reshape(1) for name, value in known.items()}))
    with pytest.raises(InputError, match=f"{column}.* cannot be converted"):
        make_targets("radius", known.pop("radius"), known.pop("radius_err"), EARTH, **known)


def test_a_catalogue_may_be_an_astropy_table_with_units_and_masks():
    frame = made_up_planets(5)
    table = tables.Table(tables.Table.from_pandas(frame), masked=True)
    for end in ("", "err1", "err2"):
        table[f"pl_bmasse{end}"] = (frame[f"pl_bmasse{end}"].to_numpy() * u.M_earth).to(u.M_jup)
    table["pl_rade"].mask[1] = True
    catalog = load_catalog(table)
    assert catalog.removed["no mass or no radius"] == 1
    assert_allclose(catalog.mass, frame.pl_bmasse.drop(1), rtol=1e-6)
    assert_allclose(catalog.mass_err[1], frame.pl_bmasseerr1.drop(1), rtol=1e-6)
    assert_allclose(read_weighed_targets(table).value, frame.pl_bmasse, rtol=1e-6)


def masked_quantity(values, mask):
    from astropy.utils.masked import Masked

    return Masked(np.array(values) * u.R_earth, mask=mask)


@pytest.mark.parametrize(
    "masked",
    [
        lambda values, mask: np.ma.array(values, mask=mask),
        lambda values, mask: tables.MaskedColumn(values, mask=mask),
        lambda values, mask: pd.Series(values, dtype="Float64").mask(np.array(mask, bool)),
        masked_quantity,
    ],
)
def test_the_number_under_a_mask_is_never_used(masked):
    targets = make_targets(
        "radius",
        masked([2.0, 3.0, 4.0], [0, 1, 0]),
        masked([0.1, 0.2, 0.3], [0, 0, 1]),
        EARTH,
        name=np.ma.array(["a", "b", "c"], mask=[1, 0, 0]),
        siblings=np.ma.array([True, False, True], mask=[0, 0, 1]),
    )
    assert list(targets.problems) == ["", "no radius", ""]
    assert_allclose(targets.radius_err[0][[0, 2]], [0.1, np.nan])
    assert_array_equal(targets.siblings, [1, 0, np.nan])
    assert list(targets.names) == ["target 1", "b", "c"]


def test_the_semi_amplitude_of_quantities():
    assert_allclose(semi_amplitude(1 * u.M_jup, 1 * u.yr, 1 * u.M_sun), 28.41, atol=0.01)
    assert_allclose(semi_amplitude(317.83, 365.25, 1, 0.6), 28.41 / 0.8, atol=0.02)
    with pytest.raises(InputError, match="less than 1"):
        semi_amplitude(1, 1, 1, 1.0)


def test_radii_in_the_wrong_unit_are_told_by_their_catalogue_planets(catalog):
    relation = Relation.checked("radius", KNOTS, 0.95, {})
    frame = pd.DataFrame({"name": catalog.names[:3], "radius": catalog.radius[:3] / 11.5})
    frame["radius_err"] = 0.01
    with pytest.warns(CpmeWarning, match="11 times larger.*--radius-units jupiter"):
        Plan.of(read_targets(frame), catalog, relation, False)
    right = Plan.of(read_targets(frame, units="jupiter"), catalog, relation, False)
    assert right.in_catalog.all()
    frame["radius"] = catalog.radius[:3]
    with pytest.warns(CpmeWarning, match="11 times smaller.*--radius-units earth"):
        Plan.of(read_targets(frame, default_units="jupiter"), catalog, relation, False)
