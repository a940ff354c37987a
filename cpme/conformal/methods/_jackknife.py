"""Jackknife+ (Barber, Candes, Ramdas and Tibshirani 2021)."""

from functools import cached_property

from cpme._backend.executor import Index
from cpme.conformal.methods._paired import Paired
from cpme.fitting._frame import padded
from cpme.kernels import batched
from cpme.kernels.records import Scores, Solution


class Jackknife(Paired):
    """n deleted fits once, and then a comparison under each of them. It misses at most 2 alpha."""

    name = "jackknife+"

    @classmethod
    def rounds_of_refits(cls, candidates: int) -> int:
        return 1

    @cached_property
    def held_out(self) -> tuple[Solution, Scores]:
        train = self.executor.put(padded(self.problem.train))

        def batch(i: Index) -> object:
            return batched.leave_one_out(self.design, train, i, self.settings)

        return self.executor.run(batch, len(train.y), min(self.fits, len(train.y)))
