"""Five real tables with several covariates, each as a `cpme.Data`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import quad

import cpme

_LIGHT = 299_792.458  # km/s
_HUBBLE, _MATTER = 73.0, 0.334


def _spaced(path: Path) -> pd.DataFrame:
    """A table of blank-separated columns, whose header may start with a #."""
    names = path.read_text().partition("\n")[0].lstrip("#").split()
    return pd.read_csv(path, sep=r"\s+", names=names, skiprows=1)


def boss(folder: Path) -> cpme.Data:
    """Redshifts of galaxies from five magnitudes."""
    table = np.loadtxt(folder / "boss_dr10.csv", delimiter=",")
    return cpme.Data(table[:, 0:10:2], table[:, 10], table[:, 1:10:2])


def candels(folder: Path) -> cpme.Data:
    """Redshifts of galaxies from four magnitudes."""
    table = _spaced(folder / "candels_cosmos.txt")
    x, x_err = (table.filter(like=start).to_numpy() for start in ("lupt_", "lupterr_"))
    return cpme.Data(x, table["z_spec"].to_numpy(), x_err)


def dwarfs(folder: Path) -> cpme.Data:
    """Masses of main-sequence stars from temperature, luminosity, gravity and metallicity."""
    names = ["Teff", "L", "logg", "Meta", "M"]
    bars = [[f"e{name}{side}" for name in names] for side in (1, 2)]
    table = pd.read_csv(folder / "dwarf_stars.txt", sep="\t")
    table = table[table["mode"] != "EB"].drop_duplicates("SIMBAD_ID")
    table = table.dropna(subset=[*names, *bars[0], *bars[1]])
    values, low, high = (table[columns].to_numpy(float) for columns in (names, *bars))
    data = cpme.Data(
        values[:, :4], values[:, 4], (low[:, :4], high[:, :4]), (low[:, 4], high[:, 4])
    )
    return data.log10(x=[True, True, False, False])


def _distance_modulus(redshift: float) -> float:
    comoving = quad(lambda z: (_MATTER * (1 + z) ** 3 + 1 - _MATTER) ** -0.5, 0, redshift)[0]
    return 25 + 5 * np.log10((1 + redshift) * comoving * _LIGHT / _HUBBLE)


def pantheon(folder: Path, every_row: bool = False) -> cpme.Data:
    """Absolute magnitudes of supernovae from stretch, colour, the host's mass and redshift.

    It has the first row of each supernova, or `every_row` with its `object_id`.
    """
    table = _spaced(folder / "pantheon_plus.dat")
    table = table if every_row else table.drop_duplicates("CID")
    table = table[(table["zHD"] > 0.01) & (table["HOST_LOGMASS"] > 5)]
    x = np.column_stack([table[["x1", "c", "HOST_LOGMASS"]], np.log10(table["zHD"])])
    y = table["mB"] - table["zHD"].map(_distance_modulus)
    y_err = np.hypot(table["mBERR"], table["m_b_corr_err_VPEC"]).to_numpy()
    bars = np.column_stack([table[["x1ERR", "cERR"]], np.zeros((len(table), 2))])
    to_magnitudes = -2.5 / (table["x0"] * np.log(10))
    corr = np.tile(np.eye(5), (len(table), 1, 1))  # of the errors of x, and then y
    corr[:, 0, 1] = corr[:, 1, 0] = table["COV_x1_c"] / (bars[:, 0] * bars[:, 1])
    for j, name in enumerate(["COV_x1_x0", "COV_c_x0"]):
        corr[:, j, 4] = corr[:, 4, j] = to_magnitudes * table[name] / (bars[:, j] * y_err)
    corr[np.linalg.eigvalsh(corr)[:, 0] < 0] = np.eye(5)  # five published ones are impossible
    data = cpme.Data(x, y.to_numpy(), bars, y_err, corr=corr[:, 4, :4], x_corr=corr[:, :4, :4])
    return data.replace(object_id=table["CID"].to_numpy()) if every_row else data


def rr_lyrae(folder: Path, every_row: bool = False) -> cpme.Data:
    """Metallicities of pulsating stars from the period and two terms of the light curve.

    It has the most precise row of each star, or `every_row` with its `object_id`.
    """
    table = _spaced(folder / "rrlyrae.dat")
    table = table[table["type"].isin(["RRab", "RRab-BL"]) & (table["keep"] == 1)]
    if not every_row:
        table = table.sort_values("e_feh", kind="stable").drop_duplicates("name")
    phase = (table["phi31"] - 5.88 + np.pi) % (2 * np.pi) + 5.88 - np.pi
    x = np.column_stack([table["period"], table["A2"], phase])
    x_err = np.column_stack([np.zeros(len(table)), table[["A2_e", "phi31_e"]]])
    names = table["name"].to_numpy() if every_row else None
    return cpme.Data(x, table["feh"].to_numpy(), x_err, table["e_feh"].to_numpy(), object_id=names)


TABLES: dict[str, Callable[[Path], cpme.Data]] = {
    "BOSS": boss,
    "CANDELS": candels,
    "dwarfs": dwarfs,
    "Pantheon+": pantheon,
    "RR Lyrae": rr_lyrae,
}
PHOTOMETRIC = ("BOSS", "CANDELS")
