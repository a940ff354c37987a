"""A study, and the chunks of work that it falls into."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from cpme.errors import InputError, whole_number
from cpme.studies import checks
from cpme.studies.measures import Columns, PValues, Sets
from cpme.studies.scenarios import Scenario

# Columns of the result tables, which a label would overwrite.
_TAKEN = {
    *PValues.blank,
    *Sets.blank,
    *("measure", "replicate", "point", "refused", "note", "by_region", "nominal", "coverage", "n"),
    *("confidence", "coverage_true", "median_width", "interval_score_se", "unbounded", "empty"),
    *("coverage_small_bars", "coverage_medium_bars", "coverage_large_bars"),
    *("behind_limit", "share_behind_limits", "coverage_detections", "coverage_behind_limits"),
}


class Chunk(NamedTuple):
    """Replicates `start` to `stop - 1` of one scenario, under one measure (both by position)."""

    measure: int
    scenario: int
    start: int
    stop: int


@dataclass(frozen=True)
class Study:
    """Every measure, on the same replicates of every scenario.

    Args:
        scenarios: from `grid`, or a list of `Scenario`.
        measures: a list of `PValues` and `Sets`.
        replicates: data sets drawn in each scenario.
        levels: the nominal levels of the coverage table.
        paired: judge test point j at level j alone, as the paper does, so that the trials at a
            level are independent. Otherwise every test point counts at every level.
        chunk_size: replicates that are computed and saved together.
        precision: as in `cpme.predict`.

    >>> import cpme
    >>> from cpme.studies import grid
    >>> pooled = PValues("pooled", cpme.Model(cpme.Spline([10, 25])))
    >>> Study(grid(tau1=[0, 0.2]), [pooled], replicates=40).chunks()[-1]
    Chunk(measure=0, scenario=1, start=25, stop=40)
    """

    scenarios: Sequence[Scenario]
    measures: Sequence[PValues | Sets]
    _: KW_ONLY
    replicates: int = 300
    seed: int = 0
    levels: Sequence[float] = (0.5, 0.8, 0.9, 0.95)
    paired: bool = False
    chunk_size: int = 25
    precision: str = "float64"

    def __post_init__(self) -> None:
        checked = {
            "scenarios": _listed("scenarios", self.scenarios, Scenario),
            "measures": _listed("measures", self.measures, PValues, Sets),
            "replicates": whole_number("replicates", self.replicates, least=1),
            "seed": whole_number("seed", self.seed, least=0),
            "levels": checks.levels(self.levels),
            "paired": checks.flag("paired", self.paired),
            "chunk_size": whole_number("chunk_size", self.chunk_size, least=1),
            "precision": checks.choice("precision", self.precision, ("float64", "float32")),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._check_names()
        if self.paired and any(s.n_test != len(self.levels) for s in self.scenarios):
            raise InputError(
                f"paired needs one test point for each level: set n_test to {len(self.levels)}."
            )

    def _check_names(self) -> None:
        first = self.scenarios[0]
        if taken := _TAKEN.intersection(first.labels):
            raise InputError(f"The label {min(taken)!r} is a column of the results: rename it.")
        for position, scenario in enumerate(self.scenarios):
            if scenario.labels.keys() != first.labels.keys():
                raise InputError(
                    f"Scenarios need the same label names: ({scenario.name}) and "
                    f"({first.name}) differ."
                )
            if any(scenario.labels == other.labels for other in self.scenarios[:position]):
                raise InputError(f"Two scenarios are ({scenario.name}): give each its own labels.")
        for (_, name), count in Counter((m.kind, m.name) for m in self.measures).items():
            if count > 1:
                raise InputError(f"Two measures are called {name!r}: give each its own name.")

    def chunks(self) -> list[Chunk]:
        """All the work of a run in an empty folder."""
        counts = [min(m.replicates or self.replicates, self.replicates) for m in self.measures]
        return [
            Chunk(measure, scenario, start, min(start + self.chunk_size, count))
            for measure, count in enumerate(counts)
            for scenario in range(len(self.scenarios))
            for start in range(0, count, self.chunk_size)
        ]


def compute(study: Study, chunk: Chunk, device: str | None = None) -> Columns:
    """Draw and measure the replicates of one chunk."""
    from cpme.kernels.programs import repeated

    scenario, measure = study.scenarios[chunk.scenario], study.measures[chunk.measure]
    draws = [scenario.draw(study.seed, index) for index in range(chunk.start, chunk.stop)]
    with repeated():
        columns = measure.evaluate(draws, device=device, precision=study.precision)
    if np.all(columns["refused"]):
        _blame_settings(study, chunk, device)
    behind_limit = np.array([draw.test.behind_limit for draw in draws])
    return columns | {"behind_limit": behind_limit} if behind_limit.any() else columns


def _blame_settings(study: Study, chunk: Chunk, device: str | None) -> None:
    """Raise if other draws are refused too: then the settings are at fault, not chance."""
    scenario, measure = study.scenarios[chunk.scenario], study.measures[chunk.measure]
    for index in range(chunk.stop, chunk.stop + 20):
        draw = scenario.draw(study.seed, index)
        columns = measure.evaluate([draw], device=device, precision=study.precision)
        if not np.all(columns["refused"]):
            return
    raise InputError(
        f"The measure {measure.name!r} cannot run in the scenario ({scenario.name}). "
        f"{columns['note'].flat[0]}"
    )


def _listed(name: str, values: Any, *kinds: type) -> tuple[Any, ...]:
    values = (values,) if isinstance(values, kinds) else values
    if not (isinstance(values, Sequence) and values and all(isinstance(v, kinds) for v in values)):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{name} must be a list of one or more {names}, not {values!r}.")
    return tuple(values)
