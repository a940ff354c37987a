"""How a study has grown: its stages, and the chunks that each stage added.

A stage is one version of the study's configuration. Its chunks are the replicates that no earlier
stage had, so growing a study never renames, rewrites or repeats a chunk.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from cpme.studies import identity
from cpme.studies.study import Chunk

Config = Mapping[str, Any]


class Origin(NamedTuple):
    """Where a chunk is stored, and the stage that it belongs to.

    Files number measures and scenarios in the order in which they joined the study, which need not
    be their order now.
    """

    stored: Chunk
    stage: int


def origins(stages: Sequence[Config]) -> dict[Chunk, Origin]:
    """Each chunk, by its position in the last stage. Those of earlier stages come first."""
    numbers: dict[str, dict[str, int]] = {"measures": {}, "scenarios": {}}
    now = {part: list(_by_key(stages[-1], part)) for part in numbers}
    done: dict[tuple[str, str], int] = {}
    found = {}
    for stage, config in enumerate(stages):
        for part, numbered in numbers.items():
            for key in _by_key(config, part):
                numbered.setdefault(key, len(numbered))
        for measure, settings in _by_key(config, "measures").items():
            for scenario in _by_key(config, "scenarios"):
                place = now["measures"].index(measure), now["scenarios"].index(scenario)
                file = numbers["measures"][measure], numbers["scenarios"][scenario]
                first, count = done.get((measure, scenario), 0), settings["replicates"]
                for span in _spans(first, count, config["chunk_size"]):
                    found[Chunk(*place, *span)] = Origin(Chunk(*file, *span), stage)
                done[measure, scenario] = count
    return found


def conflicts(stored: Config, asked: Config) -> Iterator[str]:
    """Say where `asked` differs from `stored` by more than added replicates, scenarios or measures.

    >>> one = {"replicates": 5, "seed": 0, "measures": [], "scenarios": [{"labels": {"a": 1}}]}
    >>> list(conflicts(one, one | {"replicates": 9}))
    []
    >>> list(conflicts(one, one | {"replicates": 4, "seed": 1}))
    ['replicates was 5 and is now 4', 'seed was 0 and is now 1']
    """
    lists: dict[str, list[Any]] = {"measures": [], "scenarios": []}
    yield from _changes({**stored, **lists}, identity.updated(asked, lists), "")
    for part in lists:
        then, now = _by_key(stored, part), _by_key(asked, part)
        for position, (key, entry) in enumerate(then.items()):
            if key in now:
                yield from _changes(entry, now[key], f"{part}[{position}]")
            else:
                yield f"{part} had {len(then)} entries, of which {_name(entry)} is now missing"


def grown(stored: Config, asked: Config) -> bool:
    """Whether `asked`, which has no conflict with `stored`, needs a stage of its own."""
    return any(identity.differences(stored, asked))


def scenario_positions(stored: Config, asked: Config) -> list[int]:
    """Where each stored scenario now is."""
    now = list(_by_key(asked, "scenarios"))
    return [now.index(key) for key in _by_key(stored, "scenarios")]


def _changes(then: Config, now: Config, place: str) -> Iterator[str]:
    if "replicates" in then and now["replicates"] > then["replicates"]:
        now = identity.updated(now, {"replicates": then["replicates"]})
    return identity.differences(then, now, place)


def _by_key(config: Config, part: str) -> dict[str, Config]:
    """Measures by kind and name, or scenarios by their labels."""
    fields = ("kind", "name") if part == "measures" else ("labels",)
    return {json.dumps([e[f] for f in fields], sort_keys=True): e for e in config[part]}


def _name(entry: Config) -> str:
    if "labels" not in entry:
        return repr(entry["name"])
    return f"({', '.join(f'{k}={v}' for k, v in entry['labels'].items()) or 'unlabelled'})"


def _spans(first: int, stop: int, size: int) -> list[tuple[int, int]]:
    """Replicates `first` to `stop - 1`, cut at the multiples of `size`.

    >>> _spans(5, 11, 4)
    [(5, 8), (8, 11)]
    """
    starts = range(first - first % size, stop, size) if first < stop else ()
    return [(max(start, first), min(start + size, stop)) for start in starts]
