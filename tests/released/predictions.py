"""Varied requests for sets, on one stored table of made-up rows."""

from dataclasses import dataclass, field

import numpy as np

import cpme
from cpme import Bernstein, BSpline, Categorical, Legendre, Model, Product, Spline, WithGaps
from tests.released.cases import KNOTS, wave

LINE, BROKEN = Spline(), Spline(KNOTS)
BARS = ("x_err", "y_err")


def made_up_table(rows=3300):
    """Columns by name. They are stored, as NumPy's random streams may change."""
    rng = np.random.default_rng(0)
    x = np.c_[rng.uniform(0, 10, rows), rng.normal(size=(rows, 2)), rng.integers(3, size=rows)]
    x_err, y_err = rng.uniform(0.02, 0.3, rows), rng.uniform(0.1, 1.0, rows)
    y = 1 + 2 * x[:, 0] - 3 * (x[:, 0] - 3).clip(0) + 4 * (x[:, 0] - 7).clip(0)
    y += 0.1 * x[:, 0] * x[:, 1] + 0.3 * x[:, 2] + 0.4 * x[:, 3]
    y += (0.2 + 0.05 * x[:, 0]) * rng.standard_t(4, rows) + y_err * rng.normal(size=rows)
    x[:, :3] += x_err[:, None] * rng.normal(size=(rows, 3))
    short = {"x": x, "x_err": x_err, "y_err": y_err}
    return {"y": y.astype(np.float32)} | {k: v.astype(np.float16) for k, v in short.items()}


@dataclass
class Request:
    """The first `rows` of the table train, and the last `new` are predicted."""

    model: Model
    rows: int
    new: int = 8
    columns: tuple[int, ...] = (0,)  # of x; the last is a category
    has: tuple[str, ...] = BARS  # see `_data`
    confidence: float | tuple[float, ...] = 0.9
    options: dict = field(default_factory=dict)

    def data(self, table):
        """The training points and the new ones."""
        every = _data(table, self.columns, self.has)
        return every[: self.rows], every[-self.new :].replace(y=None)

    def sets(self, table, **options):
        return cpme.predict(
            self.model, *self.data(table), self.confidence, **self.options | options
        )


def _data(table, columns, has):
    x, y, x_err, y_err = (table[name].astype(float) for name in ("x", "y", *BARS))
    row = np.arange(len(y))
    x, x_err = x[:, columns], np.outer(x_err, np.less(columns, 3))
    if "gaps" in has:
        x[row % 7 == 0, 1] = x_err[row % 7 == 0, 1] = np.nan
    if "missing bars" in has:
        x_err[row % 4 == 0], y_err[row % 5 == 0] = np.nan, np.nan
    if len(columns) == 1:
        x, x_err = x[:, 0], x_err[:, 0]
    limit = np.select([row % 8 == 1, row % 16 == 2], [1, -1]) * ("limits" in has)
    fields = {
        "x_err": (x_err, 1.2 * x_err),
        "y_err": (0.9 * y_err, y_err),
        "corr": np.full(x.shape, 0.4),
        "group": np.where(row % 3, "field", "cluster"),
        "weight": np.exp(0.2 * table["x"][:, 0].astype(float)),
    }
    given = {name: value for name, value in fields.items() if name in has}
    return cpme.Data(x, y + 0.6 * limit, **given, limit=limit if limit.any() else None)


def pieces(sets):
    """The ends of every piece, (k, 2), and the number of the set that each belongs to."""
    several = np.ndim(sets.confidence) > 0
    each = [one for point in sets.pieces for one in (point if several else [point])]
    return np.concatenate(each), np.repeat(np.arange(len(each)), [len(one) for one in each])


RICH = Model(
    [BROKEN, WithGaps(LINE), Legendre(2), Categorical()],
    products=[Product(2, by=0, nodes=KNOTS)],
    ridge=[0, 2, 2, 3],
    scatter=[0],
    regions=[0],
)

REQUESTS = {
    "line": Request(Model(), 30, confidence=(0.5, 0.9, 0.99)),
    "no_bars": Request(Model(Legendre(3)), 60, has=()),
    "spline": Request(Model(BROKEN), 700, new=300, confidence=(0.68, 0.95)),
    "large": Request(Model(BSpline(KNOTS)), 3000, new=200),
    "large_few": Request(Model(BROKEN), 3000, new=3, options={"tails": "upper"}),
    "covariates": Request(Model([BROKEN, LINE, Spline([0])]), 1000, new=200, columns=(0, 1, 2)),
    "correlated": Request(Model([BROKEN, LINE]), 120, columns=(0, 1), has=(*BARS, "corr")),
    "rich": Request(RICH, 400, new=100, columns=(0, 1, 2, 3), has=(*BARS, "gaps")),
    "own_basis": Request(Model(cpme.Basis(wave)), 60, options={"tails": "lower"}),
    "learned_knots": Request(Model(Spline("auto")), 200, options={"seed": 3}),
    "limits": Request(Model(BROKEN), 600, new=200, has=(*BARS, "limits")),
    "limits_equal": Request(Model(BROKEN), 90, has=(*BARS, "limits"), options={"tails": "equal"}),
    "limits_worst_case": Request(
        Model(BROKEN), 90, has=(*BARS, "limits"), confidence=0.7, options={"limits": "worst-case"}
    ),
    "weights": Request(Model(BROKEN), 500, new=100, has=(*BARS, "weight")),
    "groups": Request(Model(Bernstein(4)), 120, has=(*BARS, "group"), options={"by_region": True}),
    "regions": Request(Model(BROKEN), 500, new=100, options={"by_region": True, "tails": "equal"}),
    "leave_out": Request(Model(BROKEN), 90, new=3, options={"leave_out": [[0, 5, 9], [], [44]]}),
    "missing_bars": Request(Model(BROKEN), 120, new=20, has=(*BARS, "missing bars")),
    "true_y": Request(Model(BROKEN), 120, options={"target": "true"}),
    "refit": Request(Model(BROKEN), 30, new=3, confidence=0.8, options={"method": "refit"}),
    "split": Request(Model(BROKEN), 200, options={"method": "split", "seed": 5}),
    "jackknife": Request(Model(BROKEN), 60, options={"method": "jackknife+"}),
    "paper": Request(Model(BROKEN, score="paper"), 30, new=2, confidence=0.5),
    "float32": Request(Model(BROKEN), 300, new=50, options={"precision": "float32"}),
}
