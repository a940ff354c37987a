"""The results as Markdown tables: medians, with ranges in brackets, to two significant digits."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from scripts.benchmark.cases import CASES, GROUPS


class Result(NamedTuple):
    """One run of one case."""

    seconds: list[float]  # samples; none if the commit lacks what the case needs
    megabytes: float  # the peak of the whole process
    coverage: float | None = None
    interval_score: float | None = None


Results = dict[tuple[str, bool], list[Result]]
"""The runs of each (case, whether of the released commit)."""


def rounded(value: float) -> str:
    """Two significant digits, without an exponent."""
    digits = f"{value:.1e}"
    return f"{float(digits):,.{max(1 - int(digits.partition('e')[2]), 0)}f}"


def summary(values: Sequence[float], unit: str = "") -> str:
    """The median and, if there are several values, their range."""
    if not values:
        return ""
    spread = f" ({rounded(min(values))} to {rounded(max(values))})" if len(values) > 1 else ""
    return f"{rounded(median(values))}{unit}{spread}"


def _runs(results: Results, name: str, released: bool) -> list[Result]:
    return [run for run in results.get((name, released), []) if run.seconds]


def _time(runs: list[Result]) -> str:
    samples = [seconds for run in runs for seconds in run.seconds]
    middle = median(samples or [1])
    scale, unit = (1, " s") if middle >= 1 else (1e3, " ms") if middle >= 1e-3 else (1e6, " µs")
    return summary([seconds * scale for seconds in samples], unit)


def _ratios(results: Results, name: str, released: bool) -> list[float]:
    """In each run that has both, the case's time over that of the case it is measured by."""
    over = CASES[name].over
    if over is None:
        return []
    bottoms = _runs(results, over, released and not CASES[over].peer)
    pairs = zip(_runs(results, name, released), bottoms, strict=False)
    return [median(top.seconds) / median(bottom.seconds) for top, bottom in pairs]


def _row(results: Results, name: str) -> dict[str, str]:
    case, runs, ratios = CASES[name], _runs(results, name, False), _ratios(results, name, False)
    met = case.at_most is not None and ratios and median(ratios) <= case.at_most
    scored = runs[0] if runs and runs[0].coverage is not None else None
    return {
        "work": case.title,
        "released": _time(_runs(results, name, True)),
        "now": _time(runs),
        "over": case.over or "",
        "ratio, released": summary(_ratios(results, name, True)),
        "ratio, now": summary(ratios),
        "target": f"{case.at_most}: {'met' if met else 'missed'}"
        if case.at_most and ratios
        else "",
        "coverage": f"{scored.coverage:.3f}" if scored else "",
        "interval score": f"{scored.interval_score:.2f}" if scored else "",
        "peak MB": rounded(median(run.megabytes for run in runs)) if runs else "",
    }


def _table(rows: list[dict[str, str]]) -> str:
    """The columns that have an entry."""
    header = [column for column in rows[0] if any(row[column] for row in rows)]
    lines = [header, ["---"] * len(header), *([row[column] for column in header] for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def tables(results: Results) -> str:
    """A table for each group that has a result."""
    parts = []
    for group, cases in GROUPS.items():
        rows = [_row(results, name) for name in cases]
        if rows := [row for row in rows if row["now"] or row["released"]]:
            parts.append(f"## {group}\n\n{_table(rows)}")
    return "\n\n".join(parts)
