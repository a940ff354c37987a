"""Observations with their error bars, checked once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme.errors import InputError, name_rows

Floats = NDArray[np.float64]
Bounds = tuple[Floats, Floats]
Errors = ArrayLike | tuple[ArrayLike, ArrayLike] | None


def as_floats(values: Any, name: str) -> Floats:
    """A private float64 copy of anything array-like, with masked cells as NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        if isinstance(values, np.ma.MaskedArray):
            return np.array(np.ma.filled(values.astype(np.float64), np.nan))
        if hasattr(values, "isna"):
            return np.array(values.to_numpy(dtype=np.float64, na_value=np.nan))
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must hold real numbers, in rows of one length: {error}."
        ) from None


def refuse_rows(bad: NDArray[np.bool_], problem: str, cure: str) -> None:
    """Raise, naming the rows, if any cell of `bad` is set."""
    if bad.any():
        rows = np.flatnonzero(np.atleast_1d(bad).reshape(len(np.atleast_1d(bad)), -1).any(axis=1))
        raise InputError(f"{problem} in {name_rows(rows)} (counting from 0). {cure}")


def _finite(values: Any, name: str) -> Floats:
    array = as_floats(values, name)
    cure = "Remove those rows or fill them in" + ("; 0 means exact." if "err" in name else ".")
    refuse_rows(~np.isfinite(array), f"{name} is NaN or infinite", cure)
    return array


def _like(values: Any, name: str, owner: Floats) -> Floats:
    """One value for every cell of `owner`: from a scalar, one per covariate, or as many."""
    array = _finite(values, name)
    if array.shape in {(len(owner),), (len(owner), 1)} and array.size == owner.size:
        return array.reshape(owner.shape)
    if array.shape not in {(), owner.shape, owner.shape[1:]}:
        raise InputError(
            f"{name} has shape {array.shape}, but must be one number or have shape {owner.shape}."
            + (" Give two error bars as a tuple, (lower, upper)." if "err" in name else "")
        )
    return np.broadcast_to(array, owner.shape).copy()


def _bounds(errors: Errors, name: str, owner: Floats) -> Bounds | None:
    if errors is None:
        return None
    if not isinstance(errors, tuple):
        bar = _like(errors, name, owner)
        cure = "Pass its absolute value, or two signed error bars as a tuple, (lower, upper)."
        refuse_rows(bar < 0, f"{name} is negative", cure)
        return bar, bar
    if len(errors) != 2:
        raise InputError(
            f"{name} is a tuple of {len(errors)}, but a tuple means the two error bars, "
            "(lower, upper). Give one error for each row as a list or an array."
        )
    first, second = (np.abs(_like(bar, name, owner)) for bar in errors)
    return np.minimum(first, second), np.maximum(first, second)


def _labels(group: Any, n: int) -> NDArray[np.object_]:
    labels = np.array(group, dtype=object)
    if labels.shape == ():
        labels = np.full(n, labels.item(), dtype=object)
    if labels.shape != (n,):
        raise InputError(
            f"group has shape {labels.shape}, but needs one label for each of {n} rows."
        )
    # Only a missing value differs from itself; for pandas.NA the comparison is not even a bool.
    absent = [
        label is None or not isinstance(label == label, bool | np.bool_) or label != label
        for label in labels
    ]
    refuse_rows(np.array(absent, dtype=bool), "group is missing", "Give every row a label.")
    return labels


