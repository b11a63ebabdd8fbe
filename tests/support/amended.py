"""A night's archive with a change of settings, amendments and a final series."""

from dataclasses import asdict, replace

import numpy as np

from rtm10.analysis.amending import add_amendment
from rtm10.analysis.final_series import update_final_series
from rtm10.archive.store import Archive, Batch
from rtm10.runtime.times import to_iso
from rtm10.science.reduction import reduce
from rtm10.science.setup import Setup
from rtm10.station.log import Logged, settings_entries
from tests.support.observed import as_stored
from tests.support.samples import NIGHT_START_S

SETUP = Setup(kelvin_per_mv=0.01, chi_eq_deg=171.0)
LOGGED = {"synchro.zero_deg": 0.0, "synchro.direction": 1, "voltmeter.pin": 987654}
WHY = "A <b>welder</b> & his café"
_MADE = []  # The archive is made once, and no test changes it.


def at(hours):
    return to_iso(NIGHT_START_S + 3600 * hours)


def amend(folder, from_h, to_h, settings=(), exclude=False, why="Checked."):
    details = {"from": at(from_h), "to": at(to_h), "set": dict(settings), "exclude": exclude}
    return add_amendment(folder, details | {"why": why}).id


def store_night(folder, readings, results, log=(), setup=None):
    stored = as_stored(readings)
    known = {"station": "pustyn", "simulated": True, "setup": setup or Setup()}
    with Archive(folder, **known, time_s=0, settings=LOGGED) as store:
        store.store(Batch(readings=stored, log=list(log), results=list(enumerate(results, 1))))


def amended_archive(night, tmp_path_factory):
    """The zero is wrong in hours 2 to 4, noise_k changes at 9, and a signal strays at 13."""
    if not _MADE:
        readings = night.readings[np.arange(len(night.readings))]
        hours = (readings.time_s - NIGHT_START_S) / 3600
        readings.angle_deg[:] = (readings.angle_deg + 10 * ((hours >= 2) & (hours < 4))) % 360
        stray_mv = 300 * np.cos(2 * np.radians(readings.angle_deg))
        readings.signal_mv[:] += stray_mv * ((hours >= 12.5) & (hours < 13.5))
        old = asdict(SETUP) | LOGGED
        (change,) = settings_entries(NIGHT_START_S + 9 * 3600, old, old | {"noise_k": 0.06})
        log = [Logged(2, int((hours < 9).sum()), change)]
        folder = tmp_path_factory.mktemp("amended")
        published = [  # As if the station were past its first day, so that some are plain.
            replace(row, flags=tuple(flag for flag in row.flags if flag != "provisional"))
            for row in reduce(readings, SETUP, "live")
        ]
        store_night(folder, readings, published, log, SETUP)
        amend(folder, 2, 4, {"synchro.zero_deg": 10.0})
        amend(folder, 12.5, 13.5, exclude=True, why=WHY)
        amend(folder, 11, 12, why="Rain.")
        update_final_series(folder)
        _MADE.append(folder)
    return _MADE[0]
