"""One table, in every format and with random units, masks and nulls, gives the same sets."""

import gzip
import io
import json
import struct
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cpme.cli import run
from tests.tables.formats import raw_fits, workbook

tables = pytest.importorskip("astropy.table")
u = pytest.importorskip("astropy.units")

UNITS = {"x": ["pc", "kpc", "AU", "km"], "y": ["yr", "d", "Myr", "s"]}
BASE = {"x": "pc", "dx": "pc", "y": "yr", "dy": "yr"}
BLANKS = ["", "nan", "NA", "--", "null"]


def rows_of(table, blank):
    cells = zip(*(column.tolist() for column in table.itercols()), strict=True)
    return [[blank() if cell is None else cell for cell in row] for row in cells]


def units_of(table):
    return [str(column.unit) for column in table.itercols()]


def text(separator):
    def write(table, rng):
        blanks = BLANKS[separator == " " :]
        rows = [table.colnames, units_of(table), *rows_of(table, lambda: rng.choice(blanks))]
        return "".join(separator.join(map(str, row)) + "\n" for row in rows).encode()

    return write


def json_rows(table, rng):
    names = [f"{column.name} ({column.unit})" for column in table.itercols()]
    rows = [dict(zip(names, row, strict=True)) for row in rows_of(table, lambda: None)]
    return json.dumps(rows).encode()


def vizier(table, rng):
    header, units, rows = text("\t")(table, rng).split(b"\n", 2)
    return b"\n".join([b"#Table\tJ_X_1:", header, units, b"\t".join([b"---"] * 4), rows])


def by_astropy(form, kind="Table"):
    def write(table, rng):
        if form == "parquet":
            pytest.importorskip("pyarrow")
        with tempfile.TemporaryDirectory() as folder:
            getattr(tables, kind)(table).write(path := Path(folder, "table"), format=form)
            return path.read_bytes()

    return write


def votable(table, rng):
    """Written here, because astropy will not write a percentage in this format."""
    fields = "".join(
        f'<FIELD name="{column.name}" datatype="double" unit="{column.unit}"/>'
        for column in table.itercols()
    )
    rows = rows_of(table, lambda: rng.choice(["", "NaN"]))
    data = "".join("<TR>" + "".join(f"<TD>{cell}</TD>" for cell in row) + "</TR>" for row in rows)
    inside = f"<TABLE>{fields}<DATA><TABLEDATA>{data}</TABLEDATA></DATA></TABLE>"
    return f'<VOTABLE version="1.4"><RESOURCE>{inside}</RESOURCE></VOTABLE>'.encode()


def fits_cards(table):
    cards = {}
    for j, (name, unit) in enumerate(zip(table.colnames, units_of(table), strict=True), 1):
        cards |= {f"TTYPE{j}": name, f"TUNIT{j}": unit}
    return cards


def ascii_fits(table, rng):
    null, cards = str(rng.choice(["NaN", "-99", "*"])), fits_cards(table)
    for j in range(1, 5):
        cards |= {f"TFORM{j}": "D24.16", f"TBCOL{j}": 24 * j - 23, f"TNULL{j}": null}
    rows = rows_of(table, lambda: f"{rng.choice([null, '']):>24}")
    fields = [[c if isinstance(c, str) else f"{c:24.16E}" for c in row] for row in rows]
    return raw_fits("TABLE", ["".join(row).encode() for row in fields], **cards)


def scaled_fits(table, rng):
    null, cards = int(rng.choice([-(2**63), -1, 0])), fits_cards(table)
    scales = [2.0 ** (np.frexp(column.max())[1] - 60) for column in table.itercols()]
    for j, scale in enumerate(scales, 1):
        cards |= {f"TFORM{j}": "K", f"TSCAL{j}": float(scale), f"TNULL{j}": null}
    rows = [
        [null if cell is None else int(cell / s) for cell, s in zip(row, scales, strict=True)]
        for row in rows_of(table, lambda: None)
    ]
    return raw_fits("BINTABLE", [struct.pack(">4q", *row) for row in rows], **cards)


def mrt(table, rng):
    rule = "-" * 80
    lines = ["Title: Made up", "=" * 80, "Byte-by-byte Description of file: t.txt", rule]
    lines += ["   Bytes Format Units Label Explanations", rule]
    for j, column in enumerate(table.itercols()):
        lines.append(f"{24 * j + 1:4}-{24 * j + 24:3} E24.16 {column.unit} {column.name} ? Some")
    rows = rows_of(table, lambda: " " * 24)
    body = ["".join(c if isinstance(c, str) else f"{c:24.16E}" for c in row) for row in rows]
    return "\n".join([*lines, rule, *body, ""]).encode()


def arrow_parquet(table, rng):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    fields = [arrow.field(c.name, "f8", metadata={"unit": str(c.unit)}) for c in table.itercols()]
    held = arrow.table([c.tolist() for c in table.itercols()], schema=arrow.schema(fields))
    parquet.write_table(held, stream := io.BytesIO())
    return stream.getvalue()


