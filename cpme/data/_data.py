"""The `Data` class."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cpme import units
from cpme.data import _arrays as arrays
from cpme.data import _covariance as covariance
from cpme.data._arrays import Cells, Floats, Levels, refuse_rows
from cpme.data._fields import FIELDS, Bounds, Known
from cpme.data._headings import Heading, headed, order_of_covariates, recoded
from cpme.errors import CpmeWarning, InputError

Errors = ArrayLike | tuple[ArrayLike, ArrayLike] | None


class Data:
    """Points, each with optional error bars on x and y. Immutable.

    Args:
        x: (n,), or (n, d) for d covariates.
        y: (n,), or None for points whose y is to be predicted. NaN where only some are measured.
        x_err, y_err: standard deviations, 0 if exact. None, a number, an array like x or y, or a
            tuple of two of those, in either order and with either sign, read as its bounds.
        corr: the correlation of each x error with the y error: a number or an array like x.
        group: a label for each row, within which `by_region=True` ranks the points.
        limit: 0 or "" for a detection; 1, True or "<" where y is an upper limit; -1 or ">"
            where it is a lower one.
        weight: how much more common such a point is among the new points than among the
            training points, up to a constant factor.
        object_id: a label for each row. Rows with one label measure one object, and the sets
            are then for a row of a new object.
        x_cov: (n, d, d) or (d, d), the covariance of the x errors, in place of `x_err`. It is
            kept as `x_err` and `x_corr`. NaN is a gap on the diagonal, and 0 off it.
        x_corr: like `x_cov`, but the correlations, to go with `x_err`.

    NaN in an error bar or a correlation is a gap: that row has none. With several covariates x
    may have gaps too, for a model that allows them.
    Any container will do: a list, a NumPy or JAX array, a pandas or astropy column or table.
    Masked cells and nulls count as NaN. Rows are taken by position, whatever their pandas index,
    and named columns by name. Errors are converted to the unit of their values; the fields are
    plain NumPy arrays in the units `x_units` and `y_unit`.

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
    object_id: NDArray[np.object_] | None = None
    x_corr: Floats | None = None  # (n, d, d), with no NaN: 0 beside a bar that is 0 or missing
    # What the reader of a table knows of it:
    _reported: tuple[str, ...] = ()  # the kinds of concern that it has warned of
    _absent_x_bars: tuple[int, ...] = ()  # the covariates that have no column of errors at all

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
        object_id: Any = None,
        x_cov: ArrayLike | None = None,
        x_corr: ArrayLike | None = None,
    ) -> None:
        given = dict(locals())
        if x_cov is not None and (x_err is not None or x_corr is not None):
            raise InputError("x_cov takes the place of x_err and x_corr. Give it alone.")
        fields: Known = {"headings": {}}
        for name, check in FIELDS.items():
            absent = given[name] is None and name != "x"
            fields[name] = None if absent else check(given[name], fields)
            if name == "x" and x_cov is not None:
                parts = covariance.split(x_cov, fields["x"].shape, fields["headings"]["x"])
                given["x_err"], given["x_corr"] = parts
        self._keep(fields)

    def _keep(self, fields: Known) -> None:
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
        if index.ndim > 1:
            raise InputError(f"Rows are chosen by a 1-D index, not one of shape {index.shape}.")
        taken = {name: _taken(value, index) for name, value in self.fields.items()}
        part = object.__new__(Data)  # rows that have passed need no second check
        part._keep(taken | {"headings": self._headings(), "_absent_x_bars": self._absent_x_bars})
        return part

    def replace(self, **fields: Any) -> "Data":
        """A copy with some of the constructor's arguments changed.

        Plain numbers are taken to be in the unit of those that they replace.
        """
        if "y" in fields and fields["y"] is None:
            fields.setdefault("limit", None)  # a limit is a statement about y
        if "x_cov" in fields:
            fields.setdefault("x_err", None)
        if "x_err" in fields and fields["x_err"] is None:
            fields.setdefault("x_corr", None)
        arguments = self._arguments(self.fields)
        for name in set(fields) & set(self._headings()):
            if fields[name] is not None:
                fields[name] = _inheriting(fields[name], name, self._headings()[name])
        changed = Data(**(arguments | fields))
        if "x_err" not in fields:
            changed._keep({"_absent_x_bars": self._absent_x_bars})
        return changed

    def _headings(self) -> dict[str, tuple[Heading, ...]]:
        """Those of the columns of x, and of the other fields that can have a unit."""
        blank = {"x": (Heading(),) * self.covariates.shape[1], "y": (Heading(),)}
        return blank | vars(self).get("headings", {})

    def _arguments(self, fields: Known, headings: Known | None = None) -> Known:
        """Checked fields with their headings put back, for the constructor."""
        arguments = dict(fields)
        for name, columns in (headings or self._headings()).items():
            if fields[name] is not None:
                arguments[name] = headed(fields[name], columns)
            if bars := fields.get(f"{name}_err"):
                arguments[f"{name}_err"] = tuple(headed(bar, columns, errors=True) for bar in bars)
        return arguments

    def _with(self, fields: Known, headings: Known | None = None) -> "Data":
        changed = Data(**self._arguments(fields, headings))
        changed._keep({"_absent_x_bars": self._absent_x_bars})
        return changed

    def measured_y(self) -> Floats:
        """The y of training points, which is refused unless every row has one."""
        if self.y is None:
            raise InputError("The training data has no y. Build it as Data(x, y, ...).")
        cure = "Only new points may lack it: remove those rows or fill them in."
        refuse_rows(np.isnan(self.y), "The training y is NaN or infinite", cure)
        return self.y

    @property
    def x_cov(self) -> Floats | None:
        """(n, d, d) the covariance of the x errors; NaN in the row and column of a missing bar.

        Two bars count as their root mean square.

        >>> Data([[1, 2]], x_cov=[[4, -3], [-3, 9]]).x_cov
        array([[[ 4., -3.],
                [-3.,  9.]]])
        """
        if self.x_err is None:
            return None
        bars = np.sqrt(np.square(self.x_err).mean(axis=0)).reshape(self.covariates.shape)
        corr = np.eye(bars.shape[1]) if self.x_corr is None else self.x_corr
        return corr * bars[:, :, None] * bars[:, None, :]

    @property
    def headed_x(self) -> Any:
        """x with its names, units and labels, for whatever takes an x, such as `Fit.mean`."""
        return headed(self.x, self._headings()["x"])

    @property
    def columns(self) -> tuple[str | None, ...]:
        """The name of each covariate, if x came as a table."""
        return tuple(heading.name for heading in self._headings()["x"])

    @property
    def x_units(self) -> tuple[str | None, ...]:
        """The unit that each covariate declared."""
        return tuple(heading.unit for heading in self._headings()["x"])

    @property
    def y_unit(self) -> str | None:
        """The unit that y declared. Results are in that of the training data."""
        return self._headings()["y"][0].unit

    @property
    def levels(self) -> tuple[Levels | None, ...]:
        """For each covariate that came as labels, the labels that its codes 0, 1, ... stand for."""
        return tuple(heading.levels for heading in self._headings()["x"])

    def like(self, train: "Data") -> "Data":
        """These points in the training data's terms: its order of columns, units and codes.

        Refuses columns that cannot be matched and units that cannot be converted.

        >>> days = np.array([1, 2], "timedelta64[D]")
        >>> Data(np.array([36], "timedelta64[h]")).like(Data(days)).x
        array([1.5])
        """
        headings, wanted = self._headings(), train._headings()
        if all(headings[name] == wanted.get(name, headings[name]) for name in headings):
            return self
        fields, order = self.fields, order_of_covariates(headings["x"], wanted["x"])
        if len(order) != len(wanted["x"]):
            raise InputError(
                f"x has {len(order)} column(s) but the training data has {len(wanted['x'])}. "
                f"Give it the shape (n, {len(wanted['x'])})."
            )
        if self.x.ndim == 2:
            for name in ("x", "x_err", "corr"):
                fields[name] = _taken(fields[name], (slice(None), order))
            if self.x_corr is not None:
                fields["x_corr"] = self.x_corr[:, order][:, :, order]
        headings["x"] = tuple(headings["x"][j] for j in order)
        for name in headings.keys() & wanted.keys():
            headings[name] = _convert(fields, name, headings[name], wanted[name])
        return self._with(fields, headings)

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
        headings = self._headings()
        headings["x"] = _in_dex(headings["x"], flags)
        labelled = np.array([levels is not None for levels in self.levels])
        if flags.ndim and (flags & labelled).any():
            raise InputError("Labels have no logarithm: give log10 False for their column.")
        changes = _logarithm("x", self.x, self.x_err, flags & ~labelled)
        if y and self.y is not None:
            changes |= _logarithm("y", self.y, self.y_err, np.asarray(True))
            if self.limit is not None and self.y_err is not None:
                # A bar in dex needs the value, which a limit hides. Taken at the limit, it is
                # larger than the detections', and the fit would discount every limit as noisy.
                bars = changes["y_err"]
                changes["y_err"] = tuple(np.where(self.limit, np.nan, bar) for bar in bars)
            headings["y"] = _in_dex(headings["y"], np.asarray(True))
        elif y and self.y_err is not None:
            raise InputError(
                "y_err cannot be put on a log scale without y. Leave y_err out, or give it in "
                "dex and pass y=False."
            )
        return self._with(self.fields | changes, headings)


