"""The contents of a report, from results with known values."""

import numpy as np

from rtm10.analysis.series import Series
from rtm10.formats.provenance import Provenance, unchanging, values_of
from rtm10.report.contents import Contents
from rtm10.runtime.times import from_iso
from rtm10.science.events import find_events
from rtm10.science.records import Flag, Rotation
from rtm10.science.setup import Setup


def contents_of(rows, setup, method="smooth", observations=None):
    made = Provenance(settings=unchanging(values_of(setup)), method=method)
    return Contents(Series(rows, made, lambda: find_events(rows, setup), observations), {})


def days_of(count, storm_day=None):
    """A row each half hour from a local midnight: 5 TECU at 02:15, and 25 at 14:15."""
    setup = Setup(longitude_deg=45.0, period_s=1800.0)
    hours = np.arange(count * 48) / 2 + 0.25
    tec_tecu = 15 - 10 * np.cos((hours - 2.25) * np.pi / 12)
    tec_tecu[hours // 24 == storm_day] *= 2
    time_s = from_iso("2020-02-12T00:00+03:00") + 3600 * hours
    rows = [
        Rotation(time_s=at_s, tec_tecu=value, tec_sigma_tecu=0.5)
        for at_s, value in zip(time_s.tolist(), tec_tecu.tolist(), strict=True)
    ]
    rows[28] = Rotation(time_s=rows[28].time_s, tec_tecu=58.0, flags=(Flag.AMBIGUOUS,))
    return contents_of(rows[:-20], setup)
