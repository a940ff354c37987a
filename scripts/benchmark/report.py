"""The results as Markdown tables: medians, with ranges in brackets, to two significant digits."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import median

from scripts.benchmark.catalogue import CASES, GROUPS, MOST_MEGABYTES, PEERS, RATIOS, Ratio
from scripts.benchmark.measure import LONG_SECONDS, Result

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


def _time(runs: list[Result]) -> str:
    if not runs:
        return ""
    middle = median(run.seconds for run in runs)
    scale, unit = (1, " s") if middle >= 1 else (1e3, " ms") if middle >= 1e-3 else (1e6, " µs")
    mark = " †" if any(run.only_cold for run in runs) else ""
    return summary([run.seconds * scale for run in runs], unit) + mark


def _median(runs: list[Result], field: str, unit: str = "", decimals: int | None = None) -> str:
    values = [getattr(run, field) for run in runs if getattr(run, field) is not None]
    if not values:
        return ""
    return (
        rounded(median(values)) if decimals is None else f"{median(values):.{decimals}f}"
    ) + unit


def ratios(results: Results, ratio: Ratio, released: bool) -> list[float]:
    """The ratio in each run. A side that ran fewer times enters by its median."""

    def seconds(name: str, released: bool) -> list[float]:
        return [run.seconds for run in results.get((name, released and name not in PEERS), [])]

    if ratio.bottom is None:
        top, bottom = seconds(ratio.top, True), [] if released else seconds(ratio.top, False)
    else:
        top, bottom = seconds(ratio.top, released), seconds(ratio.bottom, released)
    if not (top and bottom):
        return []
    if len(top) == len(bottom):
        return [a / b for a, b in zip(top, bottom, strict=True)]
    if released:
        return [median(top) / median(bottom)]
    if len(top) < len(bottom):
        return [median(top) / b for b in bottom]
    return [a / median(bottom) for a in top]


def _verdict(values: list[float], at_most: float | None, at_least: float | None) -> list[str]:
    met = median(values) <= at_most if at_most else median(values) >= (at_least or 0)
    target = f"at most {at_most:,}" if at_most else f"at least {at_least:,}"
    return [target, "yes" if met else "no"]


def _targets(results: Results) -> Iterator[list[str]]:
    for ratio in RATIOS:
        if now := ratios(results, ratio, released=False):
            before = summary(ratios(results, ratio, released=True))
            yield [ratio.title, before, summary(now), *_verdict(now, ratio.at_most, ratio.at_least)]
    for name, most in MOST_MEGABYTES.items():
        old, new = ([r.megabytes for r in results.get((name, side), [])] for side in (True, False))
        if new:
            title = f"peak MB: {CASES[name].title}"
            yield [title, summary(old), summary(new), *_verdict(new, most, None)]


def _times(results: Results) -> Iterator[list[str]]:
    for name, case in CASES.items():
        runs = results.get((name, False))
        if (
            runs
            and name not in GROUPS["kernels"]
            and (case.released or name not in GROUPS["peers"])
        ):
            costs = _median(runs, "start_up", " s"), _median(runs, "megabytes")
            yield [case.title, _time(results.get((name, True), [])), _time(runs), *costs]


def _peers(results: Results) -> Iterator[list[str]]:
    for name in GROUPS["peers"]:
        if runs := results.get((name, False)):
            quality = (
                _median(runs, "coverage", decimals=3),
                _median(runs, "interval_score", decimals=2),
            )
            costs = _time(runs), _median(runs, "start_up", " s"), _median(runs, "megabytes")
            yield [CASES[name].title, *quality, *costs]


def _kernels(results: Results) -> Iterator[list[str]]:
    def rates(name: str) -> list[float]:
        return [(run.flops_per_second or 0) / 1e9 for run in results.get((name, False), [])]

    for name in GROUPS["kernels"]:
        if rates(name):
            limit = rates("matrix")
            share = [100 * rate / median(limit) for rate in rates(name)] if limit else []
            time = _time(results[name, False])
            yield [CASES[name].title, time, summary(rates(name)), summary(share, "%")]


def _table(header: str, rows: Iterable[list[str]]) -> str:
    names, lines = header.split(" | "), list(rows)
    lines = [names, ["---"] * len(names), *lines] if lines else []
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def tables(results: Results) -> str:
    """Every table for which there is a result."""
    parts = [
        _table("ratio of times | released | now | target | met", _targets(results)),
        _table("work | released | now | first run adds | peak MB", _times(results)),
        _table(
            "95% sets, 300 planets | coverage | interval score | time | first run adds | peak MB",
            _peers(results),
        ),
        _table("kernel, on one core | time | GFLOP/s | of the matrix product", _kernels(results)),
    ]
    if any(run.only_cold for runs in results.values() for run in runs):
        parts.append(
            f"† A first run of over {LONG_SECONDS} s, not repeated: it includes compiling."
        )
    return "\n\n".join(filter(None, parts))
