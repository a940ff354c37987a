"""The one choice of how a job is computed: by which back end, and with which short cut.

Neither changes what a set means. The back ends run the same source and differ by rounding; a set
found by a short cut contains the direct one and exceeds it by at most 0.001 of the point's spread.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Literal, NamedTuple

from cpme._backend.executor import Backend, Executor, bucket
from cpme._util.wording import spell
from cpme.errors import InputError
from cpme.kernels.programs import is_repeated
from cpme.options import Options

ShortCut = Literal["none", "follow", "expand", "interpolate"]


class Route(NamedTuple):
    """How a result was computed."""

    backend: Backend  # "numpy", at once, or "jax", compiled
    # "none"; from the training fit, over all rows ("follow") or a few ("expand"); or "interpolate"
    short_cut: ShortCut


@dataclass(frozen=True)
class Thresholds:
    """Every number that `choose` goes by. Work is counted in operations on one number."""

    fewest_rows: int = 40  # below this, one point moves the fit too far for a short cut
    most_coefficients: int = 100
    # A short cut finds the converged fit, so the direct fits that define the set must converge too.
    loosest_tol: float = 1e-9
    fewest_iterations: int = 45
    long_table: int = 2048  # rows, above which most enter by a linear expansion
    active_rows: int = 384  # those that are still passed over
    long_table_for_p_values: int = 6144  # below it, too many counts would be left in doubt
    long_scan: int = 512  # candidates for one point, from which they are interpolated
    most_rows_in_a_scan: int = 20_000  # with more, scores lie too close for counts to be certain
    worth_compiling: float = 1e10  # the work that NumPy does while XLA compiles
    saved_on_fits: float = 0.45  # the share of the time that compiled code saves on a CPU
    saved_on_short_cuts: float = 0.2


THRESHOLDS = Thresholds()
_PASSES_IN_A_FIT, _PASSES_FOR_AN_END, _FITS_IN_A_SEARCH = 15, 3, 30
_ROWS_IN_OVERHEAD = 10_000  # the rows that NumPy passes over while Python sets one pass going
_WORK_SO_FAR: Counter[tuple] = Counter()  # in NumPy, for each shape of job


@dataclass(frozen=True, kw_only=True)
class Job:
    """What `choose` needs to know of a request."""

    method: str
    rows: int
    covariates: int
    coefficients: int
    takes_lanes: bool  # the score is written for either back end, and the method can use that
    fits: int = 1  # that are needed whatever the candidates
    points: int = 0  # new points whose candidates are each fitted with the training points
    ends: int = 0  # wanted for each of them; 0 for p-values
    candidates: int = 0  # at which each is given a p-value
    smooth: bool = False  # each fit is the training fit, moved a little by the new point
    tol: float = 0.0
    max_iter: int = 0
    limits: bool = False
    hides_rows: bool = False


def choose(job: Job, options: Options, executor: Executor) -> Route:
    """Choose the back end and the short cut.

    NumPy starts at once, and JAX is up to twice as fast once it has compiled for some seconds. So a
    job runs in NumPy unless it would repay that, alone or with the jobs of its shape so far. A
    GPU, a score that is written for JAX, the method `refit` and `repeated()` always compile.
    """
    short_cut = _short_cut(job, options, executor)
    can_be_eager = job.takes_lanes and executor.is_cpu
    if options.backend == "numpy" and not can_be_eager:
        raise InputError(
            f"{spell(backend='numpy')} runs the pooled score on a CPU, by any method but refit. "
            f"Leave {spell('backend')} out."
        )
    if options.backend is not None:
        return Route(options.backend, short_cut)
    shape = job.method, bucket(job.rows), job.covariates, job.coefficients, short_cut
    share = THRESHOLDS.saved_on_fits if short_cut == "none" else THRESHOLDS.saved_on_short_cuts
    work = _work(job, short_cut)
    expected = share * (work + _WORK_SO_FAR[shape])
    if not can_be_eager or is_repeated() or expected > THRESHOLDS.worth_compiling:
        return Route("jax", short_cut)
    _WORK_SO_FAR[shape] += int(work)
    return Route("numpy", short_cut)


def forget_past_jobs() -> None:
    """Choose from now on as a fresh process would."""
    _WORK_SO_FAR.clear()


def _short_cut(job: Job, options: Options, executor: Executor) -> ShortCut:
    limit = THRESHOLDS
    possible = (
        job.smooth
        and not options.direct
        and executor.dtype.itemsize == 8
        and job.tol <= limit.loosest_tol
        and job.max_iter >= limit.fewest_iterations
        and job.rows >= limit.fewest_rows
        and job.coefficients <= limit.most_coefficients
    )
    expandable = not job.limits and not job.hides_rows
    if not possible or (job.ends and options.resolution > 1):
        return "none"
    if job.ends:
        return "expand" if expandable and job.rows > limit.long_table else "follow"
    if job.candidates >= limit.long_scan and job.rows <= limit.most_rows_in_a_scan:
        return "none" if job.limits else "interpolate"
    return "expand" if expandable and job.rows > limit.long_table_for_p_values else "none"


def _work(job: Job, short_cut: ShortCut) -> float:
    """Estimate the elementwise work, which is what compiling speeds up."""
    rows, fits, passes, in_turn = job.rows, job.fits, 0, 1 if not job.points else 4
    if job.ends and short_cut != "none":
        passes = job.points * job.ends * _PASSES_FOR_AN_END
        rows = THRESHOLDS.active_rows if short_cut == "expand" else rows
    elif job.ends:
        fits, in_turn = fits + job.points * _FITS_IN_A_SEARCH, 12
    elif short_cut == "expand":
        passes = job.points * job.candidates * 2
    else:
        fits += job.points * min(job.candidates, 256 if short_cut != "none" else job.candidates)
    of_fits = _PASSES_IN_A_FIT * (fits * job.rows + in_turn * _ROWS_IN_OVERHEAD)
    return (of_fits + passes * rows) * (40 + 3 * job.covariates)
