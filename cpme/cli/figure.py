"""The plot of `cpme predict`."""

from types import SimpleNamespace

import numpy as np
from matplotlib.axes import Axes

import cpme
from cpme.cli.flags import Flags
from cpme.cli.messages import progress_bar
from cpme.cli.options import Method, Score
from cpme.cli.results import Results
from cpme.cli.training import Training
from cpme.plots import plot_data, plot_prediction, plot_sets
from cpme.plots.canvas import GREEN, ORANGE, VERMILION, new_figure
from cpme.variables import Variable

_MOST_BARS = 40


def draw(training: Training, results: Results, flags: Flags) -> Axes:
    """Draw y against x, or with several covariates against its estimate."""
    _, ax = new_figure()
    data, model = training.data, training.model
    *covariates, response = variables = training.layout.variables
    banded = len(covariates) == 1 and data.group is None
    at = results.rows.x[:, 0]
    if banded:
        refits = flags.method == Method.refit or (flags.score == Score.paper and not flags.method)
        with progress_bar("Finding the band") as progress:
            plot_prediction(
                model,
                data,
                flags.confidence,
                ax=ax,
                variables=variables,
                with_y_err=bool(results.with_bar.any()) or flags.score == Score.paper,
                n_grid=24 if refits else 120,
                progress=progress,
                **flags.options(),
            )
    elif len(covariates) == 1:
        plot_data(data, ax=ax, label="training data", variables=variables)
    else:
        across = Variable(f"estimate of {response.name}", response.log)
        fitted = cpme.fit(results.batches[0][1].model if results.batches else model, data)
        against = cpme.Data(fitted.mean(data.x), data.y, y_err=data.y_err)
        plot_data(against, ax=ax, label="training data", variables=[across, response])
        at = response.restore(results.gather(lambda sets, _: sets.estimate))

    covered = results.covered()
    size = 4 if len(at) <= _MOST_BARS else 2.5
    for outcome, marker, color, label in (
        (1, "D", GREEN, "new, inside its set"),
        (0, "x", VERMILION, "new, outside its set"),
    ):
        if (which := covered == outcome).any():
            ms = size if outcome else size + 2.5
            ax.plot(at[which], results.rows.y[which], marker, c=color, ms=ms, zorder=6, label=label)

    if results.batches:
        positions = np.concatenate([rows for rows, _ in results.batches])
        sets = [found.transform(response.restore) for _, found in results.batches]
        estimate = np.concatenate([found.estimate for found in sets])
        if len(positions) <= _MOST_BARS or not banded:
            pieces = [piece for found in sets for piece in found.pieces]
            label = f"new rows' {100 * flags.confidence:g}% sets"
            together = SimpleNamespace(estimate=estimate, pieces=pieces)
            plot_sets(at[positions], together, ax=ax, color=ORANGE, label=label)
        elif (unknown := np.isnan(covered[positions])).any():
            where = at[positions][unknown], estimate[unknown]
            ax.plot(*where, "o", color=ORANGE, ms=size, zorder=5, label="new rows' estimates")
    ax.figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return ax
