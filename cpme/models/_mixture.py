"""A Gaussian mixture for the true (x, y), and from it the distribution of y at an observed x.

No one size, and no one degree of trust in the error bars, suits every table. So several are
fitted, each five times with a fifth of the rows held out. They are then averaged with the weights
under which the held-out y are most likely, given their x (stacking).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from cpme._backend.executor import Executor
from cpme._util.progress import Progress
from cpme.data import Data, Floats
from cpme.errors import whole_number
from cpme.models import _deconvolution as equations
from cpme.models._base import Forecaster, Learned
from cpme.models._columns import FOLDS, Columns, correlations, folds
from cpme.models._deconvolution import Components, Moments, Rows
from cpme.models._normals import Index, Normals, blocks

_SIZES = (1, 2, 4, 8, 16, 32, 64)
_TRUSTS = (0.25, 1.0, 4.0)  # factors on the errors' variances, tried beside 0
_PRIOR_ROWS = 1.0
_LEAST_WEIGHT = 0.03
_GAP = 1e10  # the variance of a value that is missing
_PAIRS = 2**14  # rows times components in one block
_EXACT_STEPS = 20
_STEPS = 5, 100  # the least and the most steps through the errors; between them `_WORK` decides
_WORK = 6e6  # steps times rows times components times entries of a covariance
_SETTLED, _UNSETTLED = 1e-4, 0.05  # gains of log likelihood, for a row in a step
_STACK_STEPS = 50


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

    def learn(
        self,
        data: Data,
        seed: int,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> "Ensemble":
        columns, fold = Columns.of(data), folds(data, seed)
        detected = data.measured_y() if data.limit is None else data.measured_y()[data.limit == 0]
        failed = Ensemble(self, "failed", columns, (), np.zeros(0))
        if len(np.unique(detected)) < 2 or len(np.unique(fold)) < 2:
            return failed
        with np.errstate(all="ignore"):  # a fit that is not finite gets no weight
            trials = _search(
                _Fitter(data, columns, fold, seed, executor), self.components, progress
            )
        if not trials:
            return failed
        weights = _stacked(trials)
        kept = np.flatnonzero(weights >= min(_LEAST_WEIGHT, weights.max()))
        status = "converged" if trials[weights.argmax()].gain < _UNSETTLED else "max_iter"
        members = tuple(trials[i].member for i in kept)
        return Ensemble(self, status, columns, members, weights[kept] / weights[kept].sum())


class Member(NamedTuple):
    """The mixtures of one size and trust: one for each fold."""

    parts: Components
    trust: float


class _Table:
    """Rows as the equations take them, for any trust in their bars."""

    def __init__(self, columns: Columns, data: Data) -> None:
        x = columns.x(data)
        self.gaps = np.column_stack([np.isnan(x), np.zeros(len(x), bool)]).T
        self.value = np.vstack([np.nan_to_num(x.T), np.zeros(len(x))])
        usual = columns.usual(x)
        variance = columns.variances(data, usual)
        self.variance, self.usual_y = variance.T.copy(), usual[:, -1]
        self.excess = np.maximum(variance - columns.margin * usual, 0).T.copy()
        self.corr = np.moveaxis(correlations(data), 0, -1).copy()

    def errors(self, trust: float, with_excess: bool = True) -> Floats:
        """(D, D, n) covariances of the errors.

        What a mixture does not take for error, it absorbs as scatter. That covers only the usual
        errors, so the excess of a larger one counts in full whatever the trust.
        """
        variance = trust * self.variance + with_excess * max(1 - trust, 0) * self.excess
        sd = np.where(self.gaps, 0, np.sqrt(variance))
        return self.corr * sd * sd[:, None] + np.eye(len(sd))[..., None] * (_GAP * self.gaps)

    def law(self, member: Member, fold: Index | None = None, true: bool = False) -> Normals:
        """The scaled y's law under all of a member's mixtures, or that of each row's own fold."""
        cov, seen = self.errors(member.trust), (~self.gaps[:-1]).sum(axis=0)
        if true:
            cov[-1] = cov[:, -1] = 0
        found = []
        for some in blocks(len(seen), member.parts.count.size, _PAIRS):
            rows = Rows(value=self.value[:, some], cov=cov[..., some], used=None, limit=None)
            each = np.stack(equations.conditional(member.parts, rows, seen[some]))
            if fold is not None:
                each = np.take_along_axis(each, fold[None, None, None, some], axis=1)
            each[0] /= each.shape[1]
            found.append(each.reshape(3, each.shape[1] * each.shape[2], -1))
        weight, mean, variance = np.concatenate(found, axis=-1).mT
        if true:
            absorbed = max(1 - member.trust, 0) * self.usual_y[:, None]
            variance = np.maximum(variance - absorbed, variance / 10)
        return Normals(weight, mean, np.sqrt(np.maximum(variance, 1e-12)))


@dataclass(frozen=True)
class Ensemble(Forecaster):
    """A weighted average of mixtures. With none, the law is one normal as wide as y."""

    model: Mixture
    status: str
    columns: Columns
    members: tuple[Member, ...]
    weights: Floats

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
            table = _Table(self.columns, data[some])
            own = None if fold is None else fold[some]
            laws = [table.law(member, own, true) for member in self.members]
            laws = [
                law._replace(weight=law.weight * weight)
                for law, weight in zip(laws, self.weights, strict=True)
            ]
            law = Normals(*map(np.hstack, zip(*laws, strict=True))).compacted()
            found.append((law.weight, centre + scale * law.mean, scale * law.sd))
        return Normals(*map(np.vstack, zip(*found, strict=True)))


