import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import cpme
from cpme.errors import InputError
from cpme.exoplanets import KNOTS, load_catalog, predict_masses, semi_amplitude
from experiments import mass_defaults
from tests.exoplanets.planets import made_up_planets, true_mass

RADII = np.array([1.2, 2.5, 6.0, 11.0, 16.0])


def ends(result):
    return np.array([result.mass_lower, result.mass, result.mass_upper])


def test_the_planted_relation_and_its_scatter_are_recovered(catalog):
    found = predict_masses(radius=RADII, radius_err=0.04 * RADII, catalog=catalog)
    assert_allclose(np.log10(found.mass / true_mass(RADII)), 0, atol=0.1)
    assert_allclose(np.log10(found.mass_upper / found.mass_lower), 2 * 1.96 * 0.15, rtol=0.4)
    assert found.notes == ("",) * 5
    assert found.k is None


@pytest.mark.parametrize("relative", [0.05, None])
def test_targets_and_training_planets_carry_the_same_kinds_of_error(catalog, relative):
    """No mass errors on either side, and radius errors on both or on neither."""
    bars = relative and tuple(e / (catalog.radius * np.log(10)) for e in catalog.radius_err)
    sets = cpme.predict(
        cpme.Model(cpme.Spline(np.log10(KNOTS))),
        cpme.Data(np.log10(catalog.radius), np.log10(catalog.mass), x_err=bars),
        cpme.Data(np.log10(RADII), x_err=relative and relative / np.log(10)),
        tails="equal",
    )
    found = predict_masses(radius=RADII, radius_err=relative and relative * RADII, catalog=catalog)
    assert_allclose(np.log10(ends(found)), [sets.lower, sets.estimate, sets.upper], atol=1e-5)
    assert all(("no radius error" in note) == (relative is None) for note in found.notes)


def test_a_target_never_trains_its_own_interval():
    frame = made_up_planets()
    frame.loc[7, ["pl_bmasse", "pl_bmasseerr1", "pl_bmasseerr2"]] *= 1e-3
    planet = {"radius": frame.pl_rade[7], "radius_err": 0.05}
    both = predict_masses(
        **{**planet, "radius": [planet["radius"]] * 2}, name=["mock 7b", "other"], catalog=frame
    )
    without = predict_masses(**planet, catalog=frame.drop(7))
    assert_allclose(both.mass[0], without.mass[0], rtol=1e-9)
    # The row is masked in one job and absent from the other, and each takes the short cut.
    found, expected = np.log(ends(both)[:, 0]), np.log(ends(without)[:, 0])
    assert_allclose(found, expected, rtol=0, atol=0.001 * np.ptp(expected) / 4)
    assert both.mass[1] < 0.95 * both.mass[0]
    assert list(both.in_catalog) == [True, False]
    assert "without catalogue planet Mock-7 b" in both.notes[0]


def test_every_row_keeps_its_place_with_an_interval_or_a_reason(catalog):
    table = pd.DataFrame(
        {
            "kepoi_name": list("abcdef"),
            "koi_prad": [np.nan, 2, 0.1, 2e5, 2, 2],
            "koi_prad_err1": [0.1, 0.1, 0.01, 1e4, 0.9, 0.1],
            "koi_period": 10,
            "koi_smass": [1, 1, 1, 1, 1, np.nan],
            "koi_disposition": ["", "", "", "FALSE POSITIVE", "", ""],
        }
    )
    steps = []
    found = predict_masses(table, catalog=catalog, progress=lambda *step: steps.append(step))
    assert list(found.names) == list("abcdef")
    assert_array_equal(np.isnan(ends(found)).any(axis=0), [1, 0, 0, 0, 0, 0])
    expected = ["no radius", "", "below the trained", "above the trained", "wider than", "no K"]
    assert all(part in note for part, note in zip(expected, found.notes, strict=True))
    assert found.notes[1] == ""
    assert "false positive" in found.notes[3]
    assert found.notes[3].count("extrapolat") == 1
    assert steps == sorted(steps)
    assert steps[-1][0] == steps[-1][1] > 0
    assert "5 have an interval and 1 a reason" in repr(found)


