"""Every row of the benchmark, by group."""

import shlex
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Case:
    """One row: a job of this package, or else a command.

    Attributes:
        job: "module:function", which is called with `arguments` and returns a `Work`.
        command: the arguments of `python`, in which {data} is the folder of tables.
        warm: time a repeat. Otherwise it is the whole process, with an empty cache.
        peer: it does not run cpme, so it is timed once for both commits.
        over: the case whose time this one's is divided by.
        at_most: the target for that ratio.
    """

    title: str
    job: str = ""
    arguments: dict[str, Any] = field(default_factory=dict)
    command: tuple[str, ...] = ()
    warm: bool = False
    peer: bool = False
    over: str | None = None
    at_most: float | None = None


def _first(title: str, at_most: float, **arguments: Any) -> Case:
    return Case(
        title=title, job="jobs:made_up_sets", arguments=arguments, over="import", at_most=at_most
    )


def _warm(title: str, job: str, **arguments: Any) -> Case:
    return Case(title=title, job=job, arguments=arguments, warm=True, peer=job.startswith("peers"))


def _paper(title: str, **arguments: Any) -> Case:
    return _warm(f"paper's score, {title}, per p-value", "jobs:scan", score="paper", **arguments)


def _command(title: str, line: str, at_most: float | None = None, warm: bool = False) -> Case:
    command = ("-m", *shlex.split(line))
    return Case(title=title, command=command, warm=warm, over="import", at_most=at_most)


def _masses(table: str, catalog: str = "pscomppars_web_2024-10-15.csv") -> str:
    return f"cpme mass {{data}}/{table} --catalog {{data}}/{catalog} -o masses.csv"


def _redshifts(model: str) -> dict[str, Case]:
    """A script on 2,000 galaxies with five magnitudes, and on larger tables."""
    name = model.lower()

    def case(rows: int, new: int, **ratio: Any) -> Case:
        arguments = {"model": model, "rows": rows, "new": new}
        title = f"`{model}`, {rows:,} rows, {new:,} sets"
        return Case(title=title, job="jobs:redshift_sets", arguments=arguments, **ratio)

    return {
        name: case(2_000, 1_500, over="forest", at_most=2),
        f"{name}-rows": case(20_000, 1_500, over=name, at_most=12),
        f"{name}-new": case(2_000, 15_000, over=name, at_most=12),
        f"{name}-large": case(100_000, 100_000),
    }


_ONE_MASS = "cpme mass --radius 2 --radius-err 0.1 --catalog {data}/ps_2024-11-04.csv"
_TOI = _masses("exofop_toi.csv")
_CHECK_SMALL = (
    "cpme check {data}/tully_fisher.txt --x logv --x-err logv_err --y M_K --y-err M_K_err "
    "--confidence 0.9"
)
_CHECK_LARGE = (
    "cpme check {data}/fp_6dfgs.txt --x logsigma --x logIe_J --x-err logsigma_err "
    "--x-err logIe_J_err --y logRe_J --y-err logRe_J_err --confidence 0.9"
)

GROUPS = {
    "first": {
        "import": Case(
            title="`import jax, pandas`", command=("-c", "import jax, pandas"), peer=True
        ),
        "mapie": Case(title="MAPIE CV+, 698 rows, 300 sets", job="peers:mapie", peer=True),
        "planets": Case(
            title="698 rows, 300 sets", job="jobs:planet_sets", over="mapie", at_most=1.25
        ),
        "small": _first("50 rows, 300 sets", 1.5, rows=50, new=300),
        "five": _first("2,000 rows, 1,000 sets, 5 covariates", 3, covariates=5),
        "fifteen": _first("the same, 15 covariates", 8, covariates=15),
        "limits": _first("the same, one covariate, 15% limits", 3, limits=0.15),
        "long": _first("100,000 rows, 8 sets", 2.5, rows=100_000, new=8),
        "mass": _command("`cpme mass`, one planet", _ONE_MASS, 1.6),
        "toi": _command("`cpme mass`, TOI list", _TOI, 8),
        "check": _command("`cpme check`, Tully-Fisher", _CHECK_SMALL, 2.5),
    },
    "loops": {
        "loop": Case(title="500 calls of 50 rows, 5 sets", job="jobs:loop"),
        "repeated": Case(
            title="the same, in `repeated()`", job="jobs:loop", arguments={"announced": True}
        ),
    },
    "warm": {
        "sets": _warm("cpme, default, per set of 300", "jobs:planet_sets"),
        "equal": _warm("cpme, equal tails, per set", "jobs:planet_sets", tails="equal"),
        "jackknife": _warm("cpme, jackknife+, per set", "jobs:planet_sets", method="jackknife+"),
        "split": _warm("cpme, split, per set", "jobs:planet_sets", method="split"),
        "n-1000": _warm("1,000 rows, per set of 10,000", "jobs:many_sets", rows=1_000),
        "n-100000": _warm("100,000 rows, per set of 10,000", "jobs:many_sets", rows=100_000),
        "million": _warm(
            "split, a million rows, per set of 100,000",
            "jobs:many_sets",
            rows=1_000_000,
            new=100_000,
            method="split",
        ),
        "scan": _warm("per p-value of 100,000", "jobs:scan", score="pooled", candidates=100_000),
    },
    "paper": {
        "linear": _paper("linear spline", candidates=64),
        "cubic": _paper("cubic spline", shape="cubic"),
        "own": _paper("own basis (x and a tanh)", shape="tanh"),
        "kinked": _paper("own basis with four kinks", shape="hinges"),
        "refit-7000": _paper("7,000 rows", candidates=2, rows=7_000),
    },
    "peers": {
        "mapie-cv": _warm("MAPIE CV+, per set", "peers:mapie"),
        "mapie-jackknife": _warm("MAPIE jackknife+, per set", "peers:mapie", jackknife=True),
        "crepes": _warm("crepes, split with k-NN scaling, per set", "peers:crepes"),
        "online-cp": _warm("online-cp, full conformal ridge, per set", "peers:online_cp"),
        "forecaster": _warm("Forecaster, per set", "peers:forecaster"),
        "numpy": _warm("NumPy loop, paper's score, per p-value", "peers:loop"),
    },
    "models": {
        "forest": Case(
            title="quantile-forest, 2,000 rows, 1,500 sets", job="peers:forest", peer=True
        ),
        **_redshifts("Mixture"),
        **_redshifts("Auto"),
    },
    "commands": {
        "mass-again": _command("`cpme mass`, one planet, again", _ONE_MASS, warm=True),
        "toi-again": _command("`cpme mass`, TOI list, again", _TOI, warm=True),
        "toi-radius": _command(
            "`cpme mass`, TOI list, radius only, again",
            _masses("exofop_toi.csv", "ps_2024-11-04.csv"),
            warm=True,
        ),
        "ps": _command(
            "`cpme mass`, PS export, again", _masses("ps_web_nomass_2026-01-14.csv"), warm=True
        ),
        "plane": _command("`cpme check`, fundamental plane, again", _CHECK_LARGE, warm=True),
    },
    "slow": {
        "koi": _command(
            "`cpme mass`, KOI list, again", _masses("koi_cumulative_2025-10-01.csv"), warm=True
        ),
        "simulation": _command("the simulation study", "experiments.simulation --out simulation"),
    },
}

CASES = {name: case for group in GROUPS.values() for name, case in group.items()}
