"""The peer's side of the IONEX benchmark: `python spinifex_series.py MAP`, in its environment.

It prints the hourly TEC and RM towards the pole, as `rtm10 ionex` does for the same map. The
closing midnight is left out: spinifex looks for it in the next day's file, and gives 0.
"""

import sys
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.coordinates import AltAz, EarthLocation
from astropy.time import Time
from astropy.utils import data, iers
from spinifex.get_rm import get_rm_from_altaz
from spinifex.ionospheric import ionex_manipulation

iers.conf.auto_download = False
data.conf.allow_internet = False
ionex_manipulation._download_ionex = lambda **_: [Path(sys.argv[1])]

site = EarthLocation(lat=55.65 * u.deg, lon=43.624 * u.deg)
times = Time("2019-04-05") + np.arange(24) * u.hour
pole = AltAz(az=np.zeros(24) * u.deg, alt=np.full(24, 55.65) * u.deg, obstime=times, location=site)
result = get_rm_from_altaz(site, pole, remove_midnight_jumps=False)
print("time,tec_tecu,rm_rad_m2")
for row in zip(times.isot, result.electron_density.sum(axis=1), result.rm, strict=True):
    print(*row, sep=",")
