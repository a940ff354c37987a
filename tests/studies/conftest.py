import pytest

import cpme
from cpme.studies import Sets, Study, grid
from tests.studies.generators import line, unit_band


@pytest.fixture(scope="session")
def model():
    return cpme.Model(cpme.Spline([10, 25]))


@pytest.fixture
def cheap_study(model):
    """Six chunks that compile nothing."""
    measure = Sets("band", model, predictor=unit_band)
    return Study(
        grid(line, n_train=5, n_test=6, noise=[1, 2]), [measure], replicates=5, chunk_size=2
    )
