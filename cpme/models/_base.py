"""What a learned model must do. Anything may be learned from rows that are never ranked."""

from abc import ABC, abstractmethod
from typing import Any

from cpme._backend.executor import Executor
from cpme._util.progress import Progress
from cpme.bases import Categorical, Spline
from cpme.data import Data
from cpme.fitting import fit
from cpme.model import AnyModel, Model, with_gaps
from cpme.models._normals import Normals


class Forecaster(ABC):
    """What was learned: a distribution of y for any row."""

    model: AnyModel
    status: str  # "converged", "max_iter" or "failed"; a failed one still answers

    @abstractmethod
    def law(self, data: Data) -> Normals:
        """The distribution of each row's observed y, from that row's x and error bars alone."""

    @abstractmethod
    def true_law(self, data: Data) -> Normals:
        """`law`, for a y that is measured without error."""


class Learned(AnyModel, ABC):
    """A model that is fitted to rows set aside."""

    learned = True

    def rows_to_learn(self, n: int) -> int:
        """How many of n training rows, or objects, are set aside and never ranked.

        Ranking m rows costs about 1/m in interval score, so their number need grow only as the
        root of n. A short table keeps 40, enough for equal tails at 95%, or else half.
        """
        ranked = max(min(n / 4, 7 * n**0.5), min(n / 2, 40))
        return int(n - ranked)

    @abstractmethod
    def learn(
        self,
        data: Data,
        seed: int,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Forecaster | Model:
        """Learn from the rows set aside. A `Model` is then fitted to every row, as usual."""

    def outline(self, *tables: Data) -> Model:
        return with_gaps(additive(tables[0], {}), *tables)

    def fitted(self, train: Data, device: Any) -> Any:
        from cpme.models._fitted import LearnedFit

        rows = train if self.rows_to_learn(len(train)) else train[:0]
        found = self.learn(rows, 0, Executor.of(device))
        if isinstance(found, Model):
            return fit(with_gaps(found, train), train, device=device)
        return LearnedFit.of(found.model, [found], train)


def additive(data: Data, knots: dict[int, list[float]]) -> Model:
    """A line or a linear spline for each column of numbers, and a constant for each label."""
    bases = [
        Spline(knots.get(j, ())) if levels is None else Categorical()
        for j, levels in enumerate(data.levels)
    ]
    return with_gaps(Model(bases[0] if len(set(bases)) == 1 else bases), data)