def test_jupiter_units_change_the_numbers_but_not_k(catalog):
    orbit = {"period": 10, "star_mass": 0.8, "catalog": catalog}
    earth = predict_masses(radius=11.209, radius_err=1.1209, **orbit)
    jupiter = predict_masses(radius=1, radius_err=0.1, units="jupiter", **orbit)
    assert_allclose(317.83 * ends(jupiter), ends(earth), rtol=1e-3)
    k = [jupiter.k_lower, jupiter.k, jupiter.k_upper]
    assert_allclose(k, semi_amplitude(ends(earth), 10, 0.8), rtol=1e-3)
    assert jupiter.to_frame().loc[0, ["radius", "units"]].tolist() == [1, "R_Jupiter M_Jupiter m/s"]


def test_a_confidence_beyond_the_catalogue_is_unbounded_not_clipped(catalog):
    found = predict_masses(
        radius=2, radius_err=0.1, period=3, star_mass=1, catalog=catalog, confidence=0.999
    )
    assert [*found.mass_lower, *found.mass_upper, *found.k_upper] == [0, np.inf, np.inf]
    assert found.notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either a table"),
        ({"targets": pd.DataFrame({"radius": [1]}), "radius": 2}, "either a table"),
        ({"targets": 2.1}, "as radius="),
        ({"radius": "big"}, "must be a number"),
        ({"radius": [1, 2, 3], "radius_err": [0.1, 0.2]}, "one for each radius"),
        ({"radius": 2, "period": 3}, "both or neither"),
        ({"radius": 2, "units": "sun"}, "earth"),
        ({"radius": 2, "confidence": 95}, "between 0 and 1"),
        ({"radius": 2, "knots": [-1]}, "positive radii"),
        ({"radius": 2, "knots": [2, 40]}, "beyond the knot at 40"),
        ({"radius": 2, "catalog": made_up_planets(2)}, "Only 2 planets"),
    ],
)
def test_refusals(catalog, arguments, message):
    with pytest.raises(InputError, match=message):
        predict_masses(**{"catalog": catalog, **arguments})


def test_the_diagram_draws_the_interval_and_takes_names_as_text(catalog):
    found = predict_masses(radius=2, radius_err=0.1, name=r"$\nonsense$", catalog=catalog)
    ax = found.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    bar = ax.collections[-1].get_segments()[0]
    assert_allclose(bar, [[2, found.mass_lower[0]], [2, found.mass_upper[0]]])
    legend = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert all(part in legend for part in ("200 weighed", "knots", "95% band", "68% band"))
    assert ax.get_ylabel() == "mass (Earth masses)"


def test_the_held_out_experiment_scores_as_the_library_does():
    planets = load_catalog(made_up_planets(205))
    parts = list(mass_defaults.splits(205, count=1, n_test=5))
    points = mass_defaults.held_out(planets, mass_defaults.METHODS["equal"], parts, 0.5)
    train, test = (planets[rows].to_data().log10() for rows in parts[0])
    sets = cpme.predict(
        cpme.Model(cpme.Spline(np.log10(KNOTS))),
        cpme.Data(train.x, train.y, x_err=train.x_err),
        cpme.Data(test.x, x_err=test.x_err),
        0.5,
        tails="equal",
    )
    assert_allclose(points["score"], sets.interval_score(test.y))
    assert mass_defaults.summarise(points)["coverage"] == sets.contains(test.y).mean() < 1


def test_balanced_splits_hold_every_planet_out_equally_often():
    parts = list(mass_defaults.splits(998, balanced=True))
    assert all(sorted([*train, *test]) == list(range(998)) for train, test in parts)
    assert set(np.bincount(np.concatenate([test for _, test in parts]))) <= {6, 7}
