"""A study's folder: `study.json`, and one file in `chunks/` for each finished chunk.

Files appear whole or not at all, chunks are never changed, and every process that starts or extends
one study writes the same `study.json`. So processes need no lock to share a folder.
"""

import json
import os
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cpme._util.files import atomic_path
from cpme.errors import CpmeWarning, InputError
from cpme.studies import history, identity
from cpme.studies.measures import Columns
from cpme.studies.study import Chunk, Study

FORMAT, FORMAT_VERSION = "cpme-study", 2
_MANIFEST = "study.json"
_STAGE = ("format_version", "cpme_version", "digest", "config")
# (started by, continued by): releases whose results are close enough to share a table.
_SINCE_0_1 = "the ends of pooled sets differ by about 1% of their width"
_MAY_CONTINUE = {
    ("0.1.0", "0.2.0"): _SINCE_0_1,
    ("0.1.0", "0.3.0"): _SINCE_0_1,
    ("0.2.0", "0.3.0"): "only sets for the true y, and for rows that lack a bar, differ visibly",
}


@dataclass(frozen=True)
class Store:
    """An open study folder."""

    folder: Path
    manifest: dict[str, Any]

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> "Store":
        """Open the folder of a study that has been started."""
        path = Path(folder, _MANIFEST)
        if not path.is_file():
            raise InputError(
                f"{folder} holds no study: it has no {_MANIFEST}. Run the study first."
            )
        damaged = InputError(
            f"{path} is damaged, or is not cpme's. Restore it, or run the study in another folder."
        )
        try:
            # Format 1 is format 2 without earlier stages.
            store = cls(Path(folder), {"earlier": []} | json.loads(path.read_text("utf-8")))
            ours = store.manifest["format"] == FORMAT
            newer = store.manifest["format_version"] > FORMAT_VERSION
            whole = newer or all(
                stage["digest"] == _digest(stage["config"], store._stages[:number])
                for number, stage in enumerate(store._stages)
            )
        except (ValueError, KeyError, TypeError):
            raise damaged from None
        if not (ours and whole):
            raise damaged
        if newer:
            raise InputError(
                f"{path} has format version {store.manifest['format_version']}, and this cpme "
                f"reads up to {FORMAT_VERSION}. Upgrade cpme."
            )
        return store

    @classmethod
    def for_study(cls, study: Study, folder: str | os.PathLike[str]) -> "Store":
        """Start a study in a folder, resume it there, or extend the smaller one that is there."""
        folder = Path(folder)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; a study needs a folder.")
        # In this order, because a shard beside us writes the manifest before its first chunk.
        has_chunks = any(folder.glob("chunks/m*.npz"))
        if (folder / _MANIFEST).exists():
            store = cls.open(folder)
            grown = not store.holds(study)
            if grown or store.missing():
                store._check_release()
            if grown:
                _begin_stage(study, folder, store._stages)
        elif has_chunks:
            raise InputError(
                f"{folder} has chunks but no {_MANIFEST} to say whose they are. "
                "Restore that file, or use another folder."
            )
        else:
            _begin_stage(study, folder, [])
        (folder / "chunks").mkdir(exist_ok=True)
        store = cls.open(folder)
        if not store.holds(study):
            raise InputError(f"Another run changed {folder} just now. Let it end, and try again.")
        return store

    def holds(self, study: Study) -> bool:
        """Whether this is the study's folder (True) or a smaller one's (False). Others raise."""
        asked = identity.configuration(study)
        changes = list(history.conflicts(self.config, asked))
        if not changes:
            kept = [study.scenarios[i] for i in history.scenario_positions(self.config, asked)]
            changes = [
                f"the scenario ({scenario.name}) now draws other data"
                for scenario, probe in zip(kept, self.manifest["probes"], strict=True)
                if not identity.same_probe(probe, identity.probe(scenario, study.seed))
            ]
        if changes:
            raise self._another(changes)
        return not history.grown(self.config, asked)

    def _check_release(self) -> None:
        now = identity.cpme_version()
        for then in sorted({stage["cpme_version"] for stage in self._stages} - {now}):
            if (then, now) not in _MAY_CONTINUE:
                raise self._another([f"cpme was {then} and is now {now}"])
            warnings.warn(
                f"The study in {self.folder} was started by cpme {then} and goes on with {now}; "
                f"{_MAY_CONTINUE[then, now]}. For results of one release, use a new folder.",
                CpmeWarning,
                stacklevel=4,
            )

    def _another(self, changes: list[str]) -> InputError:
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        return InputError(
            f"{self.folder} holds a study with another configuration: {'; '.join(changes[:3])}"
            f"{more}. A study can only gain replicates, scenarios and measures. Use another "
            "folder, delete this one, or go back to what it was."
        )

    @property
    def config(self) -> dict[str, Any]:
        """The study's settings, as last extended."""
        return self.manifest["config"]

    @cached_property
    def _stages(self) -> list[dict[str, Any]]:
        return [*self.manifest["earlier"], {key: self.manifest[key] for key in _STAGE}]

    @cached_property
    def _origins(self) -> dict[Chunk, history.Origin]:
        return history.origins([stage["config"] for stage in self._stages])

    def chunks(self) -> list[Chunk]:
        """Every chunk, finished or not, in an order in which neighbours cost about the same."""
        return list(self._origins)

    def missing(self) -> list[Chunk]:
        """The chunks still to compute."""
        return [chunk for chunk in self.chunks() if not self.path(chunk).exists()]

    def path(self, chunk: Chunk) -> Path:
        """Where a chunk is kept."""
        measure, scenario, start, _ = self._origins[chunk].stored
        return self.folder / "chunks" / f"m{measure:02}-s{scenario:03}-r{start:06}.npz"

    def write(self, chunk: Chunk, columns: Columns) -> None:
        """Save a finished chunk."""
        arrays: dict[str, Any] = self._stamp(chunk) | columns
        with atomic_path(self.path(chunk)) as scratch:
            np.savez_compressed(scratch, **arrays)

    def read(self, chunk: Chunk) -> Columns:
        """Read a finished chunk."""
        path, cure = self.path(chunk), "Delete it and run the study again to replace it."
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                columns = dict(archive)
        except (ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{path} is damaged. {cure}") from None
        for name, expected in self._stamp(chunk).items():
            if not np.array_equal(columns.pop(name, []), expected):
                raise InputError(f"{path} belongs to another study or place. {cure}")
        return columns

    def _stamp(self, chunk: Chunk) -> dict[str, Any]:
        stored, stage = self._origins[chunk]
        stamp = {name: self._stages[stage][name] for name in ("format_version", "digest")}
        return stamp | {"chunk": list(stored)}


def _begin_stage(study: Study, folder: Path, earlier: list[dict[str, Any]]) -> None:
    config = identity.configuration(study)
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "cpme_version": identity.cpme_version(),
        "digest": _digest(config, earlier),
        "config": config,
        "probes": [identity.probe(scenario, study.seed) for scenario in study.scenarios],
        "earlier": earlier,
    }
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_path(folder / _MANIFEST) as scratch:
        scratch.write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")


def _digest(config: dict[str, Any], earlier: list[dict[str, Any]]) -> str:
    """It covers the earlier stages too, because they decide which chunk a file's name means."""
    return identity.digest(config | {"after": earlier[-1]["digest"]} if earlier else config)
