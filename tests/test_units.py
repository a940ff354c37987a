import subprocess
import sys

import astropy.units as u
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cpme
from cpme import caps, units

LN10 = np.log(10)
SPELLINGS = [
    (u.R_earth, "R_earth|earthRad|Rearth|Rgeo|Earth Radius|Earth radii|R⊕|$R_\\oplus$|(R_E)|Re"),
    (u.R_jup, "Rjup|R_J|jupiterRad|jovRad|Jupiter radii|$R_{\\rm Jup}$"),
    (u.M_sun, "Msun|solMass|M_sun|Solar mass|M☉|M$_{\\odot}$|Msol"),
    (u.M_jup, "Mjup|MJ|jupiterMass|Jupiter Mass"),
    (u.M_earth, "Mearth|earthMass|Mgeo"),
    (u.L_sun, "Lsun|solLum"),
    (u.L_sun / (4 * np.pi * u.au**2), "Searth|Earth flux|S_⊕"),
    (u.day, "d|day|days|Days|(days)"),
    (u.yr, "yr|years|yrs"),
    (u.km / u.s, "km/s|km s-1|km.s-1|km s^-1|km s**-1|km s⁻¹|km\\,s$^{-1}$|km/sec|10+3m/s"),
    (u.m / u.s, "m/s|m s-1"),
    (u.ms, "ms"),
    (1e10 * u.M_sun, "10+10solMass|10^10 Msun|1e10 Msun|10**10 Msun|10¹⁰ M☉|$10^{10}\\,M_\\odot$"),
    (u.erg / u.s / u.cm**2, "erg/s/cm2|erg / (s cm2)|mW/m2|erg s-1 cm-2"),
    (u.Mpc, "Mpc"),
    (u.mas / u.yr, "mas/yr"),
    (u.uJy, "uJy|µJy"),
    (u.keV, "keV"),
    (u.mg / u.L, "mg/L|mg/l|mg L-1|g/m3|µg/mL|mcg/mL|0.1 mg/dL"),
    (u.mmol / u.L, "mmol/L|mM|1000 µM"),
    (u.hPa, "hPa|mbar"),
    (u.uS / u.cm, "µS/cm|0.1 mS/m"),
]


@pytest.mark.parametrize(("meant", "texts"), SPELLINGS)
def test_common_spellings_agree_with_astropy_without_using_it(meant, texts, monkeypatch):
    monkeypatch.setattr(units, "_by_astropy", lambda text: None)
    units._parse.cache_clear()
    si = (1 * meant).decompose()
    for text in texts.split("|"):
        assert_allclose(units.convert(1, text, str(si.unit)), si.value, rtol=1e-9, err_msg=text)
    units._parse.cache_clear()


def test_astropy_is_not_imported_for_a_common_unit():
    code = "import sys, cpme.units as u; u.convert(1, 'yr', 'd'); print('astropy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("source", "target"),
    [
        (u.dex(u.M_sun), u.M_jup),
        (u.M_jup, u.dex(u.M_sun)),
        (u.dex(u.cm / u.s**2), u.dex(u.m / u.s**2)),
        (u.ABmag, u.mJy),
        (u.bar, u.Pa),
        (u.MJ, u.mJ),
        (u.J / u.yr, u.erg / u.s),
        (u.percent, u.one),
    ],
)
def test_values_convert_as_astropy_converts_them(source, target):
    values = np.array([0.5, 2.0])
    assert_allclose(units.convert(values, source, target), (values * source).to_value(target))


@pytest.mark.parametrize("text", ["[solMass]", "log10(Msun)", "log(Msun)", "log Msun", "dex(Msun)"])
def test_spellings_of_a_logarithm(text):
    assert_allclose(units.convert(2, text, "Msun"), 100)


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (1500, "ppb", "ppm", 1.5),
        (3, "mg/kg", "ppb", 3000),
        (2, "%", "ppm", 20000),
        *((20, celsius, "K", 293.15) for celsius in ("°C", "℃", "deg C", "degrees C", "Celsius")),
        (20, u.deg_C, u.mK, 293150),
        (300, "K", r"$^\circ$C", 26.85),
        (50, "°F", "degC", 10),
        (726.85, "°C", "log(K)", 3),
        (3, "[K]", "°C", 726.85),
        (5, "°C/km", "K/m", 0.005),
        (250, "mmag", "mag", 0.25),
        (250, "mmag", u.ABmag, 0.25),
        (0.25, u.mag, u.mmag, 250),
        (2, "ln(km)", "m", 1000 * np.exp(2)),
        (3, "dex", "ln", 3 * LN10),
    ],
)
def test_values_known_by_hand(value, source, target, expected):
    assert_allclose(units.convert(value, source, target), expected)


