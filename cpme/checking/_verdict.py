"""The findings of a check in plain words, a function to a paragraph."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from cpme._util.wording import either, spell
from cpme.bases import Basis, Bernstein, Legendre, plain
from cpme.checking._lack_of_fit import LEVEL
from cpme.checking._tabulate import mean_of, size_of
from cpme.model import bases_for, kind_of

if TYPE_CHECKING:
    from cpme.checking._report import CheckReport

_ABOUT_EQUAL = 0.03
_SUBSETS_NAMED = 4
_FEW_POINTS = 100
_NO_WIDTH = 1e-5  # of the spread of y


def paragraphs(report: CheckReport) -> list[str]:
    """Those that apply, the verdict itself first."""
    parts = [_on_copies, _on_objects, _on_limits, _on_weights, _on_fit, _on_choice]
    parts += [_on_width, _on_pieces, _on_rival, _on_scope]
    texts = [_on_trust(report), *report.concerns.values(), *(part(report) for part in parts)]
    return [text for text in texts if text]


def objection(report: CheckReport) -> str:
    """Why even a good coverage would mean nothing on this table, or ""."""
    y = report.points["y"]
    if "inverted" in report.concerns:
        return "the limit flags seem to be the wrong way round"
    if report.points["width"].abs().median() <= _NO_WIDTH * (y.std() or y.abs().max() or 1):
        return (
            "they have next to no width, as when y is computed from x, or most of its values are "
            "one limit or placeholder"
        )
    if report.copies:
        return "copies of rows flatter that figure"
    return "rows that share an object flatter that figure" if "repeats" in report.concerns else ""


def _on_trust(report: CheckReport) -> str:
    short, whole = report.falls_short, report.table.iloc[0]
    share = f"{report.coverage:.1%}"
    if "limits" in whole:
        share = f"at most {whole['coverage_most']:.1%}" if short[0] else f"an inferred {share}"
    held = f"they held {share} of the held-out points, for {100 * report.confidence:g}% asked"
    if short[0]:
        return f"Do not trust these sets: {held}, which is fewer than chance explains."
    if reason := objection(report):
        return f"Do not trust these sets: {held}, but {reason}."
    if report.unbounded:
        notes = report.points.loc[np.isinf(report.points["width"]), "note"]
        return (
            f"These sets are valid, but some say little: {held}, and "
            f"{100 * report.unbounded:.3g}% of them are unbounded. "
            f"Their commonest note: {notes.mode().iloc[0].rstrip('.')}."
        )
    if short.any():
        return f"Trust these sets on average, but not everywhere: {held}, {_shortfalls(report)}"
    if report.lack_of_fit.found:
        return f"These sets are valid on average, but the model does not fit: {held}."
    text = f"Trust these sets: {held}, and no subset falls short by more than chance explains"
    if (report.table["status"] == "low").any():
        text += f" (among {len(short) - 1} subsets, a mark of 'low' can be chance)"
    if (n := size_of(report.points)) < _FEW_POINTS:
        noun = "points" if report.data.object_id is None else "objects"
        text += f". With {n} {noun}, though, only a large shortfall would show"
    return f"{text}."


def _shortfalls(report: CheckReport) -> str:
    column = "coverage_most" if "limits" in report.table else "coverage"
    worst = report.table[report.falls_short].sort_values(column)
    bound = "at most " if "limits" in worst else "only "
    places = [f"{row[column]:.1%} for {row['subset']}" for _, row in worst.iterrows()]
    if len(places) > _SUBSETS_NAMED:
        places[_SUBSETS_NAMED:] = [f"too few in {len(places) - _SUBSETS_NAMED} more"]
    cures = dict.fromkeys(_cure(report, kind) for kind in worst["kind"])
    return f"but {bound}{', '.join(places)}. {' '.join(cures)}"


def _cure(report: CheckReport, kind: str) -> str:
    """What would guarantee the coverage of a subset of this kind."""
    by_group = spell(by_region=True)
    # With groups, plain by_region ranks within them and not within regions.
    by_region = by_group if report.data.group is None else spell(by_region="both")
    if kind == "range" and report.model.learned:
        return f"Groups by x, with {by_group}, would guarantee each group's coverage."
    return {
        "region": f"{by_region} guarantees the coverage of each region.",
        "group": f"{by_group} guarantees the coverage of each group.",
        "level": f"Its levels as groups, with {by_group}, would guarantee the coverage of each.",
        "range": f"Knots there, with {by_region}, would guarantee the coverage between them.",
        "error bar": f"Groups by size of error bar, with {by_group}, would guarantee each group's.",
    }[kind]


def _on_copies(report: CheckReport) -> str:
    if not report.copies:
        return ""
    return (
        f"{report.copies:,} of the {len(report.data):,} rows are exact copies of others. A row "
        "whose copy is in the training folds is easier to predict than a new object, so new "
        "objects will be covered less often. Keep one row for each object, or name the objects "
        f"with {either('object_id=', '--object COL')}."
    )


def _on_objects(report: CheckReport) -> str:
    if "object" not in report.points:
        return ""
    return (
        f"The {len(report.data):,} rows measure {report.points['object'].nunique():,} objects. "
        "Each object was held out whole and counts once, so the figures are for a new object."
    )


def _on_limits(report: CheckReport) -> str:
    whole, points = report.table.iloc[0], report.points
    if "limits" not in whole:
        return ""
    missed = points.assign(missed=points["surely_missed"] & (points["limit"] == 0))
    return (
        f"Observed: {mean_of(missed, 'missed'):.1%} of the rows were detections outside their "
        f"sets, where {100 * (1 - report.confidence):.3g}% is allowed. {whole['limits']:,} of the "
        f"{whole['n']:,} rows are limits, so the table alone puts the coverage between "
        f"{whole['coverage_least']:.1%} and {whole['coverage_most']:.1%}. Inferred: "
        f"{report.coverage:.1%}, if what the limits hide follows the fit's normal tail, which no "
        "check can test. The verdict rests on what was observed."
    )


def _on_weights(report: CheckReport) -> str:
    whole = report.table.iloc[0]
    if "weight" not in report.points:
        return ""
    return (
        "Every figure is weighted, so that it stands for the targets if the weights are right. "
        f"The {whole['n']:,} rows are worth {size_of(report.points):,} equal ones."
    )


def _on_fit(report: CheckReport) -> str:
    test = report.lack_of_fit
    if not test.found:
        return ""
    first, *others = (report.variables[j].name for j in test.covariates)
    if others:
        pattern = f"the effect of {others[0]} changes with {first}"
        product = f"products=[cpme.Product({test.covariates[1]}, by={test.covariates[0]})]"
        cure = either(product, f"--product {others[0]},{first}")
    else:
        pattern = f"the residuals bend with {first}"
        cure = _richer_basis(report, test.covariates[0])
    if report.model.learned:
        pattern = pattern.replace("bend", "change")
        cure = either("a Model with ", "a model of your own, with ") + cure
    chance = "p < 1e-6" if test.p_value < 1e-6 else f"p = {test.p_value:.1g}"
    return (
        f"The mean shows a lack of fit: {pattern}, which explains {test.share:.0%} of their "
        f"variance ({chance}, tested at the {LEVEL:.0%} level). The sets are off centre in places, "
        f"and wider than they need be. Try {cure}."
    )


def _richer_basis(report: CheckReport, j: int) -> str:
    x, variable = report.data.covariates[:, j], report.variables[j]
    basis = plain(bases_for(report.model.outline(report.data), report.data.covariates.shape[1])[j])
    learned = either('cpme.Spline(knots="auto")', spell(knots="auto"))
    cure = learned
    if isinstance(basis.knots, str):
        cure = f"a higher {spell('degree')}, or knots of your own"
    elif isinstance(basis, Basis):
        cure = f"more features in the basis, or {learned}"
    elif isinstance(basis, Bernstein | Legendre):
        cure = f"a higher {spell('degree')}, or a spline with {learned}"
    if not variable.log and np.nanmin(x) > 0 and np.nanmax(x) > 10 * np.nanmedian(x):
        cure += f", or the logarithm of {variable.name}"
    return cure


def _on_width(report: CheckReport) -> str:
    ratio, baseline = report.score_ratio, report.table["baseline_interval_score"].iloc[0]
    rounding = 1e-12 * report.points["y"].abs().max()  # all that a perfect fit leaves
    if not np.isfinite(ratio) or not rounding < baseline < np.inf:
        return ""
    error = report.score_ratio_error
    text = f"Their interval score is {ratio:.2f} +/- {error:.2f} times that of "
    text += f"{'fitting a line and ' if report.model.learned else ''}ignoring the errors"
    if "limits" in report.table:
        return f"{text} and taking limits for detections. That too is inferred, by their own fit."
    if abs(ratio - 1) <= max(_ABOUT_EQUAL, 2 * error):
        return f"{text}: no clear difference."
    if ratio < 1:
        return f"{text}: better."
    if report.lack_of_fit.found:
        return f"{text}: worse. Mend the mean first."
    simpler = "that line" if report.model.learned else "fewer knots"
    return f"{text}: worse. Check the error bars and their units, or try {simpler}."


def _on_choice(report: CheckReport) -> str:
    if all(type(model) is type(report.model) for model in report.chosen):
        return ""
    kinds = Counter(kind_of(model, report.data) for model in report.chosen).most_common()
    choices = " and ".join(f"{kind} in {times}" for kind, times in kinds)
    return f"It chose {choices} of the {len(report.chosen)} folds."


def _on_pieces(report: CheckReport) -> str:
    if "pieces" not in report.points or report.points["pieces"].max() < 2:
        return ""
    whole, parted = report.table.iloc[0], report.points.assign(parted=report.points["pieces"] > 1)
    return (
        f"{mean_of(parted, 'parted'):.0%} of the sets are in several pieces. Their mean total "
        f"length is {whole['length']:.3g}, and their outer ends, by which the interval score goes, "
        f"are {whole['width']:.3g} apart."
    )


def _on_rival(report: CheckReport) -> str:
    if (rival := report.rival) is None:
        return ""
    return (
        f"{either('cpme.Auto()', '--model auto')} would do clearly better: with "
        f"{kind_of(rival.model, report.data)}, its interval score is {rival.ratio:.2f} +/- "
        f"{rival.error:.2f} times this model's."
    )


def _on_scope(report: CheckReport) -> str:
    drawn = "drawn as the weights say" if "weight" in report.points else "drawn like these"
    return (
        f"This holds for the observed y of new points {drawn}, error bars included. "
        "Cross-validation cannot tell whether yours are."
    )
