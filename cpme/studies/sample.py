"""What a generator returns: observed points, and the values that an observer would not see."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme.data import Data, Floats
from cpme.errors import InputError

Rows = NDArray[np.intp]


class _Fields(NamedTuple):
    data: Data
    x_true: Floats | None = None
    y_true: Floats | None = None


class Sample(_Fields):
    """Observed points and, where they are known, the true values behind them.

    It unpacks as `data, x_true, y_true`.

    Attributes:
        y_true: the response with its intrinsic scatter but without its measurement error.
        y_hidden: for data with limits, the y that each row would have had as a detection.
    """

    y_hidden: Floats | None = None

    def __new__(
        cls, data: Data, x_true: Any = None, y_true: Any = None, *, y_hidden: Any = None
    ) -> Self:
        sample = super().__new__(cls, data, x_true, y_true)
        sample.y_hidden = y_hidden
        return sample

    def _replace(self, **changes: Any) -> "Sample":  # type: ignore[override]
        fields: dict[str, Any] = self._asdict() | {"y_hidden": self.y_hidden}
        return Sample(**fields | changes)

    def take(self, rows: slice | Rows) -> "Sample":
        """The same sample, cut down to some rows."""
        x_true, y_true, y_hidden = (
            None if v is None else np.asarray(v)[rows] for v in (*self[1:], self.y_hidden)
        )
        return Sample(self.data[rows], x_true, y_true, y_hidden=y_hidden)

    def censored(self, below: ArrayLike = -np.inf, above: ArrayLike = np.inf) -> "Sample":
        """Make `below` the upper limit of each y under it, and `above` the lower limit likewise.

        Each is a number, or one for each row.

        >>> sample = Sample(Data([1, 2, 3], [1.0, 5.0, 9.0])).censored(below=2, above=8)
        >>> sample.data.y.tolist(), sample.data.limit.tolist(), sample.y_hidden.tolist()
        ([2.0, 5.0, 8.0], [1, 0, -1], [1.0, 5.0, 9.0])
        """
        y = self.data.y
        if y is None or self.behind_limit.any():
            raise InputError("Only a sample with a measured y in every row can be censored.")
        if any(np.shape(end) not in {(), y.shape} for end in (below, above)):
            raise InputError(f"below and above must each be a number, or {len(y)} numbers.")
        if not np.all(np.less_equal(below, above)):
            raise InputError("below must not exceed above, and neither may be NaN.")
        seen = np.clip(y, below, above)
        data = self.data.replace(y=seen, limit=np.sign(seen - y).astype(np.int8))
        return self._replace(data=data, y_hidden=y)

    @property
    def behind_limit(self) -> np.ndarray:
        """Which rows give only a limit on y."""
        return np.zeros(len(self.data), bool) if self.data.limit is None else self.data.limit != 0

    @property
    def uncensored(self) -> Data:
        """The data with the hidden values in place of the limits. A study judges these."""
        if self.data.limit is None:
            return self.data
        if self.y_hidden is None and self.behind_limit.any():
            raise InputError("This sample has limits but no y_hidden to put in their place.")
        hidden = np.nan if self.y_hidden is None else self.y_hidden
        y = np.where(self.behind_limit, hidden, np.asarray(self.data.y))
        return self.data.replace(y=y, limit=None)
