"""Small recordings and IONEX maps, written here apart from the project's own writers."""

from datetime import UTC, datetime, timedelta

import numpy as np

DAY = datetime(2009, 11, 11, tzinfo=UTC)
NIGHT_START_S = DAY.timestamp() + 15 * 3600
HEADER = "time,angle_deg,signal_mv"


def rows(count=400, start=DAY + timedelta(hours=15), step_s=4):
    """Time, angle and signal of a feed that turns in 282 s."""
    return [
        (
            start + timedelta(seconds=step_s * i, milliseconds=250 * (i % 4)),
            round((268.4 + step_s * i * 360 / 282) % 360, 2),
            round(40 + 90 * float(np.cos(i / 5.6)), 2),
        )
        for i in range(count)
    ]


def iso(moment):
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{moment.microsecond // 1000:03d}Z"


def fixed(value):
    return f"{value:.2f}"


def table(data, header=HEADER, sep=",", time=iso, angle=fixed, signal=fixed):
    lines = [header.replace(",", sep)]
    lines += [sep.join([time(t), angle(a), signal(v)]) for t, a, v in data]
    return "\n".join(lines) + "\n"


def ionex(
    tec=lambda hour, latitude, longitude: 10.0,
    day=DAY,
    hours=range(0, 25, 2),
    agency="TEST",
    latitudes=(62.5, 55.0, -2.5),
    longitudes=(-180.0, 180.0, 15.0),
    exponent=-1,
):
    """`tec` gives TECU, or None for no value."""

    def line(content, label):
        return f"{content:60}{label}"

    def axis(first, last, step):
        return np.linspace(first, last, round((last - first) / step) + 1)

    lines = [
        line("     1.0            IONOSPHERE MAPS     GPS", "IONEX VERSION / TYPE"),
        line(f"{'maker':20}{agency:20}", "PGM / RUN BY / DATE"),
        line(f"{7200:6}", "INTERVAL"),
        line(f"{len(hours):6}", "# OF MAPS IN FILE"),
        line(f"{2:6}", "MAP DIMENSION"),
        line("  {:6.1f}{:6.1f}{:6.1f}".format(*latitudes), "LAT1 / LAT2 / DLAT"),
        line("  {:6.1f}{:6.1f}{:6.1f}".format(*longitudes), "LON1 / LON2 / DLON"),
        line(f"{exponent:6}", "EXPONENT"),
        line("", "END OF HEADER"),
    ]
    for number, hour in enumerate(hours, 1):
        epoch = (day + timedelta(hours=hour)).timetuple()[:6]
        lines.append(line(f"{number:6}", "START OF TEC MAP"))
        lines.append(line("".join(f"{part:6}" for part in epoch), "EPOCH OF CURRENT MAP"))
        for latitude in axis(*latitudes):
            place = "".join(f"{x:6.1f}" for x in (latitude, *longitudes, 450))
            lines.append(line(f"  {place}", "LAT/LON1/LON2/DLON/H"))
            values = [tec(hour, latitude, longitude) for longitude in axis(*longitudes)]
            cells = [f"{9999 if v is None else round(v / 10**exponent):5}" for v in values]
            lines += ["".join(cells[i : i + 16]) for i in range(0, len(cells), 16)]
        lines.append(line(f"{number:6}", "END OF TEC MAP"))
    return "\n".join([*lines, line("", "END OF FILE"), ""])


def titled(maps, title):
    first, second, rest = maps.split("\n", 2)
    return f"{first}\n{second}\n{title:60}COMMENT\n{rest}"


def saved(path, content):
    path.unlink(missing_ok=True)  # ext4 waits for the disk when a file is rewritten in place.
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def two_days(folder, agency="TEST", level=10.0, **more):
    """Level maps of the night's two days."""
    return [
        saved(
            folder / f"{agency}{n}.i",
            ionex(lambda *_: level, DAY + timedelta(days=n), agency=agency, **more),
        )
        for n in (0, 1)
    ]


def true_maps(folder, truth, days, more_tecu=0.0):
    """A file of final maps for each day after DAY, with the simulator's TEC and so much more."""

    def of_day(day):
        tec_tecu = truth.true_tec_tecu(day.timestamp() + 3600.0 * np.arange(25)) + more_tecu
        return ionex(
            lambda hour, *_: tec_tecu[hour], day, hours=range(25), longitudes=(-180.0, 180.0, 90.0)
        )

    folder.mkdir(exist_ok=True)
    return [saved(folder / f"day{n}.i", of_day(DAY + timedelta(days=n))) for n in days]
