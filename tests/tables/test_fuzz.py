"""Whatever they are given, cpme's own parsers return a result or raise an `InputError`.

Each trial joins random pieces, or splices them into a good input. For a longer run, set the
variable CPME_FUZZ_ROUNDS to more than 1: every round has its own seed.
"""

import os
import random
import warnings
from contextlib import suppress

import pandas as pd
import pytest

from cpme import units
from cpme.errors import CpmeWarning, InputError
from cpme.tables import read_table, to_data
from cpme.tables._number_formats import shown
from cpme.tables._reader import parse_table

NUMBERS = ["0", "1", "-2", "2.5", "1,234", "1.234", ".5", "1e999", "1e-5", "9" * 400, "inf", "nan"]
NUMBERS += ["1 234", "1D3", "\u0663", "²", "\uff11", "1_0", "2000-01-01", "9999-12-31T25:61"]
SIGNS = [*"<>=≤±+-\u2212%()[]{}^_*/|.,;:#\"'$ \t\u00d7e", "+or-", "+/-", "10^", "\xa0", "\u2028"]
WORDS = ["x", "y", "name", "ND", "BDL", "U", "J", "Mean", "SD", "n", "Total", "Note:", "---", ""]
CELLS = NUMBERS + SIGNS + WORDS
UNITS = ["m", "km", "s", "K", "°C", "°F", "mag", "mmag", "dex", "log", "ln", "%", "ppm", "Msun"]
UNITS += ["d since MJD 0", " since ", "mg/L", "arcsec2", "**", "10+", "999", "\\odot", "Jy", "AB"]
LAYOUT = [*CELLS, *"\n\n\n\n,,,;;\t\t  \r", "\n\n", "sep=;\n", "#Table\tt:\n", "(km)", "```"]
MARKUP = r"""& & & \\ \\ { } { } $ \hline \multicolumn \multicolumn{2}{c} \multirow{2}{*} \pm \a
    \begin{tabular} \end{tabular} \startdata \enddata \tablehead \colhead \endhead \def \def\a \b
    \newcommand \let #1 #2 [1] [2][3] \phantom \href \textbf \frac \hat \" \times \nodata \iffalse
    \fi @{.} r@{$\pm$}l D *{9}{c} \tablenotemark \makebox \begin \end \verb \( \[ \] \% \ ~"""
LATEX = MARKUP.split()
FORMATS = [*'0#?.,;;%@\\"[]<>=_*- ', "General", "E+", "[<1]", "[Red]", '"<"', '"ND"']

EXTREMES = [*NUMBERS, *WORDS, "", "", "<", ">", "±", "%", "-", "1e308", "1e-320", "-999"]
OPTIONS = [{"log_x": True}, {"log_y": True}, {"y_err": "e"}, {"y_err": "b,e", "y_err_as": "ends"}]
OPTIONS += [{"y_err": "e", "y_err_as": kind} for kind in ("variance", "percent", "dex")]
OPTIONS += [{"x_err": "e"}, {"y_err": "e", "limit_below": 3}, {"upper_limit": "e"}]
OPTIONS += [{"lower_limit": 0.5}, {"limit": "e<1"}, {"categorical": "name"}, {"object": "name"}]
OPTIONS += [{"x": ["a", "b"], "gaps": "b"}, {"weight": "e"}, {"group": "name"}]
OPTIONS += [{"x": ["a", "b"], "x_err": ["e", "5%"], "x_cov": "a,b,name"}]
OPTIONS += [{"x_err": "b", "y_err": "e", "corr": "name"}]

TEXTS = [
    'Title\n\nname,x (km),y\n,,mag\n"a b",1.5,2±0.1\nc,2.5,<3\nd,3,4\n\nMean,2,3\nNote: a b c\n',
    "# x y z\n# km s -\n1 2 3\n4 5 6 # remark\n7 8 9\n\nu v\n1 2\n3 4\n",
    "x;y\n1;1,5;2%\n2;2,5;3%\n3;3,5;2000-01-01\n",
    "| x | y |\n|---|---|\n| 1 | 2 |\n",
    '[{"x": 1, "y": [2]}, {"x": null, "z": "3"}]',
]
PAPERS = [
    r"\def\a#1{$#1^{+1}_{-2}$}" + "\n" + r"\begin{tabular}{lr@{.}lc} n & \multicolumn{2}{c}{x} & y"
    r"\\ \hline a & 1 & 5 & \a{2} \\ \textbf{b} & $-$2 & 5 & $<3\times10^{2}$ \end{tabular}",
    r"\begin{deluxetable}{lDc}\tablehead{\colhead{n} & \twocolhead{x} & y \\ & (km) & & }"
    r"\startdata \multirow{2}{*}{a} & 1.5 & 2 \\ & \nodata & 3\tablenotemark{a} \enddata"
    r"\end{deluxetable}",
]


