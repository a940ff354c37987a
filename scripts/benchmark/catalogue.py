"""Every case, and the ratios that are formed from them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from scripts.benchmark import cases, flops, peers
from scripts.benchmark.work import Setup, Work


class Case(NamedTuple):
    """One row of timings."""

    title: str
    work: Callable[[Setup], Work]
    released: bool = False  # whether the released commit is timed too
    cold: bool = False  # time the first run, with an empty cache
    command: bool = False  # a process of its own, which is warm once the cache is


def _paper(title: str, shape: str, candidates: int, released: bool = True) -> Case:
    work = partial(cases.scan, score="paper", candidates=candidates, shape=shape)
    return Case(f"paper's score, {title}, per p-value", work, released)


def _many_sets(n: int, released_points: int) -> Case:
    work = partial(cases.many_sets, n=n, released_points=released_points)
    return Case(
        f"default, n = {n:,}, per set of 10,000 ({released_points:,} if released)", work, True
    )


def _sets(title: str, **options: Any) -> Case:
    return Case(f"cpme, {title}, per set", partial(cases.planet_sets, **options), not options)


def _list(
    title: str, table: str, catalog: str = "pscomppars_web_2024-10-15.csv", released: bool = False
) -> Case:
    work = partial(cases.listed_masses, table=table, catalog=catalog)
    return Case(f"`cpme mass`, {title}", work, released, command=True)


def _kernel(title: str, score: str, method: str, degree: int = 1) -> Case:
    return Case(title, partial(flops.kernel, score=score, method=method, degree=degree))


CASES = {
    "linear": _paper("linear spline", "linear", 64),
    "cubic": _paper("cubic spline", "cubic", 16),
    "own": _paper("own basis (x and a tanh)", "tanh", 16),
    "kinked": _paper("own basis with four kinks", "hinges", 16, released=False),
    "sets": _sets("default"),
    "mapie-cv": Case("MAPIE CV+, per set", partial(peers.mapie, jackknife=False)),
    "equal": _sets("equal tails", tails="equal"),
    "jackknife": _sets("jackknife+", method="jackknife+"),
    "split": _sets("split", method="split"),
    "mapie-jackknife": Case("MAPIE jackknife+, per set", partial(peers.mapie, jackknife=True)),
    "crepes": Case("crepes, split with k-NN scaling, per set", peers.crepes),
    "online-cp": Case("online-cp, full conformal ridge, per set", peers.online_cp),
    "forecaster": Case("Forecaster, per set", peers.forecaster),
    "n-1000": _many_sets(1_000, 640),
    "n-100000": _many_sets(100_000, 32),
    "loop": Case("NumPy loop, paper's score, per p-value", peers.loop),
    "scan": Case(
        "default, per p-value of 100,000",
        partial(cases.scan, score="pooled", candidates=100_000),
        released=True,
    ),
    "first": Case("first `predict`, one point", cases.one_set, released=True, cold=True),
    "import": Case(
        "`import jax, pandas`", lambda _: cases.process("-c", "import jax, pandas"), command=True
    ),
    "mass-cold": Case("`cpme mass`, one planet, empty cache", cases.one_mass, True, cold=True),
    "mass": Case("`cpme mass`, one planet", cases.one_mass, True, command=True),
    "toi": _list("TOI list", "exofop_toi.csv"),
    "toi-radius": _list("TOI list, radius only", "exofop_toi.csv", "ps_2024-11-04.csv", True),
    "ps": _list("PS export", "ps_web_nomass_2026-01-14.csv"),
    "koi": _list("KOI list", "koi_cumulative_2025-10-01.csv"),
    "check": Case("`cpme check`, fundamental plane", cases.check_plane, True, command=True),
    "simulation": Case("simulation study, empty cache", cases.simulation, True, cold=True),
    "refit-7000": Case(
        "paper's score, n = 7,000, per p-value",
        partial(cases.scan, score="paper", candidates=2, n=7_000),
    ),
    "million": Case("split, n = 1,000,000, all 100,000 sets", cases.large_split),
    "matrix": Case("product of two 1,024 x 1,024 matrices", flops.matrix_product),
    "pooled-kernel": _kernel("pooled score, `leverage`, 64 candidates", "pooled", "leverage"),
    "linear-kernel": _kernel("paper's score, `refit`, linear spline", "paper", "refit"),
    "cubic-kernel": _kernel("paper's score, `refit`, cubic spline", "paper", "refit", 3),
}


class Ratio(NamedTuple):
    """The time of one case over another's. With no `bottom`, the released time over today's."""

    title: str
    top: str
    bottom: str | None
    at_most: float | None = None
    at_least: float | None = None


RATIOS = [
    Ratio("paper's score: cubic spline / linear spline", "cubic", "linear", at_most=30),
    Ratio("paper's score: own basis / linear spline", "own", "linear", at_most=30),
    Ratio("paper's score: own basis with kinks / linear spline", "kinked", "linear", at_most=30),
    Ratio("paper's score, linear spline: speed-up", "linear", None, at_least=1),
    Ratio("default sets, 300 planets / MAPIE CV+", "sets", "mapie-cv", at_most=2),
    Ratio("default set: n = 100,000 / n = 1,000", "n-100000", "n-1000", at_most=3),
    Ratio("NumPy loop / default p-value in a scan", "loop", "scan", at_least=100_000),
    Ratio("`cpme check`, fundamental plane: speed-up", "check", None, at_least=15),
    Ratio("`cpme mass`, TOI list / import", "toi", "import", at_most=8),
    Ratio("`cpme mass`, TOI list, radius only / import", "toi-radius", "import", at_most=8),
    Ratio("`cpme mass`, PS export / import", "ps", "import", at_most=8),
    Ratio("`cpme mass`, KOI list / import", "koi", "import", at_most=8),
    Ratio("`cpme mass`, one planet, empty cache / import", "mass-cold", "import", at_most=3),
    Ratio("`cpme mass`, one planet, second run / import", "mass", "import", at_most=1.6),
    Ratio("first `predict`: speed-up", "first", None, at_least=2),
    Ratio("simulation study: speed-up", "simulation", None, at_least=2.5),
]
PEERS = ("mapie-cv", "loop", "import")  # in a ratio, the same for both commits
MOST_MEGABYTES = {"n-100000": 2000}

_NAMES = list(CASES)
GROUPS = {
    "targets": [name for name in CASES if any(name in (r.top, r.bottom) for r in RATIOS)],
    "peers": _NAMES[_NAMES.index("sets") : _NAMES.index("forecaster") + 1],
    "large": ["refit-7000", "million"],
    "kernels": _NAMES[_NAMES.index("matrix") :],
    "slow": ["toi", "toi-radius", "ps", "koi", "check", "simulation"],
}
