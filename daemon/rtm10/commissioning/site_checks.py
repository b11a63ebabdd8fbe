"""What is allowed in a configuration, but is likely to spoil the station's results."""

import math
from collections.abc import Iterator

from rtm10.config.model import Config
from rtm10.runtime.times import to_datetime
from rtm10.science.planning import method_warnings
from rtm10.science.sky import solar_hour


def site_warnings(config: Config) -> Iterator[str]:
    clock, site = config.clock.build(), config.site
    lacking = [key for key in ("latitude_deg", "longitude_deg") if key not in site.model_fields_set]
    if lacking and not clock.simulated:
        taken = " and ".join(f"{key} = {getattr(site, key):g}" for key in lacking)
        yield f"[site] is missing or incomplete, so the paper's {taken} will be used"
    yield from method_warnings(config.setup(), clock.utc_s())


def solar_time_check(longitude_deg: float, now_s: float) -> str:
    """Return the local solar time in words, by which a person can see a wrong sign or clock."""
    hour, minute = divmod(int(solar_hour(now_s, longitude_deg) * 60), 60)
    east_deg = math.remainder(longitude_deg, 360)
    return (
        f"This machine's clock says {to_datetime(now_s):%Y-%m-%d %H:%M} UTC. So at "
        f"{abs(east_deg):g}° {'west' if east_deg < 0 else 'east'} the local solar time is now "
        f"{hour:02}:{minute:02}, and the Sun is highest at about 12:00. If that does not fit the "
        "sky outside, the longitude's sign or the clock is wrong: leave with Ctrl-C, and mend it."
    )
