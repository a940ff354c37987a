"""What `cpme predict` says on stderr about its sets."""

import numpy as np

from cpme.cli.flags import Flags
from cpme.cli.messages import count, say, warn
from cpme.cli.results import TableSets
from cpme.conformal.quality import interval_score, width
from cpme.model import AnyModel, bases_for, kind_of

NO_GUARANTEE = "rests on the quoted y error bars and has no guarantee"


def summarise(results: TableSets, asked: AnyModel, flags: Flags) -> None:
    """Say what was learned, what kinds of set came out, and how they fared."""
    if (sets := results.sets) is None:
        return
    *covariates, response = results.new.variables
    if type(sets.model) is not type(asked):
        say(f"Chose {kind_of(sets.model, results.new)}.")
    bases = (
        bases_for(model.outline(results.new), len(covariates)) for model in (asked, sets.model)
    )
    for variable, old, new in zip(covariates, *bases, strict=True):
        if old.knots == "auto" or (asked.learned and new.knots):
            knots = ", ".join(f"{knot:.5g}" for knot in variable.restore(new.knots))
            say(f"Learned knots in {variable.name}: {knots or 'none'}.")

    target = flags.options.target
    rows, asked_for = count(len(sets), "row"), f"{100 * flags.confidence:g}%"
    say(f"Predicted the {target} {response.name} of {rows} at {asked_for}.")
    span = width(sets.lower, sets.upper, sets.estimate, flags.options.tails)
    pieces = np.array([len(piece) for piece in sets.pieces])
    kinds = {"unbounded": np.isinf(span), "empty": pieces == 0, "in several pieces": pieces > 1}
    if flags.options.tails == "shortest":  # whose pieces are what was asked for
        say(f"{count(int(kinds.pop('in several pieces').sum()), 'set')} came in several pieces.")
        span = sets.length
    for kind, which in kinds.items():
        if number := int(which.sum()):
            warn(f"{count(number, 'set')} {'is' if number == 1 else 'are'} {kind}; see the notes.")
    for level, values in results.quantiles.items():
        if number := int(np.isinf(values).sum()):
            warn(
                f"q{level!r} has no bound in {count(number, 'row')}: too few points lie beyond it."
            )
    if target == "true":
        say(f"A set for the true y {NO_GUARANTEE}. An observed y cannot test it.")
    else:
        _judge(results, span, flags)


def _judge(results: TableSets, span: np.ndarray, flags: Flags) -> None:
    """Compare the sets with the new rows' own y, where they have one."""
    sets, y, limit, covered = results.sets, results.y, results.limit, results.covered()
    assert sets is not None
    known = ~np.isnan(covered)
    hits, detections = int(covered[known].sum()), int(known.sum())
    if detections:
        scores = interval_score(sets.lower, sets.upper, y, flags.confidence, flags.options.tails)
        size = "length" if flags.options.tails == "shortest" else "width"
        unit = " dex" if results.new.variables[-1].log else ""
        wide, score = (f"{v[known].mean():#.4g}".rstrip(".") + unit for v in (span, scores))
        say(
            f"{'Among the detections alone: coverage' if limit.any() else 'Coverage'} "
            f"{hits / detections:.3f} ({hits:,} of {detections:,}); mean {size} {wide}; "
            f"mean interval score {score}."
        )
    if not limit.any():
        return
    # The hidden y lies somewhere beyond its limit: a set holds none, all or part of that side.
    near, far = np.where(limit > 0, [sets.lower, sets.upper], [sets.upper, sets.lower])
    whole = np.array([len(piece) == 1 for piece in sets.pieces]) & np.isinf(near)
    missed = int(np.sum((limit != 0) & ~(limit * near <= limit * y)))
    held = int(np.sum((limit != 0) & whole & (limit * far >= limit * y)))
    total = detections + (limits := int(np.sum(limit != 0)))
    say(
        f"Of the {count(limits, 'limit')}, {missed:,} {'rules' if missed == 1 else 'rule'} out "
        f"the whole set. The values behind limits are unknown, so the coverage of all {total:,} "
        f"rows is between {(hits + held) / total:.3f} and {(hits + limits - missed) / total:.3f}. "
        f"The share that are detections outside their sets, which is what the guarantee bounds, "
        f"is {(detections - hits) / total:.3f}."
    )
