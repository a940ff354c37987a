"""`cpme demo`."""

from pathlib import Path

from cpme.cli.messages import progress_bar, say
from cpme.cli.options import ConfidenceOption, PlotOption, SeedOption
from cpme.cli.output import check_outputs, write_table

_TRAINING_POINTS, _NEW_POINTS = 200, 1000


def demo(
    plot: PlotOption = Path("cpme-demo.png"),
    confidence: ConfidenceOption = 0.9,
    seed: SeedOption = 0,
) -> None:
    """Simulate data, predict, and save a plot. Needs no file and no network."""
    check_outputs(plot=plot)

    import numpy as np
    import pandas as pd

    import cpme
    from cpme.baselines import ignore_errors
    from cpme.checking.measures import interval_score
    from cpme.plots import plot_prediction, save
    from cpme.plots.canvas import new_figure
    from cpme.studies import Simulator

    simulator, rng = Simulator(), np.random.default_rng(seed)
    train, new = simulator(rng, _TRAINING_POINTS).data, simulator(rng, _NEW_POINTS).data
    assert new.y is not None
    model = cpme.Model(cpme.Spline(simulator.knots))
    say(
        f"Simulated {len(train)} points from a broken line, with error bars on x and y, and "
        f"{len(new):,} more\nto predict at {100 * confidence:g}% confidence."
    )
    with progress_bar("Predicting") as progress:
        sets = cpme.predict(model, train, new, confidence, progress=progress)
        _, ax = new_figure()
        plot_prediction(model, train, confidence, ax=ax)

    rows = []
    plain = ignore_errors(model, train, new, confidence)
    for name, found in (("cpme", sets), ("conformal, errors ignored", plain)):
        ends = found.lower, found.upper
        rows.append(
            {
                "method": name,
                "coverage": found.contains(new.y).mean(),
                "width": found.width.mean(),
                "interval_score": interval_score(*ends, new.y, confidence, "symmetric").mean(),
            }
        )
    write_table(pd.DataFrame(rows).round(3), None)
    say("Coverage varies by a few hundredths from sample to sample; a smaller score is better.")

    grid = np.linspace(train.x.min(), train.x.max(), 400)
    ax.plot(grid, simulator.mean(grid), "--", color="black", linewidth=1, label="true relation")
    ax.legend(frameon=False)
    assert plot is not None
    save(ax, plot)
    say(f"Wrote {plot}")
