import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cpme.errors import CpmeWarning, InputError

pytest.importorskip("pylatexenc")
nan = np.nan

DELUXE = r"""\begin{deluxetable*}{lccc}[ht]
\tablecaption{Three galaxies, \& their 50\% radii\label{tab:bh}}
\tablehead{
\colhead{Galaxy} & \colhead{$\sigma$\tablenotemark{a}} & \colhead{$M_{\rm BH}$} & \colhead{Ref.} \\
\colhead{} & \colhead{(km\,s$^{-1}$)} & \colhead{($10^{8}\,M_\odot$)} & \colhead{} \\
\colhead{(1)} & \colhead{(2)} & \colhead{(3)} & \colhead{(4)}}
\startdata
\cutinhead{Ellipticals}
NGC~1 & $210\pm10$ & $1.2^{+0.1}_{-0.2}$ & 1 \\
% NGC 9 & 1 & 2 & 3 \\
NGC 2\tablenotemark{b} & \phn95 $\pm$ 5 &
    $<0.5$ & A \& B \\[2pt]
\sidehead{Spirals}
NGC 3 & \nodata & $3.5_{-0.4}^{+0.3}$\tablenotemark{c} & 2
\enddata
\tablenotetext{a}{Within 1 & 2 radii.}
\end{deluxetable*}
"""
ROWS = "a & 1.5 & 2 \\\\\nb & 2.5 & 3 \\\\\n"
NAMES = r"Name & $x$ & $y$ \\"
UNITS = r" & [kpc] & ($M_\odot$) \\"


def tabular(body, columns="lcc", kind="tabular"):
    return f"\\begin{{{kind}}}{{{columns}}}\n{body}\n\\end{{{kind}}}\n"


def test_an_aastex_table_gives_values_errors_limits_and_units(read):
    table = read(DELUXE)
    assert table.header[:4] == ("Galaxy", "\u03c3", "M_BH", "Ref.")
    assert list(table.text("galaxy")) == ["NGC 1", "NGC 2", "NGC 3"]
    assert list(table.rows) == [9, 11, 14]
    assert_array_equal(table.numbers("sigma"), [210, 95, nan])
    assert_array_equal(table.numbers(*table.errors(2)), [10, 5, nan])
    assert_array_equal(table.limits("M_BH"), [[1.2, 0.5, 3.5], [0, 1, 0]])
    assert table.errors("M_BH") == ("M_BH_err_lower", "M_BH_err_upper")
    assert_array_equal(table.numbers("M_BH_err_lower"), [0.2, nan, 0.4])
    assert_array_equal(table.numbers("M_BH_err_upper"), [0.1, nan, 0.3])
    assert table.unit(2) == "km s^-1"
    assert table.unit("M_BH") == table.unit("M_BH_err_upper") == "10^8 M_⊙"


