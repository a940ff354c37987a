"""Varied models give the sets that release 0.2.0 gave."""

from functools import partial

import numpy as np
import pytest

from tests.released.cases import RELEASES
from tests.released.predictions import REQUESTS, pieces

TABLE, THEN = (dict(np.load(RELEASES["v0_2_0"] / name)) for name in ("table.npz", "sets.npz"))

# In standard deviations of the new point's residual. The first is what the short cuts promise.
TOLERANCE = {"float64": 0.001, "float32": 0.01}

COMPILED_ONLY = ("refit", "paper")
CASES = [
    *((name, "numpy") for name in REQUESTS if name not in COMPILED_ONLY),
    *(pytest.param(name, "jax", marks=pytest.mark.exhaustive) for name in REQUESTS),
]


@pytest.mark.parametrize(("name", "backend"), CASES)
def test_the_sets_are_those_of_the_release(name, backend):
    request = REQUESTS[name]
    sets = request.sets(TABLE, backend=backend)
    ends, owners = pieces(sets)
    np.testing.assert_array_equal(owners, THEN[f"{name}.owners"], "the number of pieces")

    spread, tolerance = THEN[f"{name}.spread"], TOLERANCE[sets.options.precision]
    of_piece = spread[owners // np.size(request.confidence), None]
    close = partial(np.testing.assert_allclose, rtol=0, atol=tolerance, equal_nan=False)
    close(sets.estimate / spread, THEN[f"{name}.estimate"] / spread)
    if name != "true_y":  # whose widths have since learned to follow the scatter along x
        close(ends / of_piece, THEN[f"{name}.ends"] / of_piece)
