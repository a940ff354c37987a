"""Predictions with covariates, radii from masses, non-detections and draws."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import cpme
from cpme.errors import InputError
from cpme.exoplanets import (
    KNOTS,
    load_catalog,
    predict_masses,
    predict_radii,
    read_targets,
    read_weighed_targets,
    semi_amplitude,
)
from cpme.exoplanets.relation import Relation
from cpme.testing import check_validity
from experiments import planet_models
from tests.exoplanets.planets import made_up_planets, made_up_systems, planted_factor, true_mass

RADII, FLUXES = np.array([2.5, 2.5, 2.5, 14, 14]), np.array([30, 1000, 30, 30, 1000])
SIBLINGS = np.array([False, False, True, False, False])
PLANETS = {"radius": RADII, "radius_err": 0.04 * RADII}


def test_the_planted_effects_are_recovered_and_narrow_the_intervals(systems):
    found = predict_masses(**PLANETS, insolation=FLUXES, siblings=SIBLINGS, catalog=systems)
    truth = true_mass(RADII) * planted_factor(RADII, FLUXES, SIBLINGS)
    assert_allclose(np.log10(found.mass / truth), 0, atol=0.15)
    alone = predict_masses(**PLANETS, insolation=FLUXES, catalog=systems, radius_only=True)
    widths = [np.log10(each.mass_upper / each.mass_lower)[3:] for each in (found, alone)]
    assert np.all(widths[0] < 0.7 * widths[1])
    assert set(found.to_frame()["model"]) == {"radius+insolation+siblings"}
    assert "radius, insolation and siblings for 5" in found.summary()
    assert "Model: radius only" in alone.summary()

    bare = made_up_systems().drop(columns=["hostname", "st_teff"])
    without = predict_masses(**PLANETS, insolation=FLUXES, catalog=bare)
    pd.testing.assert_frame_equal(without.to_frame(), alone.to_frame())
    assert "Not used" in without.summary()


@pytest.mark.exhaustive
@pytest.mark.parametrize(("given", "knots"), [("radius", KNOTS), ("mass", (4.4, 20, 127))])
def test_the_richest_models_pass_the_exact_test(given, knots):
    frame = made_up_systems(60)
    frame.loc[::9, "st_teff"] = np.nan
    catalog, relation = load_catalog(frame), Relation.checked(given, knots, 0.95, {})
    used = ("insolation", "siblings", *["period"] * (given == "mass"))
    data = relation.training(catalog, used).replace(y_err=None)
    assert np.isnan(data.x).any()
    check_validity(relation.model(catalog, used), data, tails="equal")


@pytest.mark.exhaustive
def test_a_target_is_left_out_of_the_richer_model_too():
    frame = made_up_systems()
    frame.loc[70, ["pl_bmasse", "pl_bmasseerr1", "pl_bmasseerr2"]] *= 1e-3
    inside = predict_masses(frame.loc[[70]], catalog=frame)
    outside = predict_masses(frame.loc[[70]], catalog=frame.drop(70))
    assert (inside.in_catalog[0], outside.in_catalog[0]) == (True, False)
    columns = ["mass", "mass_lower", "mass_upper"]
    assert_allclose(inside.to_frame()[columns], outside.to_frame()[columns], rtol=2e-3)


def test_a_radius_from_a_mass(catalog):
    radii = np.array([1.2, 2.0, 2.5, 5.0, 6.0])
    masses = true_mass(radii)
    found = predict_radii(
        mass=masses,
        mass_err=0.1 * masses,
        minimum_mass=[0, 0, 0, 0, 1],
        catalog=catalog,
        knots=(4.4, 16, 80, 300),
    )
    assert_allclose(found.radius, radii, rtol=0.15)
    assert np.all((found.radius_lower < radii) & (radii < found.radius_upper))
    columns = ["name", "mass", "radius", "radius_lower", "radius_upper", "note"]
    assert list(found.to_frame()) == columns
    assert ["minimum mass" in note for note in found.notes] == [False] * 4 + [True]


@pytest.fixture
def asked(monkeypatch):
    """The model and the options of each call of `cpme.predict`."""
    calls, predict = [], cpme.predict

    def spy(model, *tables, **options):
        calls.append((model, options))
        return predict(model, *tables, **options)

    monkeypatch.setattr(cpme, "predict", spy)
    return calls


def test_a_long_catalogue_and_an_insolation_get_the_mixture(asked):
    frame = made_up_systems(800)
    catalog, radii = load_catalog(frame), np.array([1.2, 2.0, 5.0])
    known = {"mass": true_mass(radii), "mass_err": 0.1 * true_mass(radii), "insolation": 150}
    found = predict_radii(**known, siblings=False, catalog=catalog)
    assert asked.pop()[0] == cpme.Mixture() and "mixture" in found.summary()
    assert_allclose(found.radius, radii, rtol=0.1)
    for other in (
        {"power_law": True},
        {"knots": (4.4, 20, 127)},
        {"by_region": True},
        {"confidence": 0.99},
        {"insolation": None},
        {"catalog": frame[1:]},
    ):
        assert "mixture" not in predict_radii(**{**known, "catalog": catalog, **other}).summary()
        assert isinstance(asked.pop()[0], cpme.Model)


@pytest.mark.exhaustive
def test_the_mixture_is_learned_without_the_target_but_only_ten_times(asked):
    frame = made_up_systems(800)
    together = predict_radii(frame[300:340], catalog=frame)
    hidden = asked[0][1]["leave_out"]
    assert all(300 + i in rows and len(rows) == 80 for i, rows in enumerate(hidden))
    assert len(set(map(tuple, hidden))) <= 10
    changed = frame.copy()
    changed.loc[307, ["pl_rade", "pl_radeerr1", "pl_radeerr2"]] *= 1.5
    alone = predict_radii(frame.loc[[307]], catalog=changed)
    assert_allclose(alone.radius_upper, together.radius_upper[7], rtol=1e-9)


@pytest.mark.exhaustive
def test_the_diagram_of_radii_has_the_mass_along_x(systems):
    known = {"insolation": 100, "period": 10, "siblings": False, "knots": (4.4, 20, 127)}
    found = predict_radii(mass=10, mass_err=1, catalog=systems, **known)
    assert found.notes == ("from mass, insolation, period and siblings",)
    ax = found.plot(Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("mass (Earth masses)", "radius (Earth radii)")
    bar = ax.collections[-1].get_segments()[0]
    assert_allclose(bar, [[10, found.radius_lower[0]], [10, found.radius_upper[0]]])


def test_which_masses_are_minima_limits_or_calculated():
    frame = made_up_planets(5).assign(
        pl_bmassprov=["Mass", "Msini", "Msin(i)/sin(i)", "M-R relationship", "Mass"],
        pl_bmasselim=[0, 0, 0, 0, 1],
    )
    targets = read_weighed_targets(frame)
    assert ["minimum mass" in text for text in targets.remarks] == [0, 1, 0, 0, 0]
    reasons = ["the mass was calculated, not measured", "the mass is only a limit"]
    assert list(targets.problems) == ["", "", "", *reasons]
    plain = pd.DataFrame({"mass": [3, np.nan], "mass_err": 1, "msini": 2, "msini_err": 0.5})
    targets = read_weighed_targets(plain)
    assert_allclose([targets.value, targets.error[0]], [[3, 2], [1, 0.5]])
    assert ["minimum mass" in text for text in targets.remarks] == [False, True]


def test_radii_and_masses_are_not_mixed_up(catalog):
    with pytest.raises(InputError, match=r"no mass.*read_weighed_targets"):
        predict_radii(read_targets(made_up_planets(3)), catalog=catalog)
    with pytest.raises(InputError, match="loaded without its non-detections"):
        predict_masses(radius=2, catalog=catalog, non_detections=True)
    with pytest.raises(InputError, match="star_teff is for the insolation, which needs star_rad"):
        predict_masses(radius=2, star_teff=5000, period=3, star_mass=1, catalog=catalog)


def test_non_detections_become_upper_limits():
    frame = made_up_planets(6)
    columns = ["pl_bmasse", "pl_bmasseerr1", "pl_bmasseerr2", "pl_bmasselim"]
    frame.loc[1:5, columns] = [
        [5, np.nan, np.nan, 1],
        [2, 1, -1, 0],
        [-1, 2, -2, 0],
        [5, np.nan, np.nan, -1],
        [1, np.nan, np.nan, 1],
    ]
    frame.loc[5, "pl_name"] = "Mock-0 b"
    catalog = load_catalog(frame, non_detections=True)
    assert_array_equal(catalog.limit, [False, True, True, True])
    assert_allclose(catalog.mass, [frame.pl_bmasse[0], 5, 3, 6])
    assert_array_equal(catalog.to_data().limit, [0, 1, 1, 1])
    assert "3 of them as upper limits" in catalog.summary()
    assert len(load_catalog(frame)) == 1
    with pytest.raises(InputError, match="without non_detections"):
        predict_radii(mass=3, catalog=catalog)


@pytest.mark.exhaustive
def test_non_detections_undo_the_bias_of_the_cut():
    frame = made_up_planets(600)
    # Half of the surveys can only just weigh a typical planet, and so lose the light ones.
    error = true_mass(frame.pl_rade) / np.where(np.arange(600) % 4, 3.3, 30)
    frame = frame.assign(pl_bmasseerr1=error, pl_bmasseerr2=-error)
    planets = {**PLANETS, "catalog": frame, "confidence": 0.8}
    bias = [
        np.log10(predict_masses(**planets, non_detections=kept).mass_lower / true_mass(RADII))
        + 1.28 * 0.15
        for kept in (False, True)
    ]
    assert bias[0].mean() > 0.07
    assert abs(bias[1].mean()) < 0.04
    found = predict_masses(**planets, non_detections=True)
    legend = [text.get_text() for text in found.plot(Figure().subplots()).get_legend().get_texts()]
    assert f"{found.catalog.limit.sum()} upper limits" in legend


def test_draws_follow_the_interval_and_carry_the_orbit(catalog):
    orbit = {"period": 10, "star_mass": 0.8, "eccentricity": 0.6}
    found = predict_masses(
        radius=[2.5, 2.5, np.nan],
        radius_err=0.1,
        star_mass_err=[0, 0.08, 0],
        catalog=catalog,
        confidence=0.8,
        **orbit,
    )
    assert_allclose(found.k[0], semi_amplitude(found.mass[0], 10, 0.8) / 0.8)
    draws = found.sample(4000, seed=1)
    assert list(draws) == ["name", "draw", "radius", "mass", "k", "density"]
    exact, unsure, none = (rows for _, rows in draws.groupby("name"))
    assert (len(exact), len(none), none["mass"].isna().all()) == (4000, 1, True)
    ends = [found.mass_lower[0], found.mass_upper[0]]
    assert_allclose(exact["mass"].quantile([0.1, 0.9]), ends, rtol=0.05)
    assert_allclose(exact["density"], 5.495 * exact["mass"] / 2.5**3, rtol=1e-3)
    assert_allclose(exact["k"], semi_amplitude(exact["mass"], **orbit))
    extra = np.log(unsure["k"] / semi_amplitude(unsure["mass"], **orbit))
    assert_allclose(extra.std(), 2 / 3 * 0.1, rtol=0.05)
    assert abs(np.corrcoef(extra, np.log(unsure["mass"]))[0, 1]) < 0.06
    pd.testing.assert_frame_equal(draws, found.sample(4000, seed=1))
    assert not draws.equals(found.sample(4000, seed=2))


def test_cross_validation_keeps_a_star_in_one_fold_and_scores_every_planet(systems):
    masks = np.array(list(planet_models.folds(systems, repeats=2)))
    assert_array_equal(masks.sum(axis=0), 2)
    assert_array_equal(masks[:, 0:50:2], masks[:, 1:50:2])

    def just_above(train, test, wanted):
        assert not set(train.stars) & set(test.stars)
        return np.log10(test.mass) + np.array([[0.1], [0.6]])

    found = planet_models.held_out(systems, just_above, "mass", repeats=2)
    assert_allclose(found, np.tile([0, 0.5, 0.5 + 40 * 0.1], (200, 1)))
