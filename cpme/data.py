"""Observations with their error bars, checked once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme.errors import InputError, name_rows

Floats = NDArray[np.float64]
Bounds = tuple[Floats, Floats]
Errors = ArrayLike | tuple[ArrayLike, ArrayLike] | None
Known = dict[str, Any]  # the fields that have been checked so far

LIMIT_ON_X = (
    "cpme takes limits on y only. A limit on x does not say where along the relation its row "
    "lies, and that would need a model of the distribution of x. Leave such rows out of both the "
    "training and the new points, or swap the roles of x and y."
)
_FLAGS = {"": 0, "=": 0, "false": 0, "true": 1, "<": 1, "<=": 1, "≤": 1, ">": -1, ">=": -1, "≥": -1}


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


def _numbers(values: Any, name: str, gaps: bool = False) -> Floats:
    array = as_floats(values, name)
    if gaps:
        refuse_rows(np.isinf(array), f"{name} is infinite", "Give NaN where a row has none.")
    else:
        cure = "Remove those rows or fill them in."
        refuse_rows(~np.isfinite(array), f"{name} is NaN or infinite", cure)
    return array


def _like(values: Any, name: str, owner: Floats, gaps: bool = True) -> Floats:
    """One value for every cell of `owner`: from a scalar, one per covariate, or as many."""
    array = _numbers(values, name, gaps)
    if array.shape in {(len(owner),), (len(owner), 1)} and array.size == owner.size:
        return array.reshape(owner.shape)
    if array.shape not in {(), owner.shape, owner.shape[1:]}:
        raise InputError(
            f"{name} has shape {array.shape}, but must be one number or have shape {owner.shape}."
            + (" Give two error bars as a tuple, (lower, upper)." if "err" in name else "")
        )
    return np.broadcast_to(array, owner.shape).copy()


def _bounds(errors: Errors, name: str, owner: Floats) -> Bounds:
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
    return np.fmin(first, second), np.fmax(first, second)  # a lone bar serves for both


def _group(group: Any, known: Known) -> NDArray[np.object_]:
    n = len(known["x"])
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


def _x(values: Any, known: Known) -> Floats:
    try:
        x = np.atleast_1d(as_floats(values, "x"))
    except InputError:
        cells = np.array(values, dtype=object).ravel()
        if any(isinstance(cell, str) and cell.strip()[:1] in set("<>≤≥") for cell in cells):
            raise InputError(f"x holds limits. {LIMIT_ON_X}") from None
        raise
    if x.ndim > 2 or 0 in x.shape[1:]:
        raise InputError(f"x has shape {x.shape}; give (n,), or (n, d) for d covariates.")
    table = x[:, None] if x.ndim == 1 else x
    unusable = np.isinf(table).any(axis=1) | np.isnan(table).all(axis=1)
    refuse_rows(unusable, "x is NaN or infinite", "Remove those rows or fill them in.")
    return x


def _y(values: Any, known: Known) -> Floats:
    y, n = np.atleast_1d(_numbers(values, "y")), len(known["x"])
    if y.shape not in {(n,), (n, 1)}:
        raise InputError(f"x has {n} rows but y has shape {y.shape}; give one y per row.")
    return y.reshape(n)


def _x_err(errors: Errors, known: Known) -> Bounds:
    return _bounds(errors, "x_err", known["x"])


def _y_err(errors: Errors, known: Known) -> Bounds:
    return _bounds(errors, "y_err", np.empty(len(known["x"])))


def _corr(values: Any, known: Known) -> Floats:
    if known["x_err"] is None or known["y_err"] is None:
        raise InputError("corr correlates the x and y errors: give x_err and y_err too.")
    corr = _like(values, "corr", known["x"])
    refuse_rows(
        np.nansum(corr**2, axis=tuple(range(1, corr.ndim))) > 1 + 1e-12,
        "corr is impossible",
        "It must lie in [-1, 1], and over several covariates its squares sum to at most 1.",
    )
    return corr


def _flag(cell: Any) -> float:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str) and cell.strip().lower() in _FLAGS:
        return _FLAGS[cell.strip().lower()]
    if cell is None or str(cell) in {"nan", "<NA>"}:
        return 0
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


def _limit(flags: Any, known: Known) -> NDArray[np.int8]:
    n = len(known["x"])
    if np.shape(flags) not in {(), (n,), (n, 1)}:
        raise InputError(
            f"limit has shape {np.shape(flags)}, but needs one flag for each of {n} rows."
            + (f" {LIMIT_ON_X}" if np.ndim(flags) > 1 else "")
        )
    if isinstance(flags, np.ndarray) and flags.dtype.kind in "biuf":
        signs = np.nan_to_num(as_floats(flags, "limit"))
    else:
        cells = np.array(flags, dtype=object)
        if isinstance(flags, np.ma.MaskedArray):
            cells[np.ma.getmaskarray(flags)] = None
        signs = np.array([_flag(cell) for cell in cells.ravel()])
    signs = np.broadcast_to(signs.ravel(), n)
    cure = 'Use 0 or "" for a detection, 1 or "<" for an upper limit, -1 or ">" for a lower one.'
    refuse_rows(~np.isin(signs, (-1, 0, 1)), "limit is not a flag", cure)
    if known["y"] is None and signs.any():
        raise InputError(f"limit marks a y as a limit, but there is no y. {LIMIT_ON_X}")
    return signs.astype(np.int8)


def _weight(values: Any, known: Known) -> Floats:
    weight = _like(values, "weight", np.empty(len(known["x"])), gaps=False)
    refuse_rows(weight < 0, "weight is negative", "A weight is a ratio of densities: 0 or more.")
    return weight


# Each per-point field, with the function that checks it, given the fields before it.
FIELDS: dict[str, Callable[[Any, Known], Any]] = {
    "x": _x,
    "y": _y,
    "x_err": _x_err,
    "y_err": _y_err,
    "corr": _corr,
    "group": _group,
    "limit": _limit,
    "weight": _weight,
}


class Data:
    """Points, each with optional error bars on x and y. Immutable.

    Args:
        x: (n,), or (n, d) for d covariates.
        y: (n,), or None for points whose y is to be predicted.
        x_err, y_err: standard deviations. None (exact), a number, an array like x or y, or a
            tuple of two of those, in either order and with either sign, read as its bounds.
        corr: the correlation of each x error with the y error: a number or an array like x.
        group: a label for each row, within which `by_region=True` ranks the points.
        limit: 0 or "" for a detection; 1, True or "<" where y is an upper limit; -1 or ">"
            where it is a lower one.
        weight: how much more common such a point is among the new points than among the
            training points, up to a constant factor.

    NaN in an error bar or a correlation is a gap: that row has none. With several covariates x
    may have gaps too, for a model that allows them.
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
    limit: NDArray[np.int8] | None = None  # +1 upper, -1 lower, 0 detection
    weight: Floats | None = None

    def __init__(
        self,
        x: ArrayLike,
        y: ArrayLike | None = None,
        x_err: Errors = None,
        y_err: Errors = None,
        *,
        corr: ArrayLike | None = None,
        group: Any = None,
        limit: Any = None,
        weight: ArrayLike | None = None,
    ) -> None:
        given = locals()
        fields: Known = {}
        for name, check in FIELDS.items():
            absent = given[name] is None and name != "x"
            fields[name] = None if absent else check(given[name], fields)
        for value in fields.values():
            for array in value if isinstance(value, tuple) else (value,):
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False
        vars(self).update(fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Data is immutable: use data.replace({name}=...).")

    @property
    def fields(self) -> dict[str, Any]:
        """Every per-point field by name; None for those not given."""
        return {name: getattr(self, name) for name in FIELDS}

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        given = ", ".join(name for name, value in self.fields.items() if value is not None)
        return f"<Data: {len(self)} rows of {given}>"

    def __getitem__(self, rows: Any) -> "Data":
        """The rows that an index, a slice, an index array or a mask selects."""
        index = np.atleast_1d(np.arange(len(self))[rows])

        def pick(value: Any) -> Any:
            if isinstance(value, tuple):
                return value[0][index], value[1][index]
            return None if value is None else value[index]

        return Data(**{name: pick(value) for name, value in self.fields.items()})

    def replace(self, **fields: Any) -> "Data":
        """A copy with some of the constructor's arguments changed."""
        if "y" in fields and fields["y"] is None:
            fields.setdefault("limit", None)  # a limit is a statement about y
        return Data(**(self.fields | fields))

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
