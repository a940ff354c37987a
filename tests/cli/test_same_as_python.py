"""The command and `to_data` read a table alike, and warn of the same things."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from cpme.tables import to_data

CHOICES = [
    [{}, {"x_err": ["ea", "none"]}, {"x_err": ["3%", "0.2"], "x_cov": ["a,b,cov"]}],
    [
        {},
        {"y_err": "e"},
        {"y_err": "20%"},
        {"y_err": "2SE"},
        {"y_err": "e,2SE"},
        {"y_err": "e", "y_err_as": "variance"},
        {"y_err": "e", "limit_below": 3.0},
    ],
    [
        {},
        {"limit": "detected==0"},
        {"limit": "detected"},
        {"upper_limit": "0.5"},
        {"upper_limit": "DL", "limit": "y==ND"},
    ],
    [{}, {"log_y": True}, {"log_x": True}, {"log": ["b"]}],
    [{}, {"categorical": ["kind"]}, {"group": "kind"}, {"gaps": ["b"]}],
    [{}, {"object": "name"}, {"weight": "e"}],
    [{}, {"missing": ["-999"]}, {"where": ["a<8"]}, {"join": "more.csv", "on": "name=star"}],
]


def untidy(rng, n):
    a, b, which = rng.uniform(1, 10, n), rng.uniform(1, 5, n), rng.integers(0, 12, n)
    y = 3 + a + b + rng.normal(0, 1, 12)[which] + rng.normal(0, 0.3, n)
    table = pd.DataFrame({"a": a, "b": b, "y": y, "ea": 0.1, "e": rng.uniform(0.1, 0.5, n)})
    table = table.assign(cov=rng.uniform(-0.005, 0.005, n), DL=0.7, **{"2SE": 0.6}).astype(str)
    for column in ("a", "b", "y", "ea", "e", "cov"):
        spoilt = rng.random(n) < rng.choice([0, 0.1])
        cells = ["", "-999", "1.5 J", "ND", "0"] + ["<2"] * (column == "y")
        table.loc[spoilt, column] = rng.choice(cells, spoilt.sum())
    kind = rng.choice(["clay", "sand", "None", "Clay", ""], n, p=[0.4, 0.3, 0.2, 0.05, 0.05])
    return table.assign(name=[f"s{k}" for k in which], kind=kind, detected=(y > 8).astype(int))


def as_flags(keywords):
    words = []
    for name, value in keywords.items():
        for one in value if isinstance(value, list) else [value]:
            words += [f"--{name.replace('_', '-')}", *([] if one is True else [str(one)])]
    return shlex.join(words)


def without_spelling(text):
    """A message, with what tells a flag from a keyword taken out."""
    return re.sub(r"""[-_=\s'"`,.]|warning: |file|table""", "", text)


@pytest.mark.parametrize("seed", range(40))
def test_the_same_data_and_the_same_warnings(handed, seed):
    rng = np.random.default_rng(seed)
    keywords = {"x": ["a", "b"], "y": "y"}
    for choices in CHOICES:
        keywords |= choices[rng.integers(len(choices))]
    pd.DataFrame({"star": [f"s{k}" for k in range(11)], "z": 2.5}).to_csv("more.csv", index=False)
    new = untidy(rng, 12)
    call = handed(untidy(rng, 60), as_flags(keywords), new=new.drop(columns=["y"] * (seed % 2)))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        train = to_data("train.csv", **keywords)
        found = train, train.read_new("new.csv")
    for ours, theirs in zip(found, (call.train, call.new), strict=True):
        assert ours.levels == theirs.levels
        for name, field in ours.fields.items():
            assert_array_equal(field, theirs.fields[name], err_msg=name)
    texts = list(dict.fromkeys(str(each.message) for each in caught))
    printed = re.findall(r"^warning: .*(?:\n  .*)*", call.err, re.MULTILINE)
    assert list(map(without_spelling, texts)) == list(map(without_spelling, printed))
    assert not any(re.search("--[a-z]", text) for text in texts)
