"""The search for mixtures under which held-out y are likely, given their x."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from cpme._backend.executor import Executor
from cpme._util.progress import Progress
from cpme.data import Data, Floats
from cpme.kernels.programs import Program
from cpme.models import _deconvolution as equations
from cpme.models._columns import FOLDS, Columns, folds
from cpme.models._deconvolution import Components, Moments, Rows
from cpme.models._members import PAIRS, Member, Table
from cpme.models._normals import Index, blocks

_SIZES = (1, 2, 4, 8, 16, 32, 64)
_LARGEST_THROUGH_ERRORS = 32
_TRUSTS = (0.25, 1.0, 4.0)  # tried beside 0
_PRIOR_ROWS, _SHARED_ROWS = 0.5, 0.7  # see `_prior`; the second is for each column
_EXACT_STEPS = 25  # with the errors ignored, which are cheap
_STEPS = 4, 100  # the least and the most steps through the errors; between them `_WORK` decides
_WORK = 2e6  # steps times rows times components times entries of a covariance
_SETTLED = 1e-4  # a gain of log likelihood, for a row in a step
_CLEARLY = 0.03  # a difference of held-out log likelihood, for a row
_MOST_BARS, _TELLING = 3, 3.0  # bars tried as covariates, and the standard errors that it takes
_STACK_STEPS = 300
_COMPILED_ENTRIES = 2**24  # rows times components times entries of a covariance, in one block


class Trial(NamedTuple):
    member: Member
    likelihood: Floats  # of each row's y while it was held out; 0 if the fit is not finite
    gain: float  # of the last step

    @property
    def merit(self) -> float:
        return float(np.log(self.likelihood).mean())


class Fitter:
    """Fits members to one view of a table, and keeps them."""

    def __init__(self, data: Data, columns: Columns, seed: int, executor: Executor) -> None:
        self.data, self.columns, self.seed, self.executor = data, columns, seed, executor
        self.table, self.fold, self.y = Table(columns, data), folds(data, seed), columns.y(data)
        self.table.value[-1] = self.y
        self.limit = data.limit if data.limit is not None and data.limit.any() else None
        self.used = (self.fold != np.arange(FOLDS)[:, None]).astype(float)
        self.tamed = np.clip(self.table.value, -6, 6)
        self.cov = np.cov(self.tamed) + 1e-8 * np.eye(len(self.tamed))
        self.starts: dict[int, Components] = {}
        self.trials: dict[tuple[int, float], Trial] = {}

    def trial(self, size: int, trust: float = 0.0) -> Trial:
        """Fit one member, starting from that which takes the rows as exact."""
        if (size, trust) not in self.trials:
            cov = self.table.errors(trust, with_excess=trust > 0)
            rows = Rows(value=self.table.value, cov=cov, used=self.used, limit=self.limit)
            if size not in self.starts:
                start = self._scattered(size)
                self.starts[size] = self._em(equations.exact_moments, start, rows, _EXACT_STEPS)[0]
            parts, gain = self.starts[size], 0.0
            if cov.any() or self.limit is not None:
                steps = int(np.clip(_WORK / (size * cov.size), *_STEPS))
                parts, gain = self._em(equations.moments, parts, rows, steps)
            self.trials[size, trust] = self.judged(Member(parts, trust, self.columns), gain)
        return self.trials[size, trust]

    def judged(self, member: Member, gain: float = 0.0) -> Trial:
        law = self.table.law(member, self.fold)
        log_likelihood = law.log_density(self.y)
        if self.limit is not None:
            log_chance = log_ndtr(self.limit * law.normal_score(self.y))
            log_likelihood = np.where(self.limit, log_chance, log_likelihood)
        likelihood = np.exp(log_likelihood) + 1e-3  # one wild y must not decide
        return Trial(member, np.where(np.isfinite(likelihood).all(), likelihood, 0), gain)

    def _scattered(self, size: int) -> Components:
        """Components at random rows. From fold to fold, they go from round to the table's shape."""
        random = np.random.default_rng([self.seed, size])
        chosen = [
            random.choice(np.flatnonzero(used), size, replace=size > used.sum())
            for used in self.used
        ]
        values, vectors = np.linalg.eigh(self.cov)
        shapes = (vectors * values ** np.linspace(0, 1, FOLDS)[:, None, None]) @ vectors.T
        cov = np.repeat(shapes[:, None] * 0.3 / size ** (2 / len(values)), size, axis=1)
        return Components(count=np.ones((FOLDS, size)), mean=self.tamed.T[chosen,], cov=cov)

    def _em(
        self,
        expect: Program,
        parts: Components,
        rows: Rows,
        steps: int,
    ) -> tuple[Components, float]:
        """Take EM steps until they gain little, and return the last gain too."""
        before, gain = -np.inf, np.inf
        executor, width = self.executor, PAIRS if expect is equations.moments else 4 * PAIRS
        width = width if executor.is_eager else _COMPILED_ENTRIES // self.cov.size
        pieces = [
            executor.put(Rows(*(None if field is None else field[..., some] for field in rows)))
            for some in blocks(len(self.y), parts.count.size, width)
        ]
        for _ in range(steps):
            with executor.active():
                each = [executor.call(expect, parts, piece) for piece in pieces]
                sums = Moments(*(np.asarray(sum(terms)) for terms in zip(*each, strict=True)))
            parts = equations.updated(parts, sums, *_prior(parts, self.cov))
            now = sums.log_likelihood.sum() / self.used.sum()
            before, gain = now, abs(now - before)
            if not gain > _SETTLED:
                break
        return parts, gain