class _Trial(NamedTuple):
    member: Member
    likelihood: Floats  # of each row's y given its x, while the row was held out
    gain: float  # of the last step

    @property
    def merit(self) -> float:
        return float(np.log(self.likelihood).sum())


class _Fitter:
    """Fits members to one table."""

    def __init__(
        self, data: Data, columns: Columns, fold: Index, seed: int, executor: Executor | None
    ) -> None:
        self.table, self.fold, self.y = _Table(columns, data), fold, columns.y(data)
        self.table.value[-1] = self.y
        self.limit = data.limit if data.limit is not None and data.limit.any() else None
        self.used = (fold != np.arange(FOLDS)[:, None]).astype(float)
        self.random, self.executor = np.random.default_rng([seed, 1]), executor
        self.tamed = np.clip(self.table.value, -6, 6)
        self.cov = np.cov(self.tamed) + 1e-8 * np.eye(len(self.tamed))
        self.starts: dict[int, Components] = {}

    def trial(self, size: int, trust: float) -> _Trial | None:
        """Fit one member, and judge it on the rows held out. None if it is not finite."""
        cov = self.table.errors(trust, with_excess=trust > 0)
        rows = Rows(value=self.table.value, cov=cov, used=self.used, limit=self.limit)
        try:
            if size not in self.starts:
                self.starts[size], _ = self._em(
                    equations.exact_moments, self._scattered(size), rows, _EXACT_STEPS
                )
        except np.linalg.LinAlgError:
            return None
        parts, gain = self.starts[size], 0.0
        if cov.any() or self.limit is not None:
            steps = int(np.clip(_WORK / (size * cov.size), *_STEPS))
            parts, gain = self._em(equations.moments, parts, rows, steps)
        member = Member(parts, trust)
        law = self.table.law(member, self.fold)
        log_likelihood = law.log_density(self.y)
        if self.limit is not None:
            log_chance = log_ndtr(self.limit * law.normal_score(self.y))
            log_likelihood = np.where(self.limit, log_chance, log_likelihood)
        likelihood = np.exp(log_likelihood) + 1e-3  # one wild y must not decide
        return _Trial(member, likelihood, gain) if np.isfinite(likelihood).all() else None

    def _scattered(self, size: int) -> Components:
        """Components at random rows. From fold to fold, they go from round to the table's shape."""
        chosen = [
            self.random.choice(np.flatnonzero(used), size, replace=size > used.sum())
            for used in self.used
        ]
        values, vectors = np.linalg.eigh(self.cov)
        shapes = (vectors * values ** np.linspace(0, 1, FOLDS)[:, None, None]) @ vectors.T
        cov = np.repeat(shapes[:, None] * _START / size ** (2 / len(values)), size, axis=1)
        return Components(count=np.ones((FOLDS, size)), mean=self.tamed.T[chosen,], cov=cov)

    def _em(
        self,
        expect: Callable[[Components, Rows], Moments],
        parts: Components,
        rows: Rows,
        steps: int,
    ) -> tuple[Components, float]:
        """Take EM steps until they gain little, and return the last gain too."""
        size, before, gain = parts.count.shape[1], -np.inf, np.inf
        width = _PAIRS if expect is equations.moments else 8 * _PAIRS
        pieces = [
            Rows(*(None if field is None else field[..., some] for field in rows))
            for some in blocks(len(self.y), parts.count.size, width)
        ]
        for _ in range(steps):
            each = [expect(parts, piece) for piece in pieces]
            sums = Moments(*map(sum, zip(*each, strict=True)))
            parts = equations.updated(parts, sums, self.cov / size**_PSI, _PRIOR_ROWS)
            now = sums.log_likelihood.sum() / self.used.sum()
            before, gain = now, abs(now - before)
            if not gain > _SETTLED:
                break
        return parts, gain


_START, _PSI = 0.3, 1


def _search(fitter: _Fitter, components: int | None, progress: Progress | None) -> list[_Trial]:
    """Try growing sizes with the bars ignored, then each trust, then more sizes at the best."""
    dimensions, n = fitter.table.value.shape
    sizes = [size for size in _SIZES if size <= max(n / (3 * dimensions + 3), 2)]
    sizes = sizes if components is None else [min(components, n)]
    tried: dict[tuple[int, float], _Trial | None] = {}
    most = len(sizes) + len(_TRUSTS) + 3

    def merit(size: int, trust: float) -> float:
        if (size, trust) not in tried:
            tried[size, trust] = fitter.trial(size, trust)
            if progress is not None:
                progress(len(tried), most)
        return trial.merit if (trial := tried[size, trust]) else -np.inf

    best = 0
    for i, size in enumerate(sizes):
        if merit(size, 0.0) > merit(sizes[best], 0.0):
            best = i
        if i >= best + 2:
            break
    if fitter.table.variance.any():
        pilot = sizes[max(best - 1, 0)]
        trust = max(_TRUSTS, key=lambda trust: merit(pilot, trust))
        if merit(pilot, trust) > merit(pilot, 0.0) - _HOPELESS * n:
            for size in sizes[max(best - 2, 0) : best + 2]:
                merit(size, trust)
    if progress is not None:
        progress(most, most)
    return [trial for trial in tried.values() if trial is not None]


_HOPELESS = 0.05


def _stacked(trials: list[_Trial]) -> Floats:
    """Weights for the members. EM stops short of the most likely, since an average is steadier."""
    likelihood = np.array([trial.likelihood for trial in trials])
    weights = np.full(len(trials), 1 / len(trials))
    for _ in range(_STACK_STEPS):
        weights *= (likelihood / (weights @ likelihood)).mean(axis=1)
    return weights
