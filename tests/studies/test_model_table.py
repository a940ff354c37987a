"""Every model and option that Python can state, a study file can."""

import pytest

import cpme
from cpme import Categorical, Legendre, Model, Product, Spline, WithGaps
from cpme.options import OPTIONS
from cpme.studies import read_study
from tests.released.cases import wave


@pytest.fixture
def measures(tmp_path):
    def read(text):
        (tmp_path / "s.toml").write_text(text)
        return read_study(tmp_path / "s.toml").measures

    return read


def test_several_covariates_with_products_and_a_ridge(measures):
    (measure,) = measures(
        """
        [model]
        basis = [{knots = [3]}, {basis = "legendre", degree = 2, gaps = true}, "categorical"]
        products = [{covariate = 1, by = 0, nodes = [1, 5]}]
        ridge = [0, 3, 3]
        scatter = [0, 2]
        [[sets]]
        regions = [0]
        """
    )
    assert measure.model == Model(
        [Spline([3]), WithGaps(Legendre(2)), Categorical()],
        products=[Product(1, 0, [1, 5])],
        ridge=[0, 3, 3],
        scatter=[0, 2],
        regions=[0],
    )


def test_shared_knots_reach_only_the_bases_that_have_knots(measures):
    found = measures(
        """
        model = {knots = [3], tol = 0.01}
        sets = [
            {name = "a", basis = "bspline"},
            {name = "b", basis = "legendre", degree = 2},
            {name = "c", basis = "tests.released.cases:wave"},
            {name = "d", basis = ["spline", "spline"]},
        ]
        """
    )
    bases = cpme.BSpline([3]), Legendre(2), cpme.Basis(wave), [Spline(), Spline()]
    assert [measure.model for measure in found] == [Model(basis, tol=0.01) for basis in bases]


@pytest.mark.parametrize(
    "option", [o for o in OPTIONS if o.name not in {"device", "precision"}], ids=lambda o: o.name
)
def test_every_option_is_a_key(measures, option):
    value = option.choices[-1] if option.choices else {int: 3, bool: True}[option.kind]
    (measure,) = measures(f"[[sets]]\n{option.name} = {repr(value).lower()}")
    assert measure.changed() == {option.name: value}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("basis = ['spline', 'spline']\nknots = [1]", "give each its own shape"),
        ("basis = [{knot = [1]}]", "Did you mean 'knots'"),
        ("basis = 'categorical'\ndegree = 1", "categorical key 'degree'"),
        ("basis = 'math:pi'", "basis must be"),
        ("products = [[1, 0]]", "must be a table"),
        ("products = [{by = 0}]", "Write each product"),
        ("ridge = -1", "ridge"),
        ("score = {power = 1}", "class ="),
        ("score = 'absent_module:Score'", "Cannot import"),
        ("device = 'gpu'", "Give it to the run"),
        ("precision = 'float32'", "Give it to the study"),
        ("limits = 'best'", "limits must be one of"),
    ],
)
def test_mistakes_are_named(measures, text, message):
    with pytest.raises(cpme.InputError, match=f"s.toml: .*{message}"):
        measures(f"[[sets]]\n{text}")
