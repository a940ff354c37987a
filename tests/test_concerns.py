"""Warnings about tables whose sets would mislead."""

import numpy as np
import pytest

import cpme
from cpme import Note
from cpme.data._concerns import concerns
from experiments import concerns as tables

LINE = cpme.Model()


def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", tables.PLANTED)
def test_a_planted_fault_gets_its_own_warning(name):
    (kind, draw), stream = tables.PLANTED[name], rng()
    assert sum(list(concerns(draw(stream, 300))) == [kind] for _ in range(20)) >= 19


@pytest.mark.parametrize("name", tables.SOUND)
def test_a_sound_table_gets_none(name):
    stream = rng()
    assert not any(concerns(tables.SOUND[name](stream, 300)) for _ in range(20))


def test_categories_that_came_as_numbers_are_no_objects():
    data = tables.unnamed(rng(), 300, rows=20)
    assert "repeats" in concerns(data)
    assert not concerns(data, categorical=[0])


def test_limits_with_bars_beside_detections_without_are_inverted():
    data = tables.survey(rng(), 30, depth=4, spread=3)
    data = data.replace(y_err=np.where(data.limit, np.nan, 0.3))
    assert not concerns(data)
    assert "inverted" in concerns(data.replace(limit=data.limit == 0))
    assert "inverted" in concerns(data.replace(y=-data.y, limit=-1 * (data.limit == 0)))


def test_predictions_warn_at_the_caller_s_line_and_the_cure_silences_them():
    data, new = tables.fluxes(rng(), 100, "20%", "y"), cpme.Data([4.0], y_err=2.5)
    for call in (cpme.predict, cpme.p_values):
        with pytest.warns(
            cpme.CpmeWarning, match="computed from the observed y.*out y_err"
        ) as seen:
            call(LINE, data, new, 0.9)
        assert [warning.filename for warning in seen] == [__file__]
        call(LINE, data.replace(y_err=None), new, 0.9)


def test_a_check_does_not_trust_unnamed_objects_and_holds_named_ones_out_whole():
    data = tables.objects(rng(), 120, rows=8)
    with pytest.warns(cpme.CpmeWarning, match="object_id") as seen:
        report = cpme.check(LINE, data.replace(object_id=None), 0.8, folds=3)
    assert len(seen) == 1
    assert not report.passed
    assert report.verdict.startswith("Do not trust")

    uneven = data[(data.object_id > 4) | (np.arange(120) < 30)]
    report = cpme.check(LINE, uneven, 0.8, folds=5)
    by_object = report.points.groupby(uneven.object_id[report.points["point"]])
    assert (by_object["fold"].nunique() == 1).all()
    assert report.coverage == pytest.approx(by_object["covered"].mean().mean())
    assert report.table.loc[0, ["n", "n_effective"]].tolist() == [90, 15]
    assert "90 rows measure 15 objects" in report.verdict
    with pytest.raises(cpme.InputError, match="15 objects cannot fill 20 folds"):
        cpme.check(LINE, uneven, folds=20)


def test_a_check_does_not_trust_what_only_the_names_give_away():
    table = tables.named(rng(), 120, rows=8)
    with pytest.warns(cpme.CpmeWarning, match='object="name"'):
        data = cpme.tables.to_data(table, x="x", y="y")
    verdict = cpme.check(LINE, data, 0.8, folds=3).verdict
    assert verdict.startswith("Do not trust")
    assert "the same name" in verdict


@pytest.mark.parametrize(
    ("name", "columns", "kinds"),
    [
        ("ps_web_2023-12-08.tab", {"x": "pl_rade", "y": "pl_masse"}, []),
        (
            "ps_tap_2024-08-22.dat",
            {"x": "pl_rade", "y": "pl_masse", "y_err": ("pl_masseerr1", "pl_masseerr2")},
            ["bars"],
        ),
        ("rrlyrae.dat", {"x": "period", "y": "feh"}, ["repeats"]),
        ("rrlyrae.dat", {"x": "period", "y": "feh", "object": "name"}, []),
        ("pantheon_plus.dat", {"x": "zHD", "y": "mB", "log_x": True}, ["repeats"]),
        ("pantheon_plus.dat", {"x": "zHD", "y": "mB", "log_x": True, "object": "CID"}, []),
    ],
)
@pytest.mark.filterwarnings("ignore::cpme.CpmeWarning")
def test_real_tables(data_dir, name, columns, kinds):
    assert list(concerns(cpme.tables.to_data(data_dir / name, **columns))) == kinds


def test_bars_computed_from_y_bias_the_estimate_and_the_cure_does_not():
    ratio = tables.bias(tables=10, seed=0)
    assert (ratio["given"] < 0.98).all()
    assert (abs(ratio["left out"] - 1) < 0.02).all()


def test_a_check_does_not_trust_inverted_flags_or_sets_of_no_width():
    data = tables.survey(rng(), 40, depth=4, spread=0, inverted=True)
    with pytest.warns(cpme.CpmeWarning) as seen:
        report = cpme.check(LINE, data, 0.8, folds=2)
    assert "wrong way round" in str(seen[0].message)
    assert report.verdict.startswith("Do not trust")
    report = cpme.check(LINE, cpme.Data(data.x, 2 + 3 * data.x), 0.8, folds=2)
    assert not report.passed
    assert "Do not trust" in report.verdict
    assert "no width" in report.verdict


@pytest.mark.parametrize("side", [1, -1])
def test_an_end_among_limits_is_said_to_rest_on_the_assumed_tail(side):
    data = tables.survey(rng(), 90, depth=5, spread=0)
    data, new = data.replace(y=side * data.y, limit=side * data.limit), cpme.Data([2.0, 9.0])
    assert cpme.predict(LINE, data, new, 0.9).codes.tolist() == [Note.ASSUMED_TAIL, Note(0)]
    worst = cpme.predict(LINE, data, new, 0.9, limits="worst-case")
    assert Note.ASSUMED_TAIL not in worst.codes[0]
