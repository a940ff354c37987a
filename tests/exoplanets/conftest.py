import pytest

from cpme.exoplanets import load_catalog
from tests.exoplanets.planets import made_up_planets, made_up_systems


@pytest.fixture(scope="session")
def catalog():
    return load_catalog(made_up_planets())


@pytest.fixture(scope="session")
def systems():
    """A catalogue with insolation and siblings."""
    return load_catalog(made_up_systems())
