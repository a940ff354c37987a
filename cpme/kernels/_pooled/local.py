"""The end of a pooled `leverage` set, found from the training fit and not from cold fits.

At an end, the new point's score equals the training score that decides the rank. That and the
estimating equations of all n + 1 points are solved together by the chord method: Newton's method
with the Jacobian of the training fit, which one added point hardly changes. Each round is one
pass over the rows and gains about two digits, so the size of its step estimates the error.

In a long table only some rows are passed over. The others enter by their linear expansion.
"""

from typing import NamedTuple

from cpme.kernels._iterate import Select, iterate
from cpme.kernels._linalg import invert
from cpme.kernels._namespace import Array, dot, namespace, repeat
from cpme.kernels._pooled import equations
from cpme.kernels._pooled.anchor import Anchor, Expansion
from cpme.kernels._pooled.constants import Constants, Scales, Summary, absolute_residuals, flags_of
from cpme.kernels._pooled.equations import WIDENING, Parameters, Sums
from cpme.kernels._pooled.scoring import deleted_scores
from cpme.kernels.design import Design
from cpme.kernels.programs import program
from cpme.kernels.ranks import SIDES, Peers, Ranking, cutoffs
from cpme.kernels.records import Status
from cpme.kernels.rows import Rows, total

_MOST_ROUNDS = 24
_END_SETTLED = 1.5e-4  # the last move of the end, in units of the point's spread
_FIT_SETTLED = 5e-4  # the next move of the fit, in its standard errors
_CONTRACTION = 0.5  # the most that a step may be of the one before
_PLAIN_ROUNDS = 5  # later ones are extrapolated, and a short step may then be chance, so
_SLOW_FIT_SETTLED = 2e-4  # two in a row must be below this
_DIRECT_ERROR = 3e-6  # that stopping leaves in a score of a direct fit to a long table


class Wanted(NamedTuple):
    """The ends to find, one in each lane."""

    new: Rows  # as lanes
    side: Array  # its place in SIDES
    needed: Array  # the weight of the given rows that must be as strange
    guess: Array  # of the deciding score
    label: Array
    hidden: Array | None  # (lanes, h)


class End(NamedTuple):
    """One end in each lane, with the figures that say whether to trust it."""

    z: Array
    settled: Array
    threshold: Array  # the deciding score
    moved: Array  # the fit, in standard errors
    rescaled: Array  # the largest relative change of the `Scales`
    leverage: Array  # of the new point
    failed: Array  # a training row's deleted score is undefined


class _Round(NamedTuple):
    shift: Array  # (k,) of the parameters from the anchor's
    y: Array
    threshold: Array
    left: Array  # 1 - the new point's leverage
    plain: Array  # (k,) the last chord step
    taken: Array  # (k,) the step that was taken
    length: Array  # of the longer of those two
    rounds: Array
    failed: Array


def _sums(rows: Rows, at: Parameters, scales: Scales) -> Sums:
    return equations.sums(rows, equations.terms(rows, at, scales))


def _shifted(anchor: Anchor, shift: Array) -> Parameters:
    p = len(anchor.at.beta)
    return Parameters(anchor.at.beta + shift[..., :p], anchor.at.theta + shift[..., p:])


def _product(anchor: Anchor, a: Array, b: Array) -> Array:
    return (dot(a, anchor.metric) * b).sum(axis=-1)


def _length(anchor: Anchor, shift: Array) -> Array:
    return _product(anchor, shift, shift) ** 0.5


def _chord_step(anchor: Anchor, found: Sums) -> Array:
    return dot(anchor.gradient(found), anchor.chord.T)


def _expanded_step(anchor: Anchor, new: Rows, constants: Constants, shift: Array) -> Array:
    """A chord step with all the training rows expanded, which needs no pass over them."""
    at, scales = _shifted(anchor, shift), constants.scales
    found = total([anchor.expanded(anchor.expansion, at, scales), _sums(new, at, scales)])
    return _chord_step(anchor, equations.with_priors(found, at, constants))


def _extrapolated(anchor: Anchor, plain: Array, state: _Round) -> Array:
    """Anderson's extrapolation of two chord steps, which cures one slowly converging direction.

    There is one if the new point alone says much of a parameter, as an unusual error bar does.
    """
    xp, change = namespace(plain), plain - state.plain
    share = _product(anchor, change, plain) / xp.maximum(_product(anchor, change, change), 1e-30)
    return plain - xp.clip(share, -5, 1)[..., None] * (state.taken + change)


