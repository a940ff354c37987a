"""What is unusual about a set: codes, and the words that they get last."""

from enum import Flag, auto
from typing import NamedTuple

from cpme._util.wording import spell
from cpme.model import AnyModel
from cpme.options import Options

_OUT_OF_REACH = (
    "the guarantee does not reach this point; check the unit, or train on points like it"
)


class Note(Flag):
    """The codes of `PredictionSets.codes`. Test for one with `Note.EMPTY in sets.codes[i]`."""

    TOO_FEW = auto()  # unbounded: too few training points for this confidence
    TOO_FEW_EFFECTIVE = auto()  # unbounded: the point's weight is too large a share of the whole
    TOO_MANY_LIMITS = auto()  # unbounded: in the worst case the limits could hide any value
    LONE_GAP = auto()  # unbounded: the one row without an error bar cost the last spare rank
    UNDETERMINED = auto()  # unbounded: the training points do not determine the fit at this x
    UNBOUNDED = auto()  # unbounded, for a reason that the score gives
    EMPTY = auto()  # no y conforms
    SEVERAL_PIECES = auto()  # the set is more than one interval
    EXTRAPOLATES = auto()  # x is far outside the training range
    UNSEEN_LEVEL = auto()  # no fitted row has this category, or this gap
    NO_X_BAR = auto()  # the point has no x bar, so those of the training points were set aside
    NO_Y_BAR = auto()  # likewise for y
    GAP_LIKE_OTHERS = auto()  # taken to be like the training rows that lack the same bar
    EXACT_UNLIKE_OTHERS = auto()  # a bar of 0, which no training row has: no guarantee
    FAILED_FITS = auto()  # some deleted fits failed; coverage holds
    UNCONVERGED = auto()  # some fits reached max_iter; coverage holds
    TRUE_Y = auto()  # the set is for the true y: no guarantee
    SCATTER_UNDETERMINED = auto()  # the bars leave the intrinsic scatter undetermined
    BAR_LARGER = auto()  # a bar far larger than any in training: no guarantee
    BAR_SMALLER = auto()  # or far smaller
    KNOWN_OBJECT = auto()  # the point's object is in the training table: no guarantee
    ASSUMED_TAIL = auto()  # an end lies where the training rows are mostly limits


_OF_A_LEARNED_MODEL = {
    Note.UNSEEN_LEVEL: "no row that was learned from has this category, or a gap where this has",
    Note.FAILED_FITS: (
        "the fit to the rows set aside failed, so this set makes no use of x; coverage holds; add "
        "rows, or fit a line"
    ),
    Note.UNCONVERGED: "the fit had not settled, which may widen the set; coverage holds",
}


class Circumstances(NamedTuple):
    """What the words of a note depend on."""

    model: AnyModel
    options: Options
    noun: str = "training points"  # what was ranked
    ranked: int = 0  # the training points in this set's ranking
    fewest: int = 0  # that its confidence needs


def _too_few(case: Circumstances) -> str:
    regional = case.options.by_region
    return (
        f"unbounded: this confidence needs at least {case.fewest} {case.noun}"
        f"{' in this region or group' if regional else ''} and there are {case.ranked}; add "
        f"points, {'rank over all regions, ' if regional else ''}or lower the confidence"
    )


def _too_many_limits(case: Circumstances) -> str:
    cure = f"use {spell(limits='model')}"
    if case.options.tails in ("symmetric", "shortest"):
        cure += f", or {spell(tails='equal')} to bound the other side"
    return f"unbounded: in the worst case the limits could hide any value on this side; {cure}"


def words(codes: Note, case: Circumstances) -> str:
    """Plain words for some codes, with options spelled for the present reader."""
    texts = {
        Note.TOO_FEW: _too_few(case),
        Note.TOO_FEW_EFFECTIVE: (
            "unbounded: this point's weight is too large a share of the whole, so the effective "
            "sample is too small; add training points like it, or lower the confidence"
        ),
        Note.TOO_MANY_LIMITS: _too_many_limits(case),
        Note.LONE_GAP: (
            "unbounded: a training row is alone in lacking an error bar, which costs the last "
            "rank that this confidence could spare; give it one, or lower the confidence"
        ),
        Note.UNDETERMINED: "unbounded: the training points do not determine the fit at this x",
        Note.UNBOUNDED: f"unbounded: {case.model.scorer.why_unbounded()}",
        Note.EMPTY: "empty: no y conforms at this confidence; raise the confidence",
        Note.SEVERAL_PIECES: "several pieces: lower and upper are their outer ends",
        Note.EXTRAPOLATES: "x is far outside the training range, so this extrapolates",
        Note.UNSEEN_LEVEL: (
            "no fitted row has this point's category, or a gap where it has one; only with a "
            "ridge is it taken to be like the others"
        ),
        Note.NO_X_BAR: "no x error bar: those of the training points were set aside too",
        Note.NO_Y_BAR: "no y error bar: those of the training points were set aside too",
        Note.GAP_LIKE_OTHERS: (
            "an error bar is missing: taken to be like the training rows that lack it, and a blank "
            "y bar with no y also as yet to be measured; if no new point has been given that bar, "
            "leave its column out"
        ),
        Note.BAR_LARGER: f"an error bar is far larger than any in training: {_OUT_OF_REACH}",
        Note.BAR_SMALLER: f"an error bar is far smaller than any in training: {_OUT_OF_REACH}",
        Note.KNOWN_OBJECT: (
            "this object is in the training table: the guarantee is for new objects, and does not "
            "reach this point"
        ),
        Note.ASSUMED_TAIL: (
            "most training rows near this x are limits, so an end of this set rests on the assumed "
            "normal tail: values hidden behind limits have no guarantee, and may be covered less "
            "often"
        ),
        Note.EXACT_UNLIKE_OTHERS: (
            "an error bar of 0 means exact, and no training point is: the guarantee does not "
            "reach this point; if the bar is unknown, leave it out"
        ),
        Note.FAILED_FITS: (
            "some deleted fits failed, as they do where one point alone determines a parameter "
            "(use fewer knots) or a candidate y is absurd; such points count as conforming, so "
            "coverage holds"
        ),
        Note.UNCONVERGED: (
            f"some fits reached {spell('max_iter')}, which leaves coverage intact; raise "
            f"{spell('max_iter')} or {spell('tol')}"
        ),
        Note.TRUE_Y: "for the true y: this rests on the quoted y error bars and has no guarantee",
        Note.SCATTER_UNDETERMINED: (
            "the error bars leave the intrinsic scatter undetermined, which widens this interval"
        ),
    }
    if case.model.learned:
        texts |= _OF_A_LEARNED_MODEL
    return ". ".join(text for code, text in texts.items() if code in codes)