def sheet(kind):
    def write(table, rng):
        rows = rows_of(table, lambda: [None, "n/a", "-"][rng.integers(3)])
        return workbook(kind, Data=[["Made up"], [], table.colnames, units_of(table), *rows])

    return write


def latex(deluxe):
    def typeset(cell):
        mantissa, exponent = f"{cell:.16e}".split("e")
        return rf"${mantissa}\times10^{{{int(exponent)}}}$"

    def write(table, rng):
        pytest.importorskip("pylatexenc")
        units = [f"({unit})".replace("%", r"\%") for unit in units_of(table)]
        rows = rows_of(table, lambda: str(rng.choice([r"\nodata", r"$\cdots$", "--", ""])))
        rows = [[cell if isinstance(cell, str) else typeset(cell) for cell in row] for row in rows]
        head, body = (" \\\\\n".join(map(" & ".join, r)) for r in ([table.colnames, units], rows))
        if deluxe:
            kind, inside = "deluxetable", f"\\tablehead{{{head}}}\n\\startdata\n{body}\n\\enddata"
        else:
            kind, inside = "tabular", f"{head} \\\\ \\hline\n{body}"
        return f"\\begin{{{kind}}}{{cccc}}\n{inside}\n\\end{{{kind}}}\n".encode()

    return write


FORMATS = {
    "csv": text(","),
    "tabs": text("\t"),
    "spaces": text(" "),
    "decimal commas": lambda table, rng: text(";")(table, rng).replace(b".", b","),
    "gzip": lambda table, rng: gzip.compress(text(",")(table, rng)),
    "json": json_rows,
    "vizier": vizier,
    "ecsv": by_astropy("ascii.ecsv"),
    "ecsv from a QTable": by_astropy("ascii.ecsv", "QTable"),
    "ipac": by_astropy("ascii.ipac"),
    "votable": votable,
    "fits": by_astropy("fits", "QTable"),
    "ascii fits": ascii_fits,
    "scaled fits": scaled_fits,
    "mrt": mrt,
    "parquet from astropy": by_astropy("parquet", "QTable"),
    "parquet": arrow_parquet,
    "xlsx": sheet("xlsx"),
    "xls": sheet("xls"),
    "ods": sheet("ods"),
    "tabular": latex(deluxe=False),
    "deluxetable": latex(deluxe=True),
}


def drawn(rng, n):
    x = rng.uniform(1, 10, n)
    y = 20 + 3 * x + rng.normal(0, 2, n)
    return pd.DataFrame(
        {"x": x, "dx": rng.uniform(0.05, 0.3, n), "y": y, "dy": rng.uniform(0.2, 2, n)}
    )


def disguised(frame, rng, spoilt):
    """The frame in random units, among `spoilt` more rows with a wild x or y under a mask."""
    n = len(frame) + spoilt
    extra = rng.choice(n, spoilt, replace=False)
    full = drawn(rng, n)
    full.iloc[np.setdiff1d(np.arange(n), extra)] = frame.to_numpy()
    hidden = {name: np.zeros(n, bool) for name in full}
    for row, name in zip(extra, rng.choice(["x", "y"], spoilt), strict=True):
        hidden[name][row], full.loc[row, name] = True, 1e4
    table = tables.Table()
    for name, values in full.items():
        unit = str(rng.choice(UNITS[name[-1]] + ["%"] * name.startswith("d")))
        if unit == "%":
            values = 100 * values / full[name[-1]]
        else:
            values = values * u.Unit(BASE[name]).to(unit)
        table[name] = tables.MaskedColumn(values.to_numpy(), mask=hidden[name], unit=unit)
    return table


def predicted(folder, train, new):
    (folder / "train").write_bytes(train)
    (folder / "new").write_bytes(new)
    flags = ["--x", "x", "--x-err", "dx", "--y", "y", "--y-err", "dy", "-o", str(folder / "o.csv")]
    assert run(["predict", str(folder / "train"), str(folder / "new"), *flags]) == 0
    sets = pd.read_csv(folder / "o.csv")[["estimate", "lower", "upper"]].to_numpy()
    assert np.isfinite(sets).all()
    return sets


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(1, 10))]
)
def test_the_sets_do_not_depend_on_the_format_or_the_units(tmp_path, seed, form):
    rng = np.random.default_rng([seed, list(FORMATS).index(form)])
    plain = drawn(rng, 90), drawn(rng, 10)
    expected = predicted(tmp_path, *(frame.to_csv(index=False).encode() for frame in plain))
    train, new = disguised(plain[0], rng, spoilt=6), disguised(plain[1], rng, spoilt=0)
    found = predicted(tmp_path, FORMATS[form](train, rng), FORMATS[form](new, rng))
    assert_allclose(found * train["y"].unit.to(BASE["y"]), expected, rtol=1e-6)
