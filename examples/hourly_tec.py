"""Prints a recording's median TEC for each hour: `python hourly_tec.py RECORDING`.

`rtm10-sim record --hours 14 -o night.csv` makes a recording to try it on.
"""

import statistics
import sys
from collections import defaultdict
from datetime import UTC, datetime

from rtm10.errors import UserError
from rtm10.formats.recording import read_recording
from rtm10.science.records import Flag
from rtm10.science.reduction import reduce
from rtm10.science.setup import Setup

HARMLESS = {Flag.UNCALIBRATED, Flag.NO_PREVIOUS}  # Any other flag casts doubt on the TEC.

if len(sys.argv) != 2:
    sys.exit(__doc__)
try:
    readings = read_recording(sys.argv[1])
except UserError as error:
    sys.exit(str(error))

setup = Setup(latitude_deg=55.65, longitude_deg=43.625, frequency_mhz=290.0)
by_hour = defaultdict(list)
for rotation in reduce(readings, setup, method="smooth"):
    if rotation.tec_tecu is not None and HARMLESS.issuperset(rotation.flags):
        by_hour[rotation.time_s // 3600 * 3600].append(rotation.tec_tecu)

print("hour,tec_tecu,turns")
for start_s, values in sorted(by_hour.items()):
    start = datetime.fromtimestamp(start_s, UTC)
    print(f"{start:%Y-%m-%dT%H:%MZ},{statistics.median(values):.2f},{len(values)}")
