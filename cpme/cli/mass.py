"""`cpme mass`: a planet's mass, with its interval, from its radius."""

from pathlib import Path
from typing import Annotated

import typer

from cpme.cli import options, planets
from cpme.cli.messages import progress_bar
from cpme.cli.options import MODEL, parse_numbers
from cpme.cli.planets import CATALOGUE, COLUMNS, PLANET, CatalogFlags, Outputs, Planet, option
from cpme.cli.records import with_flags


@with_flags
def mass(
    *,
    table: Annotated[
        Path | None,
        typer.Argument(
            metavar="TABLE",
            help="Candidates: a PS, TOI or KOI table, or any table with a radius column.",
        ),
    ] = None,
    radius: Annotated[str | None, option("R", "Its radius.", PLANET)] = None,
    radius_err: Annotated[
        str | None, option("E[,E]", "The error of the radius; two for unequal errors.", PLANET)
    ] = None,
    name: planets.Name = None,
    insolation: planets.Insolation = None,
    siblings: planets.Siblings = None,
    period: Annotated[str | None, option("DAYS", "Its orbital period, for K.", PLANET)] = None,
    eccentricity: Annotated[str | None, option("E", "Of its orbit, for K.", PLANET)] = None,
    star_mass: Annotated[str | None, option("SUNS", "Its star's mass, for K.", PLANET)] = None,
    star_mass_err: Annotated[
        str | None, option("SUNS", "The error of that, for the draws of K.", PLANET)
    ] = None,
    star_teff: planets.StarTeff = None,
    star_radius: planets.StarRadius = None,
    radius_col: Annotated[str | None, option("COL", "Radii.", COLUMNS)] = None,
    radius_err_col: Annotated[str | None, option("COL[,COL]", "Their errors.", COLUMNS)] = None,
    name_col: planets.NameColumn = None,
    host_col: planets.HostColumn = None,
    insolation_col: planets.InsolationColumn = None,
    siblings_col: planets.SiblingsColumn = None,
    period_col: planets.PeriodColumn = None,
    eccentricity_col: Annotated[str | None, option("COL", "Eccentricities.", COLUMNS)] = None,
    star_mass_col: Annotated[str | None, option("COL", "Stellar masses in Suns.", COLUMNS)] = None,
    star_mass_err_col: Annotated[str | None, option("COL", "Their errors.", COLUMNS)] = None,
    radius_units: planets.TableUnits = None,
    training: CatalogFlags,
    non_detections: Annotated[
        bool,
        option(None, "Also train on upper limits and weak masses.", CATALOGUE, "--non-detections"),
    ] = False,
    radius_only: Annotated[
        bool, option(None, "Use neither insolation nor siblings.", MODEL, "--radius-only")
    ] = False,
    knots: Annotated[
        str, option("A,B", "Where the power law breaks, in Earth radii; or none.", MODEL)
    ] = "1.5,3.84,8,13",
    confidence: options.ConfidenceOption = 0.95,
    tails: planets.Tails = "equal",
    by_region: planets.ByRegion = False,
    units: Annotated[
        Planet, option("U", "earth or jupiter, for --radius and the results.", None)
    ] = Planet.earth,
    outputs: Outputs,
    which: planets.WhichTable = None,
    where_new: planets.WhereNew = None,
    device: options.DeviceOption = None,
) -> None:
    """Predict planets' masses, and radial-velocity semi-amplitudes K, from their radii.

    Example: cpme mass --radius 2.1 --radius-err 0.1 --period 10 --star-mass 0.9
    """
    values = {"radius": radius, "radius_err": radius_err, "name": name, "insolation": insolation}
    values |= {"period": period, "eccentricity": eccentricity, "star_mass": star_mass}
    values |= {"star_mass_err": star_mass_err, "star_teff": star_teff, "star_radius": star_radius}
    columns = {"radius": radius_col, "radius_err": radius_err_col, "name": name_col}
    columns |= {"host": host_col, "insolation": insolation_col, "siblings": siblings_col}
    columns |= {"period": period_col, "eccentricity": eccentricity_col}
    columns |= {"star_mass": star_mass_col, "star_mass_err": star_mass_err_col}
    for_table = any([*columns.values(), radius_units, which, where_new])
    planets.check_mode("radius", table, values, for_table)
    outputs.check([table, training.catalog])
    breaks = parse_numbers(knots, "--knots")

    from cpme.exoplanets import predict_masses, read_targets

    if table is None:
        targets = planets.one_planet("radius", values, units)
    else:
        reading = {"units": radius_units, "default_units": units, "where": where_new or ()}
        targets = planets.from_table(
            read_targets, table, which, training.missing, **columns, **reading
        )
    weighed = training.load(outputs, targets, non_detections)
    with progress_bar("Predicting") as progress:
        result = predict_masses(
            targets,
            siblings=siblings,
            catalog=weighed,
            radius_only=radius_only,
            confidence=confidence,
            units=units,
            knots=breaks,
            tails=tails,
            by_region=by_region,
            device=device,
            progress=progress,
        )
    outputs.write(result)
