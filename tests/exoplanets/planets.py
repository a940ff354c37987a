"""A made-up catalogue that follows a known broken power law."""

import numpy as np
import pandas as pd

N = 200


def true_mass(radius):
    knots = np.log10([0.1, 1.5, 3.84, 8, 13, 100])
    return 10 ** np.interp(np.log10(radius), knots, [-3.5, 0.6, 1.2, 1.9, 2.5, 2.6])


def made_up_planets(n=N, seed=0):
    """Planets "Mock-0 b", "Mock-1 b", ... in the archive's columns; all pass the cuts."""
    random = np.random.default_rng(seed)
    radius = 10 ** random.uniform(-0.1, 1.3, n)
    mass = true_mass(radius) * 10 ** random.normal(0, 0.15, n)
    r_err, m_err = radius * random.uniform(0.02, 0.06, n), mass * random.uniform(0.05, 0.2, n)
    return pd.DataFrame(
        {
            "pl_name": [f"Mock-{i} b" for i in range(n)],
            "default_flag": 1,
            "pl_controv_flag": 0,
            **{"pl_rade": radius, "pl_radeerr1": r_err, "pl_radeerr2": -r_err, "pl_radelim": 0},
            **{"pl_bmasse": mass, "pl_bmasseerr1": m_err, "pl_bmasseerr2": -0.9 * m_err},
            "pl_bmasselim": 0,
            "pl_bmassprov": "Mass",
        }
    )


def made_up_systems(n=N, seed=0):
    """The same with stars like the Sun, the first quarter of the planets in pairs.

    Giants are 0.4 dex lighter for each decade of insolation, and any planet is 0.3 dex lighter
    if it has a sibling. The insolation is that of the period.
    """
    planets, random = made_up_planets(n, seed), np.random.default_rng(seed + 1)
    paired = np.arange(n) < n // 4
    star = np.where(paired, np.arange(n) // 2 * 2, np.arange(n))
    flux = 10 ** random.uniform(0.7, 3.7, n)
    planets[["pl_bmasse", "pl_bmasseerr1", "pl_bmasseerr2"]] *= planted_factor(
        planets["pl_rade"].to_numpy(), flux, paired
    )[:, None]
    return planets.assign(
        pl_name=[f"Mock-{j} {'bc'[i - j]}" for i, j in enumerate(star)],
        hostname=[f"Mock-{j}" for j in star],
        pl_orbper=365.25 * flux**-0.75,
        st_teff=5772.0,
        st_rad=1.0,
        st_mass=1.0,
    )


def planted_factor(radius, flux, siblings):
    giant = np.interp(np.log10(radius), np.log10([3.84, 11]), [0, 1])
    return 10 ** (-0.4 * giant * (np.log10(flux) - 2.2) - 0.3 * siblings)