class Data:
    """Points, each with optional error bars on x and y. Immutable.

    Args:
        x: (n,), or (n, d) for d covariates.
        y: (n,), or None for points whose y is to be predicted.
        x_err, y_err: standard deviations. None (exact), a number, an array like x or y, or a
            tuple of two of those, in either order and with either sign, read as its bounds.
        corr: the correlation of each x error with the y error: a number or an array like x.
        group: a label for each row, within which `by_region=True` ranks the points.

    Columns are taken by position, whatever their pandas index.

    >>> data = Data([1.0, 10.0], [3.0, 5.0], y_err=([0.3, 0.2], [-0.2, -0.4]))
    >>> len(data), data.y_err
    (2, (array([0.2, 0.2]), array([0.3, 0.4])))
    """

    x: Floats
    y: Floats | None
    x_err: Bounds | None  # (smaller, larger)
    y_err: Bounds | None
    corr: Floats | None
    group: NDArray[np.object_] | None

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        x_err: Errors = None,
        y_err: Errors = None,
        *,
        corr: ArrayLike | None = None,
        group: Any = None,
    ) -> None:
        x = np.atleast_1d(_finite(x, "x"))
        if x.ndim > 2 or 0 in x.shape[1:]:
            raise InputError(f"x has shape {x.shape}; give (n,), or (n, d) for d covariates.")
        n = len(x)
        if y is not None:
            y = np.atleast_1d(_finite(y, "y"))
            if y.shape not in {(n,), (n, 1)}:
                raise InputError(f"x has {n} rows but y has shape {y.shape}; give one y per row.")
            y = y.reshape(n)
        if corr is not None:
            if x_err is None or y_err is None:
                raise InputError("corr correlates the x and y errors: give x_err and y_err too.")
            corr = _like(corr, "corr", x)
            refuse_rows(
                (corr**2).sum(axis=tuple(range(1, x.ndim))) > 1 + 1e-12,
                "corr is impossible",
                "It must lie in [-1, 1], and over several covariates its squares sum to at most 1.",
            )
        fields = {
            "x": x,
            "y": y,
            "x_err": _bounds(x_err, "x_err", x),
            "y_err": _bounds(y_err, "y_err", np.empty(n)),
            "corr": corr,
            "group": None if group is None else _labels(group, n),
        }
        for value in fields.values():
            for array in value if isinstance(value, tuple) else (value,):
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False
        vars(self).update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Data is immutable: use data.replace({name}=...).")

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        given = ", ".join(name for name, value in vars(self).items() if value is not None)
        return f"<Data: {len(self)} rows of {given}>"

    def __getitem__(self, rows: Any) -> "Data":
        """The rows that an index, a slice, an index array or a mask selects."""
        index = np.atleast_1d(np.arange(len(self))[rows])

        def pick(value: Any) -> Any:
            if isinstance(value, tuple):
                return value[0][index], value[1][index]
            return None if value is None else value[index]

        return Data(**{name: pick(value) for name, value in vars(self).items()})

    def replace(self, **fields: Any) -> "Data":
        """A copy with some of the constructor's arguments changed."""
        return Data(**(vars(self) | fields))

    @property
    def covariates(self) -> Floats:
        """x as (n, d)."""
        return self.x[:, None] if self.x.ndim == 1 else self.x

    def log10(self, x: bool | Sequence[bool] = True, y: bool = True) -> "Data":
        """Take logarithms; an error becomes error / (value ln 10). `x` may be one flag each."""
        flags = np.asarray(x, dtype=bool)
        if flags.shape not in {(), (self.covariates.shape[1],)}:
            raise InputError(
                f"log10 got {flags.size} flags for {self.covariates.shape[1]} covariates."
            )
        changes = _logarithm("x", self.x, self.x_err, flags)
        if y and self.y is not None:
            changes |= _logarithm("y", self.y, self.y_err, np.asarray(True))
        elif y and self.y_err is not None:
            raise InputError(
                "y_err cannot be put on a log scale without y. Leave y_err out, or give it in "
                "dex and pass y=False."
            )
        return self.replace(**changes)


def _logarithm(
    name: str, values: Floats, errors: Bounds | None, flags: NDArray[np.bool_]
) -> dict[str, Any]:
    cure = "Remove those rows, or fit without the logarithm."
    refuse_rows(flags & (values <= 0), f"{name} has no logarithm: it is zero or negative", cure)
    safe = np.where(flags, values, 1.0)
    factor = np.where(flags, 1 / (safe * np.log(10)), 1.0)
    return {
        name: np.where(flags, np.log10(safe), values),
        f"{name}_err": None if errors is None else (errors[0] * factor, errors[1] * factor),
    }