def joined(rng, pieces, most=5):
    return "".join(rng.choices(pieces, k=rng.randint(1, most)))


def spliced(rng, texts, pieces):
    text = rng.choice(texts)
    for _ in range(rng.randint(1, 6)):
        start = rng.randint(0, len(text))
        end = start + rng.choice([0, 0, 1, 3, 20])
        text = text[:start] + rng.choice(["", joined(rng, pieces, 3)]) + text[end:]
    return text


def use(table):
    for column in range(1, min(table.frame.shape[1], 4) + 1):
        with suppress(InputError):
            assert len(table.text(column)) == len(table.limits(column)[0]) == len(table)
            assert len(table.numbers(column)) == len(table)


def cells(rng):
    heading = rng.choice(["x", f"x ({joined(rng, UNITS + SIGNS, 3)})", joined(rng, CELLS)])
    column = [joined(rng, CELLS, rng.choice([1, 3, 6])) for _ in range(rng.randint(1, 4))]
    yield heading, column
    use(read_table({heading: column}, missing=[joined(rng, CELLS, 2)]))


def layouts(rng):
    yield (text := joined(rng, LAYOUT, 40) if rng.random() < 0.3 else spliced(rng, TEXTS, LAYOUT))
    use(parse_table(text.encode(), "text", rng.choice([None, None, 2])))


def latex(rng):
    pytest.importorskip("pylatexenc")
    yield (text := spliced(rng, PAPERS, LATEX + LATEX + CELLS))
    use(parse_table(text.encode(), "paper"))


def unit_names(rng):
    yield (names := [joined(rng, UNITS * 3 + SIGNS + NUMBERS, 3) for _ in range(3)])
    with suppress(InputError):
        assert units.convert([2.0, -1.0], *names[:2]).shape == (2,)
    source, own, target = rng.choices([*names, None, *UNITS[:14]], k=3)
    assert units.convert_errors([0.1], source, [2.0], own, target).shape == (1,)


def filters(rng):
    yield (condition := spliced(rng, ["x<=2", "y==a|b", '"x"!=', "1>0"], CELLS))
    table = read_table(pd.DataFrame({"x": ["1", "<2", ""], "y": ["a", "ND", "3"]}), where=condition)
    assert 0 < len(table) <= 3


def to_points(rng):
    def column():
        odd = rng.choice([0, 0.1, 0.9])
        plain = (f"{rng.lognormvariate(0, 1):.2f}" for _ in range(rows))
        return [joined(rng, EXTREMES, 2) if rng.random() < odd else cell for cell in plain]

    rows, keywords = rng.choice([1, 3, 14]), {"x": "a", "y": "y"}
    for options in rng.sample(OPTIONS, 3):
        keywords |= options
    train, new = ({name: column() for name in ("a", "b", "y", "e", "name")} for _ in range(2))
    yield train, new, keywords
    data = to_data(train, **keywords)
    assert len(data) + len(data.left_out) == len(data.table)
    data.read_new(new)


def number_formats(rng):
    yield (number_format := joined(rng, FORMATS, 10))
    assert isinstance(shown(rng.choice([-2.5, 0.0, 1e300]), number_format), str | float)


TRIALS = [cells, layouts, latex, unit_names, filters, number_formats, to_points]


@pytest.mark.parametrize("trial", TRIALS)
@pytest.mark.parametrize("seed", range(int(os.environ.get("CPME_FUZZ_ROUNDS", 1))))
def test_a_result_or_an_input_error(seed, trial):
    rng = random.Random(seed)
    for _ in range(40 if trial is to_points else 200):
        steps = trial(rng)
        given = next(steps)
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("ignore", CpmeWarning)
            try:
                next(steps, None)
            except Exception as error:
                error.add_note(f"The input was {given!r}")
                raise
