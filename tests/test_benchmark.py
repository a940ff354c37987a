"""The benchmark's arithmetic. Nothing is timed here."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from scripts.benchmark import flops, report, run
from scripts.benchmark.measure import Result


def runs(*seconds):
    return [Result(each, None, False, 500.0) for each in seconds]


@pytest.mark.parametrize(
    ("value", "text"), [(123456, "120,000"), (9.96, "10"), (3, "3.0"), (0.01234, "0.012")]
)
def test_two_significant_digits(value, text):
    assert report.rounded(value) == text


def test_ratios_are_taken_within_a_run_and_against_the_peer():
    text = report.tables(
        {
            ("sets", False): runs(1, 6, 3),
            ("sets", True): runs(34),
            ("mapie-cv", False): runs(1, 2, 2),
            ("check", False): runs(10, 40, 25),
            ("check", True): runs(300),
        }
    )
    assert "MAPIE CV+ | 17 | 1.5 (1.0 to 3.0) | at most 2 | yes |" in text
    assert "speed-up |  | 12 (7.5 to 30) | at least 15 | no |" in text
    assert "plane | 300 s | 25 s (10 to 40) |" in text


def test_operations_are_counted_through_loops_and_branches():
    def program(a):
        product = jax.lax.fori_loop(0, 5, lambda _, b: b @ a, a)
        return jax.lax.cond(a[0, 0] > 0, lambda: product + 1, lambda: jnp.exp(product) * 2)

    assert flops.count(jax.make_jaxpr(program)(np.ones((3, 3)))) == 5 * 2 * 27 + 9


def test_another_file_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "planets_train.csv").touch()
    (tmp_path / "notes.json").write_text("[1]")
    with pytest.raises(SystemExit):
        run.main([str(tmp_path), "--save", str(tmp_path / "notes.json")])
    assert "does not hold this benchmark's results" in capsys.readouterr().err
    assert (tmp_path / "notes.json").read_text() == "[1]"