def _taken(field: Any, index: Any) -> Any:
    if isinstance(field, tuple):
        return field[0][index], field[1][index]
    return None if field is None else field[index]


def _inheriting(values: Any, name: str, headings: tuple[Heading, ...]) -> Any:
    """Values that say nothing of themselves, under the headings of those that they replace."""
    if all(heading == Heading() for heading in headings):
        return values
    cells = arrays.read(values, name, labels=name == "x")
    width = cells.values.shape[1] if cells.values.ndim == 2 else 1
    silent = cells.names is None and cells.levels is None and not arrays.first_unit(cells.units)
    if not silent or width != len(headings):
        return cells
    inherited = headed(cells.values, headings)
    return inherited if cells.values.ndim else Cells(cells.values, headings[0].unit)


def _convert(
    fields: Known, name: str, have: tuple[Heading, ...], wanted: tuple[Heading, ...]
) -> tuple[Heading, ...]:
    """Put one of the `fields` and its errors under the wanted headings, and return those."""
    shape = len(fields["x"]), len(wanted)
    values = None if fields[name] is None else fields[name].reshape(shape).copy()
    bars = [bar.reshape(shape).copy() for bar in fields.get(f"{name}_err") or ()]
    headings = []
    for j, (old, new) in enumerate(zip(have, wanted, strict=True)):
        what = f"new {name}" if shape[1] == 1 else f"column {new.name or j!r} of the new {name}"
        column = None if values is None else values[:, j]
        if new.unit is None and old.unit not in (None, units.DIMENSIONLESS):
            warnings.warn(
                f"The {what} is in {old.unit}, but the training data declares no unit, so it is "
                f"taken to be in {old.unit} too. Give it a unit, or give both as plain numbers.",
                CpmeWarning,
                stacklevel=3,
            )
        target = new.unit or (None if old.unit else new.err_unit)
        for bar in bars:
            errors = Cells(bar[:, j], old.err_unit)
            label = f"The error of the {what}"
            bar[:, j] = arrays.converted_errors(errors, column, old.unit, target, label)
        levels = None
        if column is not None:
            converted = arrays.in_unit(Cells(column, old.unit), new.unit, f"The {what}")
            column[:], levels = recoded(converted, old, new, f"The {what}")
        headings.append(new._replace(levels=levels))
    layout = (len(fields["x"]),) if fields[name] is None else fields[name].shape
    if values is not None:
        fields[name] = values.reshape(layout)
    if bars:
        fields[f"{name}_err"] = tuple(bar.reshape(layout) for bar in bars)
    return tuple(headings)


def _in_dex(headings: tuple[Heading, ...], flags: NDArray[np.bool_]) -> tuple[Heading, ...]:
    for heading, flag in zip(headings, np.broadcast_to(flags, len(headings)), strict=True):
        if flag and heading.unit is None and units.is_log(heading.err_unit):
            raise InputError(
                f"An error bar is in {heading.err_unit}, so its value, which has no unit, is taken "
                "to be a logarithm already. Give the value its unit, or take the logarithm first."
            )
    return tuple(
        Heading(h.name, h.unit and f"dex({h.unit})") if flag and h.levels is None else h
        for h, flag in zip(headings, np.broadcast_to(flags, len(headings)), strict=True)
    )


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
