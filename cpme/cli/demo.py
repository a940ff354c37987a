"""`cpme demo`."""

from pathlib import Path

from cpme.cli.messages import progress_bar, say
from cpme.cli.options import ConfidenceOption, PlotOption, SeedOption
from cpme.cli.output import check_outputs, write_table

# Coverage is promised on average over training samples, so the demo draws several.
_SAMPLES, _TRAINING_POINTS, _NEW_POINTS = 10, 200, 100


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
    from cpme.conformal.quality import interval_score
    from cpme.plots import plot_prediction, save
    from cpme.plots._canvas import new_figure
    from cpme.studies import Simulator

    simulator, rng = Simulator(), np.random.default_rng(seed)
    model = cpme.Model(cpme.Spline(simulator.knots))
    say(
        f"Simulating {_SAMPLES} samples of {_TRAINING_POINTS} points from a broken line, with "
        f"error bars on x and y,\nand predicting {_NEW_POINTS} new points from each at "
        f"{100 * confidence:g}% confidence."
    )
    rows = []
    with progress_bar("Predicting") as progress:
        for done in range(1, _SAMPLES + 1):
            train, new = simulator(rng, _TRAINING_POINTS).data, simulator(rng, _NEW_POINTS).data
            assert new.y is not None
            for name, found in (
                ("cpme", cpme.predict(model, train, new, confidence)),
                ("conformal, errors ignored", ignore_errors(model, train, new, confidence)),
            ):
                score = interval_score(found.lower, found.upper, new.y, confidence, "symmetric")
                rows.append((name, found.contains(new.y).mean(), found.width.mean(), score.mean()))
            progress(done, _SAMPLES)
    table = pd.DataFrame(rows, columns=["method", "coverage", "width", "interval_score"])
    write_table(table.groupby("method", sort=False, as_index=False).mean().round(3), None)
    say("Coverage varies a little from seed to seed. A smaller interval score is better.")

    ax = plot_prediction(model, train, confidence, ax=new_figure()[1], n_grid=96)
    ax.legend(loc="upper left", framealpha=1, edgecolor="none")
    assert plot is not None
    save(ax, plot)
    say(f"Wrote {plot}, which shows the last sample.")
