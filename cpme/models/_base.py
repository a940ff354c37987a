"""What a learned model must do. Anything may be learned from rows that are never ranked."""

from abc import ABC, abstractmethod

from cpme._backend.executor import Executor
from cpme._util.progress import Progress
from cpme.data import Data
from cpme.model import Model
from cpme.models._normals import Normals


class Forecaster(ABC):
    """What was learned: a distribution of y for any row."""

    model: "Learned"
    status: str  # "converged", "max_iter" or "failed"; a failed one still answers

    @abstractmethod
    def law(self, data: Data) -> Normals:
        """The distribution of each row's observed y, from that row's x and error bars alone."""

    @abstractmethod
    def true_law(self, data: Data) -> Normals:
        """`law`, for a y that is measured without error."""


class Learned(ABC):
    """A model that is fitted to rows set aside."""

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