LAYOUTS = {
    "no rules": tabular(NAMES + UNITS + ROWS),
    "rules everywhere": tabular((NAMES + UNITS + ROWS).replace("\\\\", r"\\ \hline "), "|l|c|c|"),
    "booktabs": tabular(rf"\toprule {NAMES}{UNITS} \midrule {ROWS} \bottomrule", "@{}lp{2cm}r@{}"),
    "units in the names": tabular(r"Name & $x$ [kpc] & $y$ ($M_\odot$) \\ \hline " + ROWS),
    "title and footnote": tabular(
        rf"\multicolumn{{3}}{{c}}{{Table 1}} \\ \hline {NAMES}{UNITS}\hline {ROWS}"
        r"\hline \multicolumn{3}{l}{$^a$ From 2 surveys.}"
    ),
    "grouped": tabular(
        r"\multirow{2}{*}{Name} & \multicolumn{2}{c}{Measured} \\ \cline{2-3} & x & y \\"
        rf"{UNITS} (1) & (2) & (3) \\ \hline {ROWS}"
    ),
    "stacked": tabular(
        r"Name & \makecell{x \\ (kpc)} & \begin{tabular}[c]{@{}c@{}}y\\ ($M_\odot$)\end{tabular}\\"
        + ROWS
    ),
    "with a width": tabular(
        NAMES + UNITS + ROWS, r"\textwidth}{@{\extracolsep{\fill}}lcc", "tabular*"
    ),
    "longtable": tabular(
        rf"\caption{{Long}} \\ {NAMES}{UNITS} \endfirsthead \caption{{continued}} \\ {NAMES}"
        rf"\endhead \multicolumn{{3}}{{r}}{{Next page}} \\ \endfoot \hline \endlastfoot {ROWS}",
        kind="longtable",
    ),
    "only rows": f"{NAMES}\n{UNITS}\n\\hline\n{ROWS}",
    "in a paper": "\\documentclass{aa}\n\\newcommand{\\Ms}{M_\\odot}\n\\begin{document}\nText, 1.\n"
    + tabular(NAMES + UNITS.replace(r"M_\odot", r"\Ms") + ROWS),
    "decimal columns": tabular(
        r"\tablehead{Name & \multicolumn2c{x} & y \\ & \twocolhead{(kpc)} & ($M_\odot$)}"
        rf"\decimals \startdata {ROWS} \enddata",
        "lDc",
        "deluxetable",
    ),
    "split at the point": tabular(
        r"Name & \multicolumn{2}{c}{x} & y \\ & \multicolumn{2}{c}{(kpc)} & ($M_\odot$) \\ \hline "
        + ROWS.replace(".", "&"),
        "lr@{.}lc",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    table = read(LAYOUTS[layout])
    assert list(table.text("name")) == ["a", "b"]
    assert [list(table.numbers("x")), list(table.numbers("y"))] == [[1.5, 2.5], [2, 3]]
    assert table.units == ("", "kpc", "M_⊙")


@pytest.mark.parametrize(
    ("cell", "value", "errors"),
    [
        (r"$-$0.5", -0.5, []),
        (r"--0.5", -0.5, []),
        (r"\textbf{1.25}$^{a,b}$", 1.25, []),
        (r"1.25\tnote{1}", 1.25, []),
        (r"1.25$^\dagger$", 1.25, []),
        (r"\phantom{0}1.25\textsuperscript{*}", 1.25, []),
        (r"1\farcs25", 1.25, []),
        (r"12\,345.5", 12345.5, []),
        (r"$1.5\times10^{-3}$", 1.5e-3, []),
        (r"$10^{4}$", 1e4, []),
        (r"$(1.5\pm0.2)\times10^{3}$", 1500, [200]),
        (r"$-1.5\,\pm\,0.2$", -1.5, [0.2]),
        (r"${1.5}_{-0.2}^{+0.3}$", 1.5, [0.2, 0.3]),
        (r"1.5$^{+0.3}_{-0.2}$$^{a}$", 1.5, [0.2, 0.3]),
        (r"$1.5\substack{+0.3 \\ -0.2}$", 1.5, [0.2, 0.3]),
        (r"\err{1.5}{0.3}{0.2}", 1.5, [0.2, 0.3]),
        (r"1.234(12)", 1.234, [0.012]),
        (r"1.23 (0.04)", 1.23, [0.04]),
        (r"$\phantom-1.2$", 1.2, []),
        (r"\phantom12.5", 2.5, []),
        (r"$\phantom\minus1.2$", 1.2, []),
        (r"$\minus1.2$", -1.2, []),
        (r"5.2\tablenotemark1", 5.2, []),
        (r"5.2\footnotemark[3]", 5.2, []),
        (r"\llap{$-$}1.2", -1.2, []),
        (r"\href{https://example.org/a%20b?c=1&d}{2.5}", 2.5, []),
        (r"\raisebox{2pt}{\textcolor{red}{2.5}}", 2.5, []),
        (r"\textcolor[rgb]{1,0,0}{\color[gray]{0.5}2.5}", 2.5, []),
        (r"\err531", 5, [1, 3]),
        (r"\sci{2}", 2000, []),
        (r"\sci[4]{2}", 20000, []),
        (r"$\cdots$", nan, []),
        (r"\ldots", nan, []),
        (r"---", nan, []),
    ],
)
def test_cells(read, cell, value, errors):
    macro = r"\newcommand{\err}[3]{$#1^{+#2}_{-#3}$}\def\minus{{}-}"
    macro += r"\newcommand\sci[2][3]{$#2\times10^{#1}$}"
    table = read(macro + tabular(rf"n & x \\ \hline a & 7 \\ b & 8 \\ c & {cell}", "lc"))
    assert_array_equal(table.numbers("x"), [7, 8, value])
    assert [table.numbers(column)[2] for column in table.errors("x")] == errors


@pytest.mark.parametrize(
    "cell",
    [
        *(r"\unknown 0.5", r"1\unknown{2}", r"\unknown", r"\sout{3}", r"$\sim5$", "$2^{3}$"),
        *("1--2", r"$1\pm2\pm3$", r"$\frac12$", r"$\sqrt4$", r"$0.\overline{3}$", r"\cite{2}"),
        *(r"\textcolor{white}{-}2", r"2\hspace{1em}5", r"\ref{3}", r"\textbf", r"\setlength{1}2"),
        *(r"\makecell{1\\200}", r"5\quad200", r"\textcolor[rgb]{1,1,1}{-}2"),
    ],
)
def test_a_cell_that_is_not_understood_is_never_some_other_number(read, cell):
    table = read(tabular(rf"n & x \\ \hline a & 7 \\ b & {cell}", "lc"))
    with pytest.warns(CpmeWarning, match="row"):
        assert_array_equal(table.numbers("x"), [7, nan])


@pytest.mark.parametrize(
    "font", ["texttt", "textsf", "textsc", "emph", "mathbf", "mathtt", "underline", "mbox", "url"]
)
def test_a_font_leaves_its_text(read, font):
    table = read(tabular(rf"n & x \\ \{font}{{A}} & 7 \\ \{font}{{B}} & 8", "lc"))
    assert list(table.text("n")) == ["A", "B"]


def test_a_percent_sign_is_printed(read):
    table = read(tabular(r"f (\%) & g \\ \hline 2 & 7\% \\ 3 & 8.5\,\%", "cc"))
    assert (table.units, list(table.numbers("g"))) == (("%", "%"), [7, 8.5])


@pytest.mark.parametrize("column", [">{$-}c<{$}", ">{$<$}c", r"c<{$\times10^3$}"])
def test_a_column_type_that_changes_its_numbers_is_refused(read, column):
    with pytest.raises(InputError, match="changes a column's numbers"):
        read(tabular(NAMES + ROWS, "lc" + column))
    assert len(read(tabular(NAMES + ROWS, r"l>{$}c<{$}>{\hspace{2pt}\bfseries}c"))) == 2


def test_labels_in_an_unknown_command_stay_apart(read):
    table = read(tabular(r"n & x \\ \citet{a} & 7 \\ \citet{b} & 8 \\ G\"odel & 9", "lc"))
    assert list(table.text("n")) == [r"\citet a", r"\citet b", "Gödel"]


@pytest.mark.parametrize(
    ("before", "after", "value"),
    [
        ("", r"\renewcommand{\x}{6}", 3),
        (r"\renewcommand{\x}{6}", "", 6),
        (r"\providecommand{\x}{6}", "", 3),
        (r"\begin{table}\renewcommand{\x}{6}\end{table}", "", 3),
        (r"{\gdef\x{6}}", "", 6),
        (r"\let\y\x \def\x{6} \let\x=\y", "", 3),
        (r"\def\x{\y} \def\y{4} \def\y{5}", r"\def\y{6}", 5),
        (r"\iffalse \def\x{6} \else \def\x{4} \fi", "", 4),
        (r"\RenewDocumentCommand{\x}{}{6}", "", nan),
        (r"\def\x{\x}", "", nan),
    ],
)
def test_a_macro_means_what_it_does_where_it_is_used(read, before, after, value):
    body = tabular(r"n & v \\ a & 7 \\ b & \x")
    table = read("\n".join([r"\newcommand{\x}{3}", before, body, after]))
    assert_array_equal(table.numbers("v", warn=False), [7, value])


@pytest.mark.parametrize(
    ("columns", "cells", "value"),
    [
        ("r@{.}l", " & 50", 0.5),
        ("r@{.}l", "$-$ & 50", -0.5),
        ("r@{.}l", "12 & ", 12),
        ("r@{.}l", r"\unknown & 50", nan),
        ("r@{,}l", "2 & 50", 2.5),
        ("r@{}l", "2 & .50", 2.5),
        (r"r@{$\times$}l", "2.5 & $10^3$", 2500),
        (r"r@{$\pm$}l", " & 0.1", nan),
        (r"r@{$\pm$}l", "2.5 & --", 2.5),
    ],
)
def test_a_number_in_two_columns_is_what_they_print(read, columns, cells, value):
    body = rf"n & \multicolumn{{2}}{{c}}{{x}} \\ \hline a & 7 & 25 \\ b & {cells}"
    assert_array_equal(read(tabular(body, "l" + columns)).numbers("x", warn=False)[1], value)


def test_limits_in_their_usual_spellings(read):
    cells = [r"$<$0.5", r"$\leq 0.5$", r"\textless 0.5", r"$\lesssim5\times10^{-1}$", r"$\ga0.5$"]
    table = read(tabular(r"n & x \\" + "".join(rf"a & {cell} \\" for cell in cells), "lc"))
    assert_array_equal(table.limits("x"), [[0.5] * 5, [1, 1, 1, 1, -1]])


def test_a_first_row_without_numbers_is_still_a_row(read):
    table = read(tabular(rf"{NAMES} \hline z & -- & -- \\ \hline {ROWS}"))
    assert list(table.text("name")) == ["z", "a", "b"]


def test_a_row_of_means_is_left_out(read):
    with pytest.warns(CpmeWarning, match="row of totals"):
        assert len(read(tabular(rf"{NAMES} {ROWS} \hline Mean & 2 & 2.5"))) == 2


def test_names_may_be_numbers(read):
    table = read(tabular(rf"Name & x & 4.5 \\ \hline {ROWS}"))
    assert list(table.numbers("4.5")) == [2, 3]


def test_tables_answer_to_their_labels(read):
    paper = DELUXE + "\\begin{table}" + tabular(NAMES + ROWS) + r"\label{tab:xy}\end{table}"
    with pytest.warns(CpmeWarning, match=r"Read table 1 \('tab:bh'\).*table 2 \('tab:xy'\)"):
        assert read(paper).has("galaxy")
    assert list(read(paper, table="tab:xy").numbers("x")) == [1.5, 2.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (DELUXE[:-30], "deluxetable. on line 1 never ends"),
        (tabular(NAMES + ROWS + "A & B & 1 & 2"), "line 4 has 4 cells, but the table has 3"),
        (tabular(NAMES + r"\input{rows.tex}"), "takes its rows from rows.tex"),
        (tabular(r"n & \multicolumn{2}{c}{x} & y \\" + ROWS), "names cannot be placed"),
        (tabular(NAMES), "no rows of data"),
        ("\\def\\a{" + "\\a " * 999 + "}\n" + tabular(NAMES + ROWS + r"\a"), "grows too long"),
        (tabular(NAMES + ROWS + r"\textbf{" * 400 + "}" * 400), "braces more than 50 deep"),
    ],
    ids=range(7),
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_latex_in_a_field_does_not_make_a_csv_latex(read):
    assert list(read("x,note\n1,\\begin{tabular}\n2,a & b\n").numbers("x")) == [1, 2]


def test_without_pylatexenc_the_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylatexenc.latex2text", None)
    with pytest.raises(InputError, match=r"\[latex\]"):
        read(DELUXE)
