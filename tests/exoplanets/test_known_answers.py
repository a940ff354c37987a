"""Answers about planets that can be worked out by hand."""

import pandas as pd
import pytest

from cpme.exoplanets import load_catalog, predict_masses, read_targets
from tests.exoplanets.planets import made_up_systems

# Half the Sun's temperature and three times its radius: 9/16 of its light. Eight years around
# an eighth of its mass is an orbit of 2 au, where the flux is a quarter of that.
STAR = {"st_teff": 2886.0, "st_rad": 3.0, "st_mass": 0.125, "pl_orbper": 8 * 365.2569}
FLUX = 9 / 64


def test_the_insolation_of_a_planet_in_the_catalogue():
    assert load_catalog(made_up_systems().assign(**STAR)).insolation == pytest.approx(FLUX, 1e-5)


def test_the_insolation_of_a_target():
    targets = read_targets(
        pd.DataFrame([{"pl_rade": 2.0, "pl_radeerr1": 0.1, "pl_radeerr2": -0.1, **STAR}])
    )
    assert targets.insolation == pytest.approx([FLUX], 1e-5)


def test_targets_with_different_models_are_drawn_independently(systems):
    found = predict_masses(
        radius=[2.0, 9.0], radius_err=0.1, insolation=[30.0, float("nan")], catalog=systems
    )
    assert found.models[0] != found.models[1]
    masses = found.sample(2000).pivot(index="draw", columns="name", values="mass")
    assert abs(masses.corr("spearman").iloc[0, 1]) < 0.1  # 4.5 standard errors
