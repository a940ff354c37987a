"""A Gaussian mixture for the true (x, y), and from it the distribution of y at an observed x.

No one size, and no one degree of trust in the error bars, suits every table. So several are
fitted, each five times with a fifth of the rows held out. They are then averaged with the weights
under which the held-out y are most likely, given their x (stacking).
"""

from dataclasses import dataclass, replace

import numpy as np

from cpme._backend.executor import Executor
from cpme._util.progress import Progress
from cpme.data import Data, Floats
from cpme.errors import whole_number
from cpme.models._base import Forecaster, Learned
from cpme.models._columns import Columns, folds
from cpme.models._members import Member, Table
from cpme.models._normals import Index, Normals, blocks
from cpme.models._search import Fitter, search, stacked
from cpme.models._widening import Widening, bar_size

_MOST_ROWS = 20_000  # to learn from; any more are ranked
_MOST_FOR_WIDENING = 2000
_LEAST_WEIGHT = 0.03
_UNSETTLED = 0.05  # a gain of log likelihood, for a row in the last step


@dataclass(frozen=True)
class Mixture(Learned):
    """A Gaussian mixture of the true (x, y), fitted through each row's error bars.

    It bends, widens, skews or splits in two as the data demand, and learns how far to trust the
    bars. Columns need no scaling, and may have gaps or hold labels.

    Args:
        components: how many Gaussians. By default several sizes are averaged.

    >>> Mixture(components=3)
    Mixture(components=3)
    """

    components: int | None = None

    def __post_init__(self) -> None:
        if self.components is not None:
            object.__setattr__(self, "components", whole_number("components", self.components, 1))

    def rows_to_learn(self, n: int) -> int:
        return min(super().rows_to_learn(n), _MOST_ROWS)

    def learn(
        self,
        data: Data,
        seed: int,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> "Ensemble":
        columns, y = Columns.of(data), data.measured_y()
        failed = Ensemble(self, "failed", columns, (), np.zeros(0))
        is_detected = np.full(len(y), True) if data.limit is None else data.limit == 0
        if len(np.unique(y[is_detected])) < 2 or len(np.unique(folds(data, seed))) < 2:
            return failed
        try:
            with np.errstate(all="ignore"):
                fitter = Fitter(data, columns, seed, _for_fitting(executor or Executor.of()))
                columns, trials = search(fitter, self.components, progress or (lambda *_: None))
        except np.linalg.LinAlgError:
            return failed
        if not (trials := [trial for trial in trials if trial.likelihood.all()]):
            return failed
        weights = stacked(trials)
        kept = np.flatnonzero(weights >= _LEAST_WEIGHT)
        status = "converged" if trials[weights.argmax()].gain < _UNSETTLED else "max_iter"
        members = tuple(trials[i].member for i in kept)
        found = Ensemble(self, status, columns, members, weights[kept] / weights[kept].sum())
        rows = np.flatnonzero(is_detected)
        rows = rows[:: 1 + len(rows) // _MOST_FOR_WIDENING]
        law = found.held_out_law(data[rows], fitter.fold[rows])
        return replace(found, widening=Widening.fit(bar_size(columns, data[rows]), law, y[rows]))


def _for_fitting(executor: Executor) -> Executor:
    """Double precision, which a tight relation needs; and NumPy on a CPU, where compiling for
    each size of mixture would take longer than the fits."""
    return replace(executor, dtype=np.dtype(float), backend="numpy" if executor.is_cpu else "jax")


@dataclass(frozen=True)
class Ensemble(Forecaster):
    """A weighted average of mixtures. With none, the law is one normal as wide as y."""

    model: Mixture
    status: str
    columns: Columns
    members: tuple[Member, ...]
    weights: Floats
    widening: Widening = Widening()  # noqa: RUF009

    def law(self, data: Data) -> Normals:
        return self._law(data)

    def true_law(self, data: Data) -> Normals:
        return self._law(data, true=True)

    def held_out_law(self, data: Data, fold: Index) -> Normals:
        """`law` for rows that it was learned from, each by the mixtures that held it out."""
        return self._law(data, fold)

    def _law(self, data: Data, fold: Index | None = None, true: bool = False) -> Normals:
        centre, scale = self.columns.centre[-1], self.columns.scale[-1]
        if not self.members or not len(data):
            return Normals.single(np.full(len(data), centre), np.full(len(data), scale))
        found = []
        for some in blocks(len(data), 1, 2048):
            tables = {view: Table(view, data[some]) for view in {m.columns for m in self.members}}
            own = None if fold is None else fold[some]
            laws = [tables[member.columns].law(member, own, true) for member in self.members]
            laws = [
                law._replace(weight=law.weight * weight)
                for law, weight in zip(laws, self.weights, strict=True)
            ]
            law = Normals(*map(np.hstack, zip(*laws, strict=True))).compacted()
            sd = law.sd * self.widening.of_sd(bar_size(self.columns, data[some], true))
            found.append((law.weight, centre + scale * law.mean, scale * sd))
        return Normals(*map(np.vstack, zip(*found, strict=True)))
