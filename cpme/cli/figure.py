"""The plot of `cpme predict`."""

import numpy as np
from matplotlib.axes import Axes

import cpme
from cpme.cli.flags import Flags
from cpme.cli.messages import progress_bar
from cpme.cli.results import TableSets
from cpme.cli.summary import NO_GUARANTEE
from cpme.cli.training import TrainingSet
from cpme.conformal.methods import chosen
from cpme.plots import plot_data, plot_prediction, plot_sets
from cpme.plots._canvas import GREEN, ORANGE, VERMILION, new_figure
from cpme.variables import Variable

_MOST_BARS = 40


def draw(training: TrainingSet, results: TableSets, flags: Flags) -> Axes:
    """Draw y against x, or with several covariates or a categorical one against its estimate."""
    _, ax = new_figure()
    data, sets = training.data, results.sets
    *covariates, response = variables = training.data.variables
    along_x = len(covariates) == 1 and data.levels[0] is None
    banded = along_x and data.group is None and data.weight is None
    at = covariates[0].restore(results.new.covariates[:, 0])
    if banded:
        _draw_band(ax, training, results, flags)
    elif along_x:
        plot_data(data, ax=ax, label="training data", variables=variables)
    else:
        across = Variable(f"estimate of {response.name}", response.log)
        model = training.model if sets is None or sets.model.learned else sets.model
        fitted = cpme.fit(model, data)
        against = cpme.Data(fitted.mean(data.headed_x), data.y, y_err=data.y_err, limit=data.limit)
        plot_data(against, ax=ax, label="training data", variables=[across, response])
        at = at if sets is None else response.restore(sets.estimate)
    if sets is not None:
        _draw_new(ax, at, results, flags, banded)
    if flags.options.target == "true":
        ax.set_title(f"Each set for the true y {NO_GUARANTEE}.", fontsize="small")
    ax.figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return ax


def _draw_band(ax: Axes, training: TrainingSet, results: TableSets, flags: Flags) -> None:
    """The band of a point that has the kinds of error bar that the new rows have."""
    new, method = results.new, chosen(training.model, flags.options.method)
    with_x_err, with_y_err = (
        results.sets is None or (bars is not None and bool(np.isfinite(bars).any()))
        for bars in (new.x_err, new.y_err)
    )
    with progress_bar("Finding the band") as progress:
        plot_prediction(
            training.model,
            training.data,
            flags.confidence,
            ax=ax,
            variables=training.data.variables,
            with_x_err=with_x_err,
            with_y_err=with_y_err,
            n_grid=24 if method.rounds_of_refits(2) > 1 else 120,
            progress=progress,
            **flags.keywords(),
        )


def _draw_new(ax: Axes, at: np.ndarray, results: TableSets, flags: Flags, banded: bool) -> None:
    assert results.sets is not None
    response = results.new.variables[-1]
    y, limit = response.restore(results.y), results.limit
    covered, size = results.covered(), 4 if len(at) <= _MOST_BARS else 2.5
    kinds = [
        (covered == 1, "D", GREEN, size, "new, inside its set"),
        (covered == 0, "x", VERMILION, size + 2.5, "new, outside its set"),
    ]
    if flags.options.target == "true":  # an observed y outside such a set is no miss
        kinds = [(~np.isnan(covered), "D", GREEN, size, "new, as observed")]
    kinds += [
        (limit > 0, r"$\downarrow$", "black", 2.5 * size, "new, an upper limit"),
        (limit < 0, r"$\uparrow$", "black", 2.5 * size, "new, a lower limit"),
    ]
    for which, marker, color, points, label in kinds:
        if which.any():
            ax.plot(
                at[which], y[which], marker=marker, c=color, ms=points, ls="", zorder=6, label=label
            )

    sets = results.sets.transform(response.restore)
    if len(at) <= _MOST_BARS or not banded:
        plot_sets(
            at, sets, ax=ax, color=ORANGE, label=f"new rows' {100 * flags.confidence:g}% sets"
        )
    elif (unknown := np.isnan(y)).any():
        where = at[unknown], sets.estimate[unknown]
        ax.plot(*where, "o", color=ORANGE, ms=size, zorder=5, label="new rows' estimates")
