"""Rows such as Total, Mean, SD and n, which sum up the others and are no measurements."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby

from cpme._util.wording import warn
from cpme.errors import name_rows

_STATISTIC = re.compile(
    r"(?:(?:grand|overall|sample|column|weighted|geometric|arithmetic) )?"
    r"(?:(?P<sure>(?:sub-?)?totals?|sum|(?:geo)?mean|average|avg|median|variance|count"
    r"|st(?:d|andard)?[._ ]*(?:dev(?:iation)?|err(?:or)?)(?:\.[sp])?|minimum|maximum)"
    # These could also be an element, a state or a name.
    r"|n|s\.?d|s\.?e(?:\.?m)?|std|var|%? ?(?:cv|rsd)|rms|min|max|range|mode|iqr|q[13]|overall"
    r"|(?:25|50|75)%)"
    r"\.?(?: ?(?:%|\(.*\)|(?:±|\+/-) ?\w+|of .*|values?|result))? ?[:=]?",
    re.IGNORECASE,
)
_LONGEST_BLOCK = 12


def without_summaries(
    rows: Iterable[Iterable[str]], lines: Sequence[int], source: str
) -> list[int]:
    """The positions of the rows that are data, with a warning that names the others.

    A row goes by its first filled cell. That may also be a category, as "Total" is beside
    "Dissolved", so one such row must stand among names, or be the last and the only one.
    """
    labels = [next(filter(None, map(str.strip, row)), "") for row in rows]
    counts = Counter(labels)
    found = {label: _STATISTIC.fullmatch(label) for label in counts if len(label) < 50}
    sure = {label: bool(match["sure"]) for label, match in found.items() if match}
    others = len(labels) - sum(counts[label] for label in sure)
    if not sure or not others:
        return list(range(len(labels)))
    among_names = 2 * (len(counts) - len(sure)) > others > max(counts[label] for label in sure)

    left_out: set[int] = set()
    for marked, positions in groupby(range(len(labels)), key=lambda i: labels[i] in sure):
        run = list(positions)
        names = {labels[i] for i in run}
        if not marked or len(names) < len(run):
            continue
        last = run[-1] == len(labels) - 1 and all(counts[name] == 1 for name in names)
        if any(sure[name] for name in names):
            if last or among_names or (len(names) > 1 and 2 * others > len(labels)):
                left_out.update(run)
        elif last and (
            len(names) > 2
            or {name.lower() for name in names} == {"min", "max"}
            or lines[run[0]] > lines[run[0] - 1] + 1
        ):
            left_out.update(run)
    # Below an empty line, the rows beside a mean are statistics too, whatever they are called.
    gaps = [i for i in range(1, len(lines)) if lines[i] > lines[i - 1] + 1]
    if (
        len(gaps) == 1
        and gaps[0] in left_out
        and len(lines) - gaps[0] < min(gaps[0], _LONGEST_BLOCK)
    ):
        left_out.update(range(gaps[0], len(lines)))
    if left_out:
        first, *more = places = sorted(left_out)
        what = "are rows of totals, and were" if more else "is a row of totals, and was"
        warn(
            f"{source}: {name_rows([lines[i] for i in places], 'line')} {what} left out "
            f"({labels[first]!r}). If that is data, rename it."
        )
    return [i for i in range(len(labels)) if i not in left_out]