def _placed(
    new: Rows, at: Parameters, eta: Array, score: Array, left: Array
) -> tuple[Array, Array]:
    """The y at which the new point has this signed score; and its spread times `left`."""
    scale = ((WIDENING * at.trust * eta)[..., 0] * left) ** 0.5
    score = namespace(score).where(abs(score) == float("inf"), 0, score)
    return new.features.times(at.beta)[..., 0] + score * scale, scale


def _constants_with(
    anchor: Anchor, summary: Summary, penalty: Array | None, rows: Rows | None, new: Rows
) -> Constants:
    """Those of the training rows, whose `summary` is given, and each lane's point.

    Without `rows` the table is long, and one more row is taken not to move the starting fit.
    """
    summary = summary.merged(Summary.of(new))
    start = anchor.start if rows is None else summary.start(penalty)
    absolute = anchor.absolute if rows is None else absolute_residuals(rows, start)
    return summary.constants(penalty, absolute + absolute_residuals(new, start), flags_of(new))


def _penalty_with(design: Design, summary: Summary, new: Rows) -> Array | None:
    return design.penalty(summary.gram + new.features.gram(new.kept(1)))


def _rescaling(anchor: Anchor, scales: Scales) -> Array:
    """The most that other scales can change the logarithm of a row's variance."""
    xp = namespace(scales.floor)
    old, new = (
        xp.concat([s.q_limit, s.floor[..., None], s.typical_w[..., None]], axis=-1)
        for s in (anchor.scales, scales)
    )
    shift = xp.asarray(scales.mean_ramps) - anchor.scales.mean_ramps
    level = abs(dot(shift, anchor.at.theta[: shift.shape[-1]]))
    return (abs(new - old) / xp.where(new > 0, new, 1)).max(axis=-1) + level


