"""Jackknife+ (Barber, Candes, Ramdas and Tibshirani 2021)."""

from dataclasses import replace
from functools import cached_property

from cpme._backend.executor import Index
from cpme._backend.policy import Job
from cpme.conformal.methods._paired import Paired
from cpme.kernels import batched
from cpme.kernels.records import Scores, Solution


class Jackknife(Paired):
    """n deleted fits once, and then a comparison under each of them. It misses at most 2 alpha."""

    name = "jackknife+"

    @classmethod
    def rounds_of_refits(cls, candidates: int) -> int:
        return 1

    def job(self) -> Job:
        problem = self.problem
        return replace(super().job(), fits=len(problem.train.y) + len(problem) * problem.candidates)

    @cached_property
    def held_out(self) -> tuple[Solution, Scores]:
        train = self.padded(self.problem.train)

        def batch(i: Index) -> tuple[Solution, Scores]:
            arguments = self.design, self.rows, self.rows_of(train.take(i)), i, self.settings
            return self.executor.call(batched.leave_one_out, *arguments)

        return self.executor.run(batch, len(train.y), min(self.fits, len(train.y)))
