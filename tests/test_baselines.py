import numpy as np
import pytest

from cpme.baselines import least_squares_intervals
from cpme.errors import InputError

TAILS = ["symmetric", "equal", "upper", "lower"]


def sample(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 4, n)
    design = np.column_stack([np.ones(n), x, np.maximum(x - 2, 0)])
    return design, design @ [1, 2, -1] + rng.exponential(size=n), x > 2


def refitted_p_value(design, y, row, z, tails, peers):
    """The definition: refit with the new point at z and rank its studentised residual."""
    design, y = np.vstack([design, row]), np.append(y, z)
    maker = np.eye(len(y)) - design @ np.linalg.pinv(design)
    scores = (maker @ y / np.sqrt(np.diag(maker)))[np.append(peers, True)]
    high, low = np.mean(scores >= scores[-1]), np.mean(scores <= scores[-1])
    both = np.mean(np.abs(scores) >= abs(scores[-1]))
    return {"symmetric": both, "equal": 2 * min(high, low), "upper": high, "lower": low}[tails]


@pytest.mark.parametrize("tails", TAILS)
@pytest.mark.parametrize("by_region", [False, True])
def test_closed_form_agrees_with_refitting(tails, by_region):
    design, y, region = sample(33)
    region = region & by_region
    found = least_squares_intervals(
        design[3:], y[3:], design[:3], 0.77, tails=tails, regions=(region[3:], region[:3])
    )
    for i in range(3):
        ends = np.array([found.lower[i], found.upper[i]])
        ends = ends[np.isfinite(ends)]
        assert len(ends) == (1 if tails in ("upper", "lower") else 2)
        peers = region[3:] == region[i]
        for z in [*np.linspace(-20, 30, 26), *(ends - 1e-8), *(ends + 1e-8)]:
            p = refitted_p_value(design[3:], y[3:], design[i], z, tails, peers)
            assert (p > 0.23) == (found.lower[i] <= z <= found.upper[i])


@pytest.mark.parametrize("tails", TAILS)
def test_exactly_the_promised_share_of_points_is_missed(tails):
    design, y, _ = sample(20)
    missed = 0
    for i in range(20):
        rest = np.arange(20) != i
        found = least_squares_intervals(design[rest], y[rest], design[[i]], [0.8, 0.9], tails=tails)
        missed += ~found.contains(y[[i]])[0]
    assert missed.tolist() == [4, 2]


def test_too_few_points_give_the_whole_line():
    design, y, _ = sample(10)
    found = least_squares_intervals(design[1:], y[1:], design[:1], [0.9, 0.91])
    assert np.isfinite(found.width).tolist() == [[True, False]]


def test_a_region_without_training_points_gives_the_whole_line():
    design, y, _ = sample(30)
    found = least_squares_intervals(design, y, design[:2], 0.8, regions=(["a"] * 30, ["a", "b"]))
    assert np.isfinite(found.width).tolist() == [True, False]


def test_a_direction_that_training_never_saw_gives_the_whole_line():
    design, y, beyond = sample(40)
    found = least_squares_intervals(design[~beyond], y[~beyond], design, 0.8)
    np.testing.assert_array_equal(np.isinf(found.width), beyond)


def test_one_point_beyond_a_knot_spoils_no_interval():
    design, y, beyond = sample(40)
    used = ~beyond
    used[np.argmax(beyond)] = True
    assert np.isfinite(least_squares_intervals(design[used], y[used], design, 0.8).width).all()


def test_chunks_do_not_change_the_answer():
    design, y, _ = sample(800)
    together = least_squares_intervals(design, y, design)
    last = least_squares_intervals(design, y, design[-3:])
    np.testing.assert_allclose(together.upper[-3:], last.upper)


@pytest.mark.parametrize(("option", "value"), [("confidence", 95), ("tails", "both")])
def test_bad_options_are_named(option, value):
    design, y, _ = sample(10)
    with pytest.raises(InputError, match=option):
        least_squares_intervals(design, y, design, **{option: value})
