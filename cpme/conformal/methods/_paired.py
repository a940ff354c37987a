"""Methods that compare a candidate with each training point under a fit that saw neither."""

from functools import cached_property
from typing import Any

import numpy as np

from cpme._backend.executor import Index
from cpme._util.progress import Progress
from cpme.conformal import search
from cpme.conformal.methods._base import Method
from cpme.data import Floats
from cpme.kernels import batched
from cpme.kernels.batched import Tally
from cpme.kernels.programs import Program
from cpme.kernels.records import Scores, Solution, Status


class Paired(Method):
    """No fit sees a candidate, so for a linear score the ends have a closed form."""

    @property
    def held_out(self) -> tuple[Solution, Scores]:
        """In NumPy: the fits along a first axis, and the score of each padded training row."""
        raise NotImplementedError

    @cached_property
    def _held_out_on_device(self) -> tuple[Solution, Scores]:
        return self.executor.put(self.held_out)

    def _run(self, program: Program, point: Index, z: Floats, progress: Progress | None) -> Any:
        shared, how = (self.design, self._held_out_on_device), (self.rule, self.settings)

        def batch(i: Index) -> Any:
            lanes = self.lanes(point[i], z[i])
            return self.executor.call(program, *shared, *lanes, *how, self.problem.tails)

        return self.executor.run(batch, len(point), self.fits, progress)

    def tally(self, point: Index, z: Floats, progress: Progress | None = None) -> Tally:
        return self._run(batched.paired_tally, point, z, progress)

    def ends(self, progress: Progress | None) -> Floats:
        """(new points, sides, levels), for a score that is linear in y."""
        every = np.arange(len(self.problem))
        return self._run(batched.paired_ends, every, np.zeros(len(every)), progress)

    def crossings(self, progress: Progress | None) -> search.Crossings:
        if not self.score.linear:
            return super().crossings(progress)
        labels = self.problem.peers.labels
        status = self.held_out[1].status[: len(labels)][labels >= 0]
        self.seen.failed |= (status == Status.FAILED).any()
        self.seen.unconverged |= (status == Status.MAX_ITER).any()
        return self.half_lines(np.arange(len(self.problem)), self.ends(progress).astype(float))
