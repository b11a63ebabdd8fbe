"""Published values, and values worked out apart from this code."""

import pytest

from rtm10.runtime.times import from_iso
from rtm10.science import cas_a, faraday, sky
from rtm10.science.setup import Setup, spectrum_chi_eq_deg, spectrum_t_bp_k

PAPER = Setup()


def test_cas_a_flux_and_calibration_constant():
    assert cas_a.flux_jy(2009.3) == pytest.approx(6136, abs=0.5)
    assert cas_a.calibration_constant_k(PAPER, 6135) == pytest.approx(55.27, abs=0.005)


def test_calibration_takes_the_mean_of_both_polarisations_at_a_tenth_of_the_gain():
    calibration = cas_a.calibrate(PAPER, from_iso("2009-04-20"), 542.7, 562.7)
    assert calibration.kelvin_per_mv == pytest.approx(0.01, rel=5e-4)


def test_cas_a_culminates_just_north_of_the_zenith():
    # Sidereal time reaches its right ascension, 350.96° in 2009, 2.09 h after 15:00.
    azimuth_deg, elevation_deg = cas_a.azimuth_elevation_deg(PAPER, from_iso("2009-11-11T17:05:27"))
    assert elevation_deg == pytest.approx(90 - (58.87 - 55.65), abs=0.02)
    assert min(azimuth_deg, 360 - azimuth_deg) < 1


def test_pierce_latitudes():
    assert sky.pierce_latitude_spherical_deg(PAPER) == pytest.approx(58.196, abs=5e-4)
    assert sky.pierce_latitude_deg(PAPER) == pytest.approx(58.07, abs=5e-3)


@pytest.mark.parametrize(("date", "k"), [("2009-07-01", 0.183), ("2026-07-01", 0.178)])
def test_k_follows_the_field(date, k):
    assert faraday.k_tecu_per_deg(PAPER, from_iso(date)) == pytest.approx(k, abs=5e-4)


def test_a_configured_k_replaces_igrf():
    assert faraday.k_tecu_per_deg(Setup(k_tecu_per_deg=0.185), 0.0) == 0.185


def test_sidereal_time():
    time_s = from_iso("2009-11-11T15:00Z")
    assert sky.sidereal_time_deg(time_s, 43.625) == pytest.approx(319.51, abs=5e-3)


def test_spectra_and_the_measured_values_that_replace_them():
    assert spectrum_t_bp_k(290) == pytest.approx(0.979, abs=5e-4)
    assert spectrum_chi_eq_deg(290) == pytest.approx(169.5, abs=0.05)
    assert (PAPER.pole_t_bp_k, PAPER.pole_chi_eq_deg) == (0.83, 172)
    assert Setup(frequency_mhz=300).pole_t_bp_k == pytest.approx(0.92)
