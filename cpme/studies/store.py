"""A study's folder: `study.json`, and one file in `chunks/` for each finished chunk.

Files appear whole or not at all and are never changed, so processes need no lock to share a folder.
"""

import json
import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cpme.errors import InputError
from cpme.files import atomic_path
from cpme.studies import identity
from cpme.studies.measures import Columns
from cpme.studies.study import Chunk, Study, plan

FORMAT, FORMAT_VERSION = "cpme-study", 1
_MANIFEST = "study.json"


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
            store = cls(Path(folder), json.loads(path.read_text(encoding="utf-8")))
            ours = store.manifest["format"] == FORMAT
            newer = store.manifest["format_version"] > FORMAT_VERSION
            whole = newer or store.manifest["digest"] == identity.digest(store.config)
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
        """Start a study in a folder, or open the folder if it holds this very study."""
        folder, config = Path(folder), identity.configuration(study)
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "cpme_version": identity.cpme_version(),
            "digest": identity.digest(config),
            "config": config,
            "probes": [identity.probe(scenario, study.seed) for scenario in study.scenarios],
        }
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; a study needs a folder.")
        (folder / "chunks").mkdir(parents=True, exist_ok=True)
        # In this order, because a shard beside us writes the manifest before its first chunk.
        has_chunks = any((folder / "chunks").glob("m*.npz"))
        if not (folder / _MANIFEST).exists():
            if has_chunks:
                raise InputError(
                    f"{folder} has chunks but no {_MANIFEST} to say whose they are. "
                    "Restore that file, or use another folder."
                )
            with atomic_path(folder / _MANIFEST) as scratch:
                scratch.write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")
        store = cls.open(folder)
        store._refuse_another(study, manifest)
        return store

    def _refuse_another(self, study: Study, asked: dict[str, Any]) -> None:
        changes = list(identity.differences(self.config, asked["config"])) or [
            f"the scenario ({scenario.name}) now draws other data"
            for scenario, old, new in zip(
                study.scenarios, self.manifest["probes"], asked["probes"], strict=True
            )
            if not identity.same_probe(old, new)
        ]
        if self.manifest["cpme_version"] != asked["cpme_version"] and self.missing():
            changes += [
                f"cpme was {self.manifest['cpme_version']} and is now {asked['cpme_version']}"
            ]
        if changes:
            more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
            raise InputError(
                f"{self.folder} holds a study with another configuration: {'; '.join(changes[:3])}"
                f"{more}. Use another folder, delete this one, or go back to what it was."
            )

    @property
    def config(self) -> dict[str, Any]:
        """The settings that the study was started with."""
        return self.manifest["config"]

    def chunks(self) -> list[Chunk]:
        """Every chunk of the study, finished or not."""
        counts = [measure["replicates"] for measure in self.config["measures"]]
        return plan(counts, len(self.config["scenarios"]), self.config["chunk_size"])

    def missing(self) -> list[Chunk]:
        """The chunks still to compute."""
        return [chunk for chunk in self.chunks() if not self.path(chunk).exists()]

    def path(self, chunk: Chunk) -> Path:
        """Where a chunk is kept."""
        name = f"m{chunk.measure:02}-s{chunk.scenario:03}-r{chunk.start:06}.npz"
        return self.folder / "chunks" / name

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
        stamp = {name: self.manifest[name] for name in ("format_version", "digest")}
        return stamp | {"chunk": list(chunk)}