def _prior(parts: Components, table: Floats) -> tuple[Floats, float]:
    """What each covariance is shrunk towards, and the weight of that in rows.

    Most of it is the harmonic mean of the mixture's own, so that a small component borrows its
    slopes from the others. A little of the table's covariance keeps them all from collapsing.
    """
    size, shared = parts.count.shape[1], _SHARED_ROWS * len(table)
    shares = parts.count / parts.count.sum(axis=1, keepdims=True)
    usual = np.linalg.inv(np.einsum("fk,fkab->fab", shares, np.linalg.inv(parts.cov)))
    rows = shared + _PRIOR_ROWS
    return (shared * usual[:, None] + _PRIOR_ROWS * table / size**1.5) / rows, rows


def search(
    fitter: Fitter, components: int | None, progress: Progress
) -> tuple[Columns, list[Trial]]:
    """Choose a view, then grow the size with the bars ignored, and then try trusting them.

    Returns the chosen view and every member that was fitted on the way.
    """
    n = len(fitter.y)

    def sizes_for(fitter: Fitter) -> list[int]:
        most = max(n / (3 * len(fitter.cov) + 3), 2)
        return [min(components, n)] if components else [size for size in _SIZES if size <= most]

    fitter, views = _best_view(fitter, sizes_for(fitter)[:4][-1])
    progress(1, 8)
    sizes, best = sizes_for(fitter), 0
    for i, size in enumerate(sizes):
        if i <= best + 2 and fitter.trial(size).merit > fitter.trial(sizes[best]).merit:
            best = i
    progress(2, 8)
    pilot, trust = sizes[best - (sizes[best] > 8 and best > 0)], 0.0  # a large one is slow
    for more in _TRUSTS if fitter.table.variance.any() else ():
        benefit = 0 if trust else _CLEARLY  # of the doubt: a larger size may need the bars
        if fitter.trial(pilot, more).merit + benefit < fitter.trial(pilot, trust).merit:
            break
        trust = more
    for done, size in enumerate(sizes[max(best - 2, 0) : best + 2]):
        progress(4 + done, 8)
        if size <= _LARGEST_THROUGH_ERRORS:
            fitter.trial(size, trust)
    progress(8, 8)
    return fitter.columns, [trial for view in views for trial in view.trials.values()]


def _best_view(fitter: Fitter, size: int) -> tuple[Fitter, list[Fitter]]:
    """The view of x that is clearly best, and all the views that may join the average.

    A mixture spends its components on the shape of x, whether or not that tells anything of y. So
    skewed covariates may be straightened, and idle ones left out. And the size of an x bar may
    tell of y, as a faint source has a large one, and then becomes a covariate.
    """
    views = [fitter]

    def view(columns: Columns) -> Fitter:
        views.append(Fitter(fitter.data, columns, fitter.seed, fitter.executor))
        return views[-1]

    def is_better(other: Fitter, trust: float = 0.0) -> bool:
        gains = np.log(other.trial(size, trust).likelihood / fitter.trial(size, trust).likelihood)
        return gains.mean() > max(_CLEARLY, 2 * gains.std() / len(gains) ** 0.5)

    straight = fitter.columns.straightening(fitter.data)
    if straight.bends and is_better(other := view(straight)):
        fitter = other
    if len(telling := _telling_bars(fitter, size)):
        other = view(replace(fitter.columns, kept=np.r_[fitter.columns.kept, telling]))
        # It misleads about the rows of another survey, so it must beat mere trust in the bars too.
        fitter = other if is_better(other) and is_better(other, 1.0) else fitter
        if other is not fitter:
            views.remove(other)
    while len(kept := fitter.columns.kept) > 1:
        trial, losses = fitter.trial(size), []
        for j in range(len(kept)):
            fitter.table.gaps[j] |= (hidden := ~fitter.table.gaps[j])
            losses.append(trial.merit - fitter.judged(trial.member).merit)
            fitter.table.gaps[j] &= ~hidden
        idle = min(sum(loss < _CLEARLY / 3 for loss in losses), len(kept) - 1)
        # Two columns that say the same both look idle, so failing all, half are tried.
        fewer = (
            view(replace(fitter.columns, kept=np.delete(kept, np.argsort(losses)[:count])))
            for count in sorted({idle, idle // 2} - {0}, reverse=True)
        )
        if (better := next(filter(is_better, fewer), None)) is None:
            break
        fitter = better
    return fitter, views


def _telling_bars(fitter: Fitter, size: int) -> Index:
    """The x bars whose sizes go with the held-out residuals, numbered as in `Columns.kept`."""
    sizes, x = fitter.columns.bar_sizes(fitter.data), fitter.tamed[:-1]
    score = fitter.table.law(fitter.trial(size).member, fitter.fold).normal_score(fitter.y)
    rest = np.column_stack([np.nan_to_num(sizes), np.clip(np.nan_to_num(score), -3, 3)])
    design = np.column_stack([np.ones(len(rest)), *x])
    rest -= design @ np.linalg.lstsq(design, rest)[0]
    products = rest[:, :-1] * rest[:, -1:]
    strength = np.abs(products.sum(axis=0)) / (np.linalg.norm(products, axis=0) + 1e-9)
    strongest = np.argsort(-strength)[:_MOST_BARS]
    return len(strength) + strongest[strength[strongest] > _TELLING]


def stacked(trials: list[Trial]) -> Floats:
    """Weights for the members. EM stops short of the most likely, since an average is steadier."""
    likelihood = np.array([trial.likelihood for trial in trials])
    weights = np.full(len(trials), 1 / len(trials))
    for _ in range(_STACK_STEPS):
        weights *= (likelihood / (weights @ likelihood)).mean(axis=1)
    return weights
