"""What `cpme mass` and `cpme radius` share: their flags, the catalogue and the outputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cpme.cli.messages import say
from cpme.cli.options import (
    SETS,
    TABLES,
    MissingOption,
    OutputOption,
    PlotOption,
    SeedOption,
    WhereOption,
    flag_for,
    parse_numbers,
)
from cpme.cli.output import check_outputs, write_table
from cpme.errors import InputError

if TYPE_CHECKING:
    from cpme.exoplanets import Catalog, PlanetPredictions, Targets

PLANET, COLUMNS, CATALOGUE = "One planet", "Columns of TABLE", "Training catalogue"


class Planet(StrEnum):
    earth = "earth"
    jupiter = "jupiter"


def option(metavar: str | None, text: str, panel: str | None, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **more)


Name = Annotated[str | None, option("TEXT", "Its name, to find it in the catalogue.", PLANET)]
Insolation = Annotated[str | None, option("S", "The flux it receives, in Earth fluxes.", PLANET)]
StarTeff = Annotated[str | None, option("K", "Its star's temperature, for the insolation.", PLANET)]
StarRadius = Annotated[str | None, option("SUNS", "Its star's radius, for the insolation.", PLANET)]
Siblings = Annotated[
    bool | None,
    option(None, "Whether another planet transits its star.", PLANET, "--siblings/--no-siblings"),
]
NameColumn = Annotated[str | None, option("COL", "Names.", COLUMNS)]
PeriodColumn = Annotated[str | None, option("COL", "Periods in days.", COLUMNS)]
InsolationColumn = Annotated[str | None, option("COL", "Insolations in Earth fluxes.", COLUMNS)]
SiblingsColumn = Annotated[str | None, option("COL", "Whether another planet transits.", COLUMNS)]
HostColumn = Annotated[str | None, option("COL", "Stars' names, to find siblings by.", COLUMNS)]
TableUnits = Annotated[
    Planet | None,
    option("U", "earth or jupiter. Default: as TABLE says, or else --units.", COLUMNS),
]
Tails = Annotated[str, flag_for("tails")]
ByRegion = Annotated[
    bool, option(None, "Guarantee coverage between each pair of knots.", SETS, "--by-region")
]
WhichTable = Annotated[
    str | None,
    option("NAME", "Which sheet, HDU or table of TABLE, by name or number.", TABLES, "--table"),
]
WhereNew = Annotated[
    list[str] | None,
    option("TEST", "Predict only rows of TABLE that pass a test. May be repeated.", TABLES),
]


@dataclass(frozen=True)
class CatalogFlags:
    """Which catalogue trains the model, and the cuts on it."""

    catalog: Annotated[
        Path | None,
        option("FILE", "PS, PSCompPars or exoplanet.eu. Default: download PS once.", CATALOGUE),
    ] = None
    refresh: Annotated[bool, option(None, "Download it again.", CATALOGUE, "--refresh")] = False
    max_mass: Annotated[float, option("M", "Mass cut, in Jupiter masses.", CATALOGUE)] = 13.0
    min_mass_snr: Annotated[float, option("N", "Least mass/error.", CATALOGUE)] = 3.0
    min_radius_snr: Annotated[float, option("N", "Least radius/error.", CATALOGUE)] = 3.0
    any_solution: Annotated[
        bool,
        option(
            None, "Take the most precise solution, not the default.", CATALOGUE, "--any-solution"
        ),
    ] = False
    keep_controversial: Annotated[
        bool, option(None, "Keep disputed planets.", CATALOGUE, "--keep-controversial")
    ] = False
    catalog_table: Annotated[
        str | None, option("NAME", "Which sheet, HDU or table of the catalogue.", TABLES)
    ] = None
    missing: MissingOption = None
    where: WhereOption = None

    def load(self, outputs: Outputs, targets: Targets, non_detections: bool = False) -> Catalog:
        """The catalogue after the cuts, with its summary."""
        from cpme.exoplanets import load_catalog
        from cpme.exoplanets._cache import cache_path
        from cpme.exoplanets._results import checked_draws
        from cpme.tables import write_csv

        if outputs.samples is not None:
            checked_draws(outputs.samples, len(targets))
        if self.catalog is None and (self.refresh or not cache_path().exists()):
            say("Downloading the NASA Exoplanet Archive's PS table; this may take a minute.")
        catalog = load_catalog(
            self.catalog,
            max_mass=self.max_mass,
            min_mass_snr=self.min_mass_snr,
            min_radius_snr=self.min_radius_snr,
            default_only=not self.any_solution,
            keep_controversial=self.keep_controversial,
            non_detections=non_detections,
            table=self.catalog_table,
            missing=self.missing or (),
            where=self.where or (),
            refresh=self.refresh,
        )
        say(catalog.summary())
        if outputs.rejected is not None:
            write_csv(catalog.rejected, outputs.rejected)
        return catalog


@dataclass(frozen=True)
class Outputs:
    """What a run is to write."""

    output: OutputOption = None
    plot: PlotOption = None
    rejected: Annotated[
        Path | None, option("FILE", "Write the rows that the cuts removed here.", CATALOGUE)
    ] = None
    samples: Annotated[
        int | None,
        option("N", "Write N random draws for each planet, in place of its interval.", SETS, min=1),
    ] = None
    samples_output: Annotated[
        Path | None, option("FILE", "Write the draws here, and the intervals as usual.", SETS)
    ] = None
    seed: SeedOption = 0

    def check(self, inputs: Sequence[Path | None]) -> None:
        """Refuse, before the work starts, what could not be written."""
        if self.samples_output is not None and self.samples is None:
            raise InputError("--samples-output needs the number of draws: add --samples 1000.")
        check_outputs(table=self.output, plot=self.plot, inputs=inputs)
        taken = [path.resolve() for path in (self.output, self.plot) if path]
        for path in filter(None, (self.rejected, self.samples_output)):
            check_outputs(table=path, inputs=inputs)
            if path.resolve() in taken:
                raise InputError(f"Two outputs are both called {path}. Give each its own file.")
            taken.append(path.resolve())

    def write(self, result: PlanetPredictions) -> None:
        say(result.summary())
        if self.samples is None or self.samples_output is not None:
            frame = result.to_frame()
            hidden = ("units", "model")  # on a terminal, the summary and the other columns say them
            write_table(frame, self.output, show=[name for name in frame if name not in hidden])
        if self.samples is not None:
            draws = result.sample(self.samples, self.seed)
            say(
                f"{self.samples:,} draws for each planet, with seed {self.seed}; density in g/cm^3."
            )
            write_table(draws, self.samples_output or self.output)
        if self.plot is not None:
            from cpme.plots._canvas import new_figure, save

            save(result.plot(new_figure()[1]), self.plot)
            say(f"Saved the plot as {self.plot}")


def check_mode(
    given: str, table: Path | None, values: Mapping[str, Any], names_columns: bool
) -> None:
    """Insist on either a table or one planet, so that no flag is silently ignored."""
    flags = [name.replace("_", "-") for name, value in values.items() if value is not None]
    if table is not None and flags:
        cure = f"To name a column of {table}, use --{flags[0]}-col."
        if flags[0] in {"star-teff", "star-radius"} or (given, flags[0]) == ("mass", "star-mass"):
            cure = f"Give {table} a column called {flags[0].replace('-', '_')}."
        raise InputError(f"--{flags[0]} describes one planet and cannot go with TABLE. {cure}")
    if table is None and given not in flags:
        example = "mass --radius 2.1 --radius-err 0.1"
        example = example if given == "radius" else "radius --mass 8 --mass-err 1"
        raise InputError(f"Give a table of candidates, or one planet: cpme {example}")
    if table is None and names_columns:
        raise InputError(f"The -col flags, --{given}-units, --table and --where-new need a TABLE.")


def one_planet(given: str, values: Mapping[str, Any], units: str) -> Targets:
    """The target that the flags describe."""
    from cpme.exoplanets._physics import units_named
    from cpme.exoplanets._targets import make_targets

    error = _errors(values[f"{given}_err"], f"--{given}-err")
    numbers = {
        name: _number(text, name)
        for name, text in values.items()
        if name not in ("name", f"{given}_err") and text is not None
    }
    size = numbers.pop(given)
    return make_targets(given, size, error, units_named(units), name=values["name"], **numbers)


def from_table(
    read: Callable[..., Targets],
    path: Path,
    which: str | None,
    missing: Sequence[str] | None,
    **arguments: Any,
) -> Targets:
    """The targets of TABLE, with a line on what was read."""
    from cpme.tables import read_table

    rows = read_table(path, missing=missing or (), table=which)
    for name in ("radius_err", "mass_err"):
        if (text := arguments.get(name)) and "," in text and not rows.has(text):
            arguments[name] = text.split(",")
    targets = read(rows, **arguments)
    say(f"Targets: {targets.description}")
    return targets


def _number(text: str, name: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    flag = "--" + name.replace("_", "-")
    if name in ("eccentricity", "star_mass_err"):
        if not 0 <= value < math.inf:
            raise InputError(f"{flag} takes one number, 0 or more, such as 0.1; got '{text}'.")
    elif not 0 < value < math.inf:
        raise InputError(f"{flag} takes one positive number, such as 2.1; got '{text}'.")
    return value


def _errors(text: str | None, flag: str) -> tuple[float, float] | None:
    errors = () if text is None else parse_numbers(text, flag)
    if len(errors) > 2 or (len(errors) == 2 and errors[0] == 0 and "." not in str(text)):
        raise InputError(  # 0,1 is more likely a decimal comma than errors of 0 and 1
            f"{flag} takes one error or two, with decimal points (0.1,0.2); got '{text}'."
        )
    return (errors[0], errors[-1]) if errors else None
