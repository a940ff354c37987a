"""Where each table comes from, and the hash by which it is known."""

import os
import re
import tomllib
from importlib.resources import files
from typing import NamedTuple
from urllib.parse import quote

from cpme.errors import InputError

SERVER = "https://raw.githubusercontent.com"


class Source(NamedTuple):
    """One file of a GitHub repository at one commit, and whose data it holds."""

    credit: str
    repository: str
    commit: str
    path: str
    sha256: str

    @property
    def url(self) -> str:
        """The file's address on GitHub, or on the mirror that `$CPME_DATA_URL` names."""
        server = os.environ.get("CPME_DATA_URL") or SERVER
        if not re.fullmatch(r"https?://\S+", server):
            raise InputError(f"CPME_DATA_URL must be an http or https address, not {server!r}.")
        return f"{server.rstrip('/')}/{self.repository}/{self.commit}/{quote(self.path)}"


SOURCES = {
    name: Source(**entry)
    for name, entry in tomllib.loads(
        files("cpme.datasets").joinpath("sources.toml").read_text(encoding="utf-8")
    ).items()
}

PAPER_CATALOG = "ps_2024-11-04.csv"
# The paper's split of that catalogue, which is made here, by name and SHA-256.
DERIVED = {
    "planets_train.csv": "28f566f6fc0dfeb9eac5aaebf7810abddf00a512a4bcb9310a958f73eb17ddad",
    "planets_test.csv": "89ba2fcbdd677c0e64b530b18b4a497a118e605fe30d6126096acefbaaaca410",
}
