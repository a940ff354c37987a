"""`cpme check`."""

import shutil
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cpme.cli.flags import Flags
from cpme.cli.messages import count, progress_bar, say
from cpme.cli.output import check_folder, write_table
from cpme.cli.records import with_flags

if TYPE_CHECKING:
    import numpy as np

    from cpme.checking import CheckReport

_TABLES = ("coverage.csv", "points.csv", "calibration.csv")
_PLOTS = ("coverage.png", "calibration.png", "residuals.png")
_VERDICT = "verdict.txt"


@with_flags
def check(
    train: Annotated[Path, typer.Argument(metavar="TRAIN", help="Table of points with x and y.")],
    flags: Flags,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="Also save tables and plots here."),
    ] = None,
    folds: Annotated[int, typer.Option(metavar="K", min=2, help="Number of folds.")] = 10,
    repeats: Annotated[
        int, typer.Option(metavar="R", min=1, help="Average over this many shuffles.")
    ] = 1,
) -> None:
    """Tell by cross-validation whether to trust the sets on your data.

    Gives coverage by region and by size of error bar, beside that of ignoring the errors.
    """
    if output is not None:
        check_folder(output, [*_TABLES, *_PLOTS, _VERDICT], [train, *filter(None, [flags.join])])

    from cpme import checking
    from cpme.checking._report import KEY
    from cpme.cli.training import load_training
    from cpme.tables._to_data.limits import NON_DETECTION

    training = load_training(train, flags)
    with progress_bar("Cross-validating") as progress:
        report = checking.check(
            training.model,
            training.data,
            flags.confidence,
            folds=folds,
            repeats=repeats,
            variables=training.data.variables,
            progress=progress,
            **flags.keywords(),
        )

    units = " Widths and scores are in dex." if report.variables[-1].log else ""
    verdict = report.verdict
    if dropped := sum(NON_DETECTION in reason for reason in training.data.left_out["reason"]):
        verdict = (
            f"Do not trust these sets: they leave out {count(dropped, 'non-detection')}, and so "
            "lie too high. Give the limits with --upper-limit.\n"
        ) + verdict.partition("\n")[2]
    paragraphs = verdict.splitlines()
    if sys.stdout.isatty():
        write_table(report.summary(), None)
        paragraphs.insert(0, KEY + units)
    else:
        write_table(report.table, None)
    columns = min(shutil.get_terminal_size().columns, 100)
    for text in paragraphs:
        wrapped = textwrap.fill(text, columns, break_on_hyphens=False)
        say(f"\n{wrapped}" if sys.stderr.isatty() else text)
    if output is not None:
        _save(report, verdict, training.data.rows, output)
        say(f"Wrote the tables, the plots and the verdict to {output}")


def _save(report: "CheckReport", verdict: str, rows: "np.ndarray", folder: Path) -> None:
    from cpme import plots
    from cpme._util.files import atomic_path
    from cpme.plots._canvas import new_figure
    from cpme.tables import write_csv

    folder.mkdir(parents=True, exist_ok=True)
    points = report.points.drop(columns="point")
    points.insert(0, "row", rows[report.points["point"]])
    ends = ["estimate", "lower", "upper"]
    for name in ["y", *ends, *(f"baseline_{end}" for end in ends)]:
        points[name] = report.variables[-1].restore(points[name])
    for name, table in zip(_TABLES, (report.table, points, report.calibration), strict=True):
        write_csv(table, folder / name)
    with atomic_path(folder / _VERDICT) as scratch:
        scratch.write_text(verdict + "\n", encoding="utf-8")

    drawers = plots.plot_coverage, plots.plot_calibration, plots.plot_residuals
    sizes = (7.5, min(1.6 + 0.28 * len(report.table), 60)), (5.2, 5.0), (7.5, 4.5)
    for name, drawer, size in zip(_PLOTS, drawers, sizes, strict=True):
        plots.save(drawer(report, ax=new_figure(size=size)[1]), folder / name)