@program("tails")
def ends(
    design: Design,
    train: Rows,
    anchor: Anchor,
    others: Expansion | None,
    peers: Peers,
    wanted: Wanted,
    tails: str,
) -> End:
    """Find a batch of ends. If `train` is only some of the anchor's rows, `others` is the rest."""
    xp, given = namespace(wanted.needed), train.hiding(wanted.hidden)
    sides = xp.asarray(SIDES[tails], wanted.needed.dtype)[wanted.side]
    among = (peers.labels == wanted.label[:, None]) & given.points.keep
    summary = anchor.summary if wanted.hidden is None else Summary.of(given)
    penalty = _penalty_with(design, summary, wanted.new)

    def constants_at(y: Array) -> Constants:
        rows, new = given if others is None else None, wanted.new.with_points(y=y[:, None])
        return _constants_with(anchor, summary, penalty, rows, new)

    nowhere = xp.zeros((len(sides), len(anchor.chord)), sides.dtype)
    at = _shifted(anchor, nowhere)
    _, eta, weight = equations.variances(wanted.new, at.beta, at.theta[:, :-1], anchor.scales)
    left = 1 / (1 + wanted.new.features.quadratic(anchor.inverse) * weight)[:, 0]
    first_y, scale = _placed(wanted.new, at, eta, sides * wanted.guess, left)
    # Only two constants depend on the new y, and so little that a straight line follows them.
    first, further = constants_at(first_y), constants_at(first_y + 0.01 * scale)
    rates = [
        (b - a) / (0.01 * scale)
        for a, b in ((first.typical, further.typical), (first.scales.floor, further.scales.floor))
    ]
    fixed = wanted, sides, among, peers.strangest[wanted.side][:, None], first, first_y, rates

    def improve(state: _Round, select: Select) -> tuple[_Round, Array]:
        mine, side, among, strangest, constants, first_y, rates = select(fixed)
        typical, floor = (rate * (state.y - first_y) for rate in rates)
        scales = constants.scales._replace(floor=constants.scales.floor + floor)
        constants = constants._replace(scales=scales, typical=constants.typical + typical)
        rows, at = given.in_lanes(select), _shifted(anchor, state.shift)

        each = equations.terms(rows, at, scales)
        found = equations.with_priors(equations.sums(rows, each), at, constants)
        if others is not None:
            found = total([found, anchor.expanded(others, at, scales)])
        _, eta, weight = equations.variances(mine.new, at.beta, at.theta[:, :-1], scales)
        inverse, full_rank = invert(found.matrix + mine.new.features.gram(weight))
        signed, _ = deleted_scores(rows, each, at, inverse)
        ranking = Ranking(
            signed=signed.astype(xp.float32),  # enough for a rank, and twice as fast
            among=among,
            peers=peers._replace(strangest=strangest),
            sides=side[:, None].astype(xp.float32),
            symmetric=tails == "symmetric",
        )
        threshold = ranking.threshold_near(state.threshold, mine.needed)
        left = 1 - (mine.new.features.quadratic(inverse) * weight)[:, 0]
        y, scale = _placed(mine.new, at, eta, side * threshold, left)

        candidate = mine.new.with_points(y=y[:, None])
        plain = _chord_step(anchor, total([found, _sums(candidate, at, scales)]))
        # At high leverage it is the end itself that is slow, and only contraction proves much.
        plainly = (state.rounds < _PLAIN_ROUNDS) | (left < 0.9)
        taken = xp.where(plainly[:, None], plain, _extrapolated(anchor, plain, state))
        length = xp.maximum(_length(anchor, plain), _length(anchor, taken))
        calm = (length < _FIT_SETTLED) & (length < _CONTRACTION * state.length + 1e-5)
        still = xp.maximum(length, state.length) < _SLOW_FIT_SETTLED
        # The fit follows the new point by its leverage, so the end moves that much further.
        arrived = abs(y - state.y) < _END_SETTLED * scale
        settled = full_rank & arrived & xp.where(plainly, calm, still)
        after = _Round(
            shift=state.shift + taken,
            y=y,
            threshold=threshold,
            left=left,
            plain=plain,
            taken=taken,
            length=length,
            rounds=state.rounds + 1,
            failed=(rows.points.keep & xp.isnan(signed)).any(axis=-1),
        )
        return after, xp.where(settled, 0, 1 + length)

    step = _expanded_step(anchor, wanted.new.with_points(y=first_y[:, None]), first, nowhere)
    start = _Round(
        shift=step,
        y=first_y,
        threshold=wanted.guess,
        left=left,
        plain=step,
        taken=step,
        length=_length(anchor, step),
        rounds=xp.zeros(len(sides), xp.int32),
        failed=xp.zeros(len(sides), bool),
    )
    end, _, status = iterate(improve, start, _MOST_ROUNDS, sides.shape)
    return End(
        z=xp.where(xp.isinf(end.threshold), sides * end.threshold, end.y),
        settled=status == Status.CONVERGED,
        threshold=end.threshold,
        moved=_length(anchor, end.shift),
        rescaled=_rescaling(anchor, first.scales),
        leverage=1 - end.left,
        failed=end.failed,
    )


@program("tails")
def counts(
    design: Design, train: Rows, anchor: Anchor, peers: Peers, new: Rows, labels: Array, tails: str
) -> tuple[Array, Array]:
    """For a long table: the weight of the rows as strange as each lane, and whether it is certain.

    The expansion gives a first fit, and a pass over the rows corrects it and shows its error.
    """
    xp, penalty = namespace(labels), _penalty_with(design, anchor.summary, new)
    constants = _constants_with(anchor, anchor.summary, penalty, None, new)
    scales, nowhere = constants.scales, xp.zeros((len(labels), len(anchor.chord)))
    shift = repeat(3, lambda _, old: old + _expanded_step(anchor, new, constants, old), nowhere)
    at = _shifted(anchor, shift)
    found = total([_sums(rows, at, scales) for rows in (train, new)])
    found = equations.with_priors(found, at, constants)
    correction = _chord_step(anchor, found)
    at, (inverse, full_rank) = _shifted(anchor, shift + correction), invert(found.matrix)
    (signed, _), (own, left) = (
        deleted_scores(rows, equations.terms(rows, at, scales), at, inverse)
        for rows in (train, new)
    )
    # The next step would be shorter by about the factor by which this one was.
    step = _length(anchor, correction)
    contraction = step / _length(anchor, shift + correction) + 1 - left[:, 0]
    error = ((1 + abs(own[:, 0])) * (_DIRECT_ERROR + step * contraction))[:, None, None]
    ranking = Ranking.of(signed, peers.labels == labels[:, None], peers, tails)
    most, least = (ranking.as_strange(cutoffs(own, ranking.sides) + e) for e in (-error, error))
    defined = full_rank & ~(train.points.keep & xp.isnan(signed)).any(axis=-1)
    return most, defined & (most == least) & (contraction < _CONTRACTION)
