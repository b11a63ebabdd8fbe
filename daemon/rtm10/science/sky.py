"""Geometry of the line of sight to the north celestial pole."""

import math

import erfa
import numpy as np
from numpy.typing import ArrayLike

from rtm10.science.records import Floats
from rtm10.science.setup import Setup

EARTH_RADIUS_KM = 6371.0
UNIX_EPOCH_JD = 2440587.5
DAY_S = 86400.0
SIDEREAL_DAY_S = 86164.0905
HOUR_S = 3600.0
_J2000_S = 946_728_000.0
_OBLIQUITY_RAD = math.radians(23.44)


def sidereal_time_deg(time_s: ArrayLike, longitude_deg: float) -> Floats:
    """Return local mean sidereal time in 0-360°. Taking UTC for UT1 costs under 0.004°."""
    days = np.asarray(time_s, dtype=np.float64) / DAY_S
    greenwich_deg = np.degrees(erfa.gmst82(UNIX_EPOCH_JD, days))
    return np.asarray((greenwich_deg + longitude_deg) % 360, dtype=np.float64)


def decimal_year(time_s: float) -> float:
    return 1970 + time_s / (365.2425 * DAY_S)


def pierce_latitude_spherical_deg(setup: Setup) -> float:
    """Return the pierce point's latitude on a spherical Earth (the paper's equation 5)."""
    ratio = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + setup.shell_height_km)
    return 90 - math.degrees(math.asin(ratio * math.cos(math.radians(setup.latitude_deg))))


def pierce_latitude_deg(setup: Setup) -> float:
    """Return the pierce point's geocentric latitude, which IONEX and IGRF need.

    The line of sight runs parallel to the Earth's axis, so it keeps the site's longitude and its
    distance from the axis.
    """
    wgs84 = 1
    axis_distance_m = erfa.gd2gc(wgs84, 0.0, math.radians(setup.latitude_deg), setup.height_m)[0]
    shell_radius_km = EARTH_RADIUS_KM + setup.shell_height_km
    return math.degrees(math.acos(axis_distance_m / 1000 / shell_radius_km))


def solar_hour(time_s: ArrayLike, longitude_deg: float) -> Floats:
    """Return local mean solar time, in hours from midnight."""
    return np.asarray((np.asarray(time_s) / HOUR_S + longitude_deg / 15) % 24)


def sun_position_rad(time_s: Floats | float, longitude_deg: float) -> tuple[Floats, Floats]:
    """Return the true Sun's hour angle in ±π and its declination, both good to about 0.02°."""
    days = (time_s - _J2000_S) / DAY_S
    mean_rad = np.radians(280.460 + 0.9856474 * days)
    anomaly_rad = np.radians(357.528 + 0.9856003 * days)
    true_rad = mean_rad + np.radians(1.915 * np.sin(anomaly_rad) + 0.02 * np.sin(2 * anomaly_rad))
    ascension_rad = np.arctan2(math.cos(_OBLIQUITY_RAD) * np.sin(true_rad), np.cos(true_rad))
    hour_rad = solar_hour(time_s, longitude_deg) * (np.pi / 12) + mean_rad - ascension_rad
    return hour_rad % math.tau - np.pi, np.arcsin(math.sin(_OBLIQUITY_RAD) * np.sin(true_rad))


def sun_elevation_sine(time_s: Floats | float, setup: Setup) -> Floats:
    """Return the sine of the Sun's elevation."""
    return elevation_sine(*sun_position_rad(time_s, setup.longitude_deg), setup.latitude_deg)


def elevation_sine(hour_angle_rad: Floats, declination_rad: Floats, latitude_deg: float) -> Floats:
    latitude_rad = math.radians(latitude_deg)
    swing = math.cos(latitude_rad) * np.cos(declination_rad)
    return np.asarray(
        math.sin(latitude_rad) * np.sin(declination_rad) + swing * np.cos(hour_angle_rad)
    )
