"""The real tables. Tables of planets are also counted in tests/exoplanets."""

import numpy as np
import pytest

from cpme.errors import CpmeWarning
from cpme.tables import read_table

SIGMA, CLUSTER = ["SIG", "DSIG", "MBH", "DMBH"], ["Mdyn1p5", "err_Mdyn1p5", "MSZ", "err_MSZ"]
DETECTED = {"missing": [-1234], "where": ["UPPERLIMIT==0"]}


@pytest.mark.parametrize(
    ("name", "rows", "columns", "options", "usable"),
    [
        ("msigma_bhcompilation.csv", 308, SIGMA, DETECTED, 222),
        ("msigma_bhcompilation.fits", 294, SIGMA, DETECTED, 208),
        ("sparc_btfr.dat", 153, [6, 7, 2, 3], {"missing": [0]}, 123),
        ("psz2_clusters.txt", 388, CLUSTER, {}, 352),
        ("psz2_clusters.txt", 388, CLUSTER, {"where": ["Flag==1|2", "Beyond_PSZ2==0"]}, 293),
        ("sparc_rar.mrt", 2693, ["gbar", "e_gbar", "gobs", "e_gobs"], {}, 2693),
        ("fp_6dfgs.txt", 8803, ["logIe_J", "logsigma", "logRe_J", "logRe_J_err"], {}, 8803),
        ("tully_fisher.txt", 55, ["logv", "logv_err", "M_K", "M_K_err"], {}, 55),
        ("hogg2010_table1.txt", 20, ["x", "y", "x_err", "y_err", "corxy"], {}, 20),
        ("ps_web_multirow_2024-10-04.csv", 1462, ["pl_rade", "pl_bmasse"], {}, 1462),
    ],
)
def test_row_counts(data_dir, name, rows, columns, options, usable):
    if name.endswith((".fits", ".mrt")):
        pytest.importorskip("astropy")
    table = read_table(data_dir / name, **options)
    assert len(table) + table.filtered == rows
    assert np.isfinite([table.numbers(column) for column in columns]).all(axis=0).sum() == usable


@pytest.mark.parametrize(
    ("name", "column", "marker"),
    [("msigma_bhcompilation.csv", "SIG", -1234), ("sparc_btfr.dat", 6, 0)],
)
def test_undeclared_markers_are_noticed(data_dir, name, column, marker):
    with pytest.warns(CpmeWarning, match=f"missing=.{marker}"):
        read_table(data_dir / name).numbers(column)


@pytest.mark.exhaustive
def test_no_column_of_a_clean_table_is_taken_to_have_markers(data_dir):
    pytest.importorskip("astropy")
    marked = {"msigma_bhcompilation", "sparc_btfr", "xgass", "SOURCES"}
    marked |= {"dwarf_stars", "pantheon_plus"}
    paths = [path for path in data_dir.iterdir() if path.stem not in marked]
    assert paths
    for table in map(read_table, paths):
        assert not [column for column in table.frame if table.markers(column)], table.source