def test_dates_count_from_their_own_epoch():
    assert_allclose(units.convert(2460000.5, "d since JD 0", "d since MJD 0"), 60000)


def test_a_surface_brightness_is_a_magnitude():
    assert_allclose(units.convert(20, "mag/arcsec2", "mag arcmin-2"), 20 - 2.5 * np.log10(3600))


@pytest.mark.parametrize(
    ("error", "value", "target", "expected"),
    [
        ((200, "m"), (3, "km"), None, 0.2),
        ((0.2, None), (3, "km"), "m", 200),
        ((200, "m"), (3, None), "km", 0.2),
        ((200, "m"), (3, None), None, 200),
        ((-5, "%"), (-2, "km"), "m", -100),
        ((5, "percent"), (2, None), None, 0.1),
        ((5, "%"), (2, "widgets"), None, 0.1),
        ((5, "%"), (40, "%"), None, 5),
        ((5, "%"), (2, "[Msun]"), None, 0.05 / LN10),
        ((5, "%"), (2, "[Msun]"), "Msun", 5),
        ((0.1, "dex"), (100, "Msun"), None, 10 * LN10),
        ((0.1, "dex"), (2, "[Msun]"), "[Mjup]", 0.1),
        ((0.1, "[Msun]"), (2, "[Msun]"), "Msun", 10 * LN10),
        ((0.1, "dex"), (2, None), None, 0.1),
        ((0.1, u.dex), (2, u.one), None, 0.1),
        ((10, "Msun"), (2, "[Msun]"), None, 0.1 / LN10),
        ((0.1, "mag"), (2, "dex"), None, 0.04),
        ((30, "mmag"), (12, "mag"), None, 0.03),
        ((0.1, "mag"), (20, "mag/arcsec2"), None, 0.1),
        ((2, "°C"), (20, "°C"), "K", 2),
        ((9, "°F"), (20, "°C"), None, 5),
        ((5, "%"), (40, "°C"), "K", 2),
        ((2, "°C"), (126.85, "°C"), "[K]", 2 / 400 / LN10),
        ((5, "%"), (40, "ppm"), "ppb", 2000),
        ((12, "h"), (5, "d since 1970"), None, 0.5),
    ],
)
def test_errors_of_every_kind(error, value, target, expected):
    assert_allclose(units.convert_errors(*error, *value, target), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: units.convert(1, "km", "s", "x"), "x is in km.*different things.*give it in s"),
        (lambda: units.convert(1, "widgets", "s"), "does not know the unit 'widgets'"),
        (lambda: units.convert(1, "10+999m", "m"), "does not know"),
        (lambda: units.convert(1, "dex", "Msun"), "does not say of what"),
        (lambda: units.convert(1, "dex", "mag"), "different things"),
        (lambda: units.convert(1, "ppt", "ppm"), "different things"),
        (lambda: units.convert(1, "mg/L", "ppm"), "different things"),
        (lambda: units.convert(1, u.one, "km"), "different things"),
        (lambda: units.convert_errors(1, "s", 1, "km"), "different things"),
        (lambda: units.convert_errors(1, "[s]", 1, "km"), "different things"),
        (lambda: units.convert_errors(1, "%", None, "km"), "without the values"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cpme.InputError, match=message):
        call()


def test_an_undeclared_or_equal_unit_changes_nothing():
    pairs = [("", "km"), ("---", "km"), ("widgets", "widgets"), ("days", "d"), ("dex", "[Msun]")]
    assert all(units.same(*pair) for pair in pairs)
    assert not units.same("km", "m")
    assert not units.same("km", "s")


def test_a_cap_admits_its_limit_and_refuses_one_more():
    assert caps.check("degree", 50) == 50
    with pytest.raises(cpme.InputError, match=r"degree of a basis is 51.*at most 50.*knots"):
        caps.check("degree", 51)
