"""`cpme mass`: a planet's mass, with its interval, from its radius."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from cpme.cli.messages import progress_bar, say
from cpme.cli.options import (
    MODEL,
    SETS,
    TABLES,
    ConfidenceOption,
    DeviceOption,
    MissingOption,
    OutputOption,
    PlotOption,
    Tails,
    TailsOption,
    WhereOption,
    parse_numbers,
)
from cpme.cli.output import check_outputs, write_table
from cpme.errors import InputError

_PLANET, _COLUMNS, _CATALOGUE = "One planet", "Columns of TABLE", "Training catalogue"


class Units(StrEnum):
    earth = "earth"
    jupiter = "jupiter"


def _option(metavar: str | None, text: str, panel: str | None, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


def mass(
    table: Annotated[
        Path | None,
        typer.Argument(
            metavar="TABLE",
            help="Candidates: a PS, TOI or KOI table, or any table with a radius column.",
        ),
    ] = None,
    radius: Annotated[str | None, _option("R", "Its radius.", _PLANET)] = None,
    radius_err: Annotated[
        str | None, _option("E[,E]", "The error of the radius; two for unequal errors.", _PLANET)
    ] = None,
    name: Annotated[
        str | None, _option("TEXT", "Its name, to leave it out of the catalogue.", _PLANET)
    ] = None,
    period: Annotated[str | None, _option("DAYS", "Its orbital period, for K.", _PLANET)] = None,
    star_mass: Annotated[str | None, _option("SUNS", "Its star's mass, for K.", _PLANET)] = None,
    radius_col: Annotated[str | None, _option("COL", "Radii.", _COLUMNS)] = None,
    radius_err_col: Annotated[str | None, _option("COL[,COL]", "Their errors.", _COLUMNS)] = None,
    name_col: Annotated[str | None, _option("COL", "Names.", _COLUMNS)] = None,
    period_col: Annotated[str | None, _option("COL", "Periods in days.", _COLUMNS)] = None,
    star_mass_col: Annotated[
        str | None, _option("COL", "Stellar masses in Suns.", _COLUMNS)
    ] = None,
    radius_units: Annotated[
        Units | None,
        _option("U", "earth or jupiter. Default: as TABLE says, or else --units.", _COLUMNS),
    ] = None,
    catalog: Annotated[
        Path | None,
        _option("FILE", "PS, PSCompPars or exoplanet.eu. Default: download PS once.", _CATALOGUE),
    ] = None,
    refresh: Annotated[bool, _option(None, "Download it again.", _CATALOGUE, "--refresh")] = False,
    max_mass: Annotated[float, _option("M", "Mass cut, in Jupiter masses.", _CATALOGUE)] = 13.0,
    min_mass_snr: Annotated[float, _option("N", "Least mass/error.", _CATALOGUE)] = 3.0,
    min_radius_snr: Annotated[float, _option("N", "Least radius/error.", _CATALOGUE)] = 3.0,
    any_solution: Annotated[
        bool,
        _option(
            None, "Take the most precise solution, not the default.", _CATALOGUE, "--any-solution"
        ),
    ] = False,
    keep_controversial: Annotated[
        bool, _option(None, "Keep disputed planets.", _CATALOGUE, "--keep-controversial")
    ] = False,
    rejected: Annotated[
        Path | None, _option("FILE", "Write the rows that the cuts removed here.", _CATALOGUE)
    ] = None,
    knots: Annotated[
        str, _option("A,B", "Where the power law breaks, in Earth radii; or none.", MODEL)
    ] = "1.5,3.84,8,13",
    confidence: ConfidenceOption = 0.95,
    tails: TailsOption = Tails.equal,
    by_region: Annotated[
        bool, _option(None, "Guarantee coverage between each pair of knots.", SETS, "--by-region")
    ] = False,
    units: Annotated[
        Units, _option("U", "earth or jupiter, for --radius and the results.", None)
    ] = Units.earth,
    output: OutputOption = None,
    plot: PlotOption = None,
    missing: MissingOption = None,
    where: WhereOption = None,
    where_new: Annotated[
        list[str] | None,
        _option("TEST", "Predict only rows of TABLE that pass a test. May be repeated.", TABLES),
    ] = None,
    device: DeviceOption = None,
) -> None:
    """Predict planets' masses, and radial-velocity semi-amplitudes K, from their radii.

    Example: cpme mass --radius 2.1 --radius-err 0.1 --period 10 --star-mass 0.9
    """
    values = {"radius": radius, "radius-err": radius_err, "name": name}
    values |= {"period": period, "star-mass": star_mass}
    columns = [radius_col, radius_err_col, name_col, period_col, star_mass_col]
    _check_mode(table, values, any([*columns, radius_units, where_new]))
    check_outputs(table=output, plot=plot, inputs=[table, catalog])
    check_outputs(table=rejected, inputs=[table, catalog])
    if rejected and rejected.resolve() in [path.resolve() for path in (output, plot) if path]:
        raise InputError(f"Two outputs are both called {rejected}. Give each its own file.")
    breaks = parse_numbers(knots, "--knots")

    from cpme.exoplanets import load_catalog, predict_masses, read_targets
    from cpme.exoplanets.physics import units_named
    from cpme.exoplanets.targets import make_targets
    from cpme.tables import read_table, write_csv

    if table is None:
        targets = make_targets(
            _positive(radius, "--radius"),
            _error(radius_err),
            name,
            _positive(period, "--period"),
            _positive(star_mass, "--star-mass"),
            units_named(units),
        )
    else:
        rows = read_table(table, missing=missing or (), where=where_new or ())
        two = radius_err_col and "," in radius_err_col and not rows.has(radius_err_col)
        targets = read_targets(
            rows,
            radius=radius_col,
            radius_err=str(radius_err_col).split(",") if two else radius_err_col,
            name=name_col,
            period=period_col,
            star_mass=star_mass_col,
            units=radius_units,
            default_units=units,
        )
        say(f"Targets: {targets.description}")
    if catalog is None:
        from cpme.exoplanets.cache import cache_path

        if refresh or not cache_path().exists():
            say("Downloading the NASA Exoplanet Archive's PS table; this may take a minute.")
    weighed = load_catalog(
        catalog,
        max_mass=max_mass,
        min_mass_snr=min_mass_snr,
        min_radius_snr=min_radius_snr,
        default_only=not any_solution,
        keep_controversial=keep_controversial,
        missing=missing or (),
        where=where or (),
        refresh=refresh,
    )
    say(weighed.summary())
    if rejected is not None:
        write_csv(weighed.rejected, rejected)

    with progress_bar("Predicting") as progress:
        result = predict_masses(
            targets,
            catalog=weighed,
            confidence=confidence,
            units=units,
            knots=breaks,
            tails=tails.value,
            by_region=by_region,
            device=device,
            progress=progress,
        )
    say(result.summary())
    frame = result.to_frame()
    write_table(frame, output, show=[column for column in frame if column != "units"])
    if plot is not None:
        from cpme.plots.canvas import new_figure, save

        save(result.plot(new_figure()[1]), plot)
        say(f"Saved the plot as {plot}")


def _check_mode(table: Path | None, values: dict[str, str | None], names_columns: bool) -> None:
    """Insist on either a table or one planet, so that no flag is silently ignored."""
    given = [flag for flag, value in values.items() if value is not None]
    if table is not None and given:
        raise InputError(
            f"--{given[0]} describes one planet and cannot go with TABLE. "
            f"To name a column of {table}, use --{given[0]}-col."
        )
    if table is None and "radius" not in given:
        raise InputError(
            "Give a table of candidates, or one planet: cpme mass --radius 2.1 --radius-err 0.1"
        )
    if table is None and names_columns:
        raise InputError("The -col flags, --radius-units and --where-new need a TABLE.")


def _positive(text: str | None, flag: str) -> Any:
    if text is None:
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"{flag} takes one positive number, such as 2.1; got '{text}'.")
    return value


def _error(text: str | None) -> tuple[float, float] | None:
    errors = () if text is None else parse_numbers(text, "--radius-err")
    if len(errors) > 2 or (len(errors) == 2 and errors[0] == 0 and "." not in str(text)):
        raise InputError(  # 0,1 is more likely a decimal comma than errors of 0 and 1
            f"--radius-err takes one error or two, with decimal points (0.1,0.2); got '{text}'."
        )
    return (errors[0], errors[-1]) if errors else None
