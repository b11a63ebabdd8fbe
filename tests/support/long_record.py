"""Many days of results with a known TEC, and asking the dashboard for their plot data."""

import numpy as np

from rtm10.runtime.times import from_iso
from tests.support.messages import tec

DAY_S, STEP_S = 86400, 900.0
FIRST_S = from_iso("2020-02-01T00:00+03:00")  # A midnight at the site.


def day(number):
    return FIRST_S + number * DAY_S


def sky(count_days):
    """Two results a half hour. The TEC is the local hour, plus a hundredth for each day."""
    after_s = (np.arange(count_days * 96) + 0.5) * STEP_S
    values = after_s % DAY_S / 3600 + after_s // DAY_S / 100
    rows = zip(values.tolist(), (FIRST_S + after_s).tolist(), strict=True)
    return [tec(seq, value, time_s=at_s) for seq, (value, at_s) in enumerate(rows, 1)]


async def view(client, name, from_s, to_s):
    for _ in range(50):
        query = {"station": "north", "from": from_s, "to": to_s}
        found = await (await client.get(f"/past/{name}", params=query)).json()
        if not found.get("pending") or found.get("problem"):
            return found
    raise AssertionError("it never finished")
