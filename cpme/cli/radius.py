"""`cpme radius`: a planet's radius, with its interval, from its mass."""

from pathlib import Path
from typing import Annotated

import typer

from cpme.cli import options, planets
from cpme.cli.messages import progress_bar
from cpme.cli.options import MODEL, parse_numbers
from cpme.cli.planets import COLUMNS, PLANET, CatalogFlags, Outputs, Planet, option
from cpme.cli.records import with_flags


@with_flags
def radius(
    *,
    table: Annotated[
        Path | None,
        typer.Argument(
            metavar="TABLE",
            help="Planets: a PS or exoplanet.eu table, or any table with a mass column.",
        ),
    ] = None,
    mass: Annotated[str | None, option("M", "Its mass.", PLANET)] = None,
    mass_err: Annotated[
        str | None, option("E[,E]", "The error of the mass; two for unequal errors.", PLANET)
    ] = None,
    minimum_mass: Annotated[
        bool, option(None, "The mass is M sin i.", PLANET, "--minimum-mass")
    ] = False,
    name: planets.Name = None,
    insolation: planets.Insolation = None,
    siblings: planets.Siblings = None,
    period: Annotated[str | None, option("DAYS", "Its orbital period.", PLANET)] = None,
    star_mass: Annotated[
        str | None, option("SUNS", "Its star's mass, for the insolation.", PLANET)
    ] = None,
    star_teff: planets.StarTeff = None,
    star_radius: planets.StarRadius = None,
    mass_col: Annotated[str | None, option("COL", "Masses.", COLUMNS)] = None,
    mass_err_col: Annotated[str | None, option("COL[,COL]", "Their errors.", COLUMNS)] = None,
    name_col: planets.NameColumn = None,
    host_col: planets.HostColumn = None,
    insolation_col: planets.InsolationColumn = None,
    siblings_col: planets.SiblingsColumn = None,
    period_col: planets.PeriodColumn = None,
    mass_units: planets.TableUnits = None,
    training: CatalogFlags,
    mass_only: Annotated[
        bool, option(None, "Use neither insolation, period nor siblings.", MODEL, "--mass-only")
    ] = False,
    power_law: Annotated[
        bool, option(None, "Use the power law, and never a mixture.", MODEL, "--power-law")
    ] = False,
    knots: Annotated[
        str, option("A,B", "Where the power law breaks, in Earth masses; or none.", MODEL)
    ] = "4.4,20,127,600",
    confidence: options.ConfidenceOption = 0.95,
    tails: planets.Tails = "equal",
    by_region: planets.ByRegion = False,
    units: Annotated[
        Planet, option("U", "earth or jupiter, for --mass and the results.", None)
    ] = Planet.earth,
    outputs: Outputs,
    which: planets.WhichTable = None,
    where_new: planets.WhereNew = None,
    device: options.DeviceOption = None,
) -> None:
    """Predict planets' radii from their masses.

    Example: cpme radius --mass 8 --mass-err 1 --insolation 100
    """
    values = {"mass": mass, "mass_err": mass_err, "name": name, "insolation": insolation}
    values |= {"period": period, "star_mass": star_mass}
    values |= {"star_teff": star_teff, "star_radius": star_radius}
    columns = {"mass": mass_col, "mass_err": mass_err_col, "name": name_col, "host": host_col}
    columns |= {"insolation": insolation_col, "siblings": siblings_col, "period": period_col}
    for_table = any([*columns.values(), mass_units, which, where_new])
    planets.check_mode("mass", table, values, for_table)
    outputs.check([table, training.catalog])
    breaks = parse_numbers(knots, "--knots")

    from cpme.exoplanets import predict_radii
    from cpme.exoplanets import read_weighed_targets as read

    if table is None:
        targets = planets.one_planet("mass", values, units)
    else:
        reading = {"units": mass_units, "default_units": units, "where": where_new or ()}
        targets = planets.from_table(read, table, which, training.missing, **columns, **reading)
    weighed = training.load(outputs, targets)
    with progress_bar("Predicting") as progress:
        result = predict_radii(
            targets,
            minimum_mass=minimum_mass,
            siblings=siblings,
            catalog=weighed,
            mass_only=mass_only,
            power_law=power_law,
            confidence=confidence,
            units=units,
            knots=breaks,
            tails=tails,
            by_region=by_region,
            device=device,
            progress=progress,
        )
    outputs.write(result)
