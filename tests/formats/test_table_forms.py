"""Each way of saving a recording gives the same readings as the clean file."""

import codecs
import gzip
import math
import random
from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import ncompress
import numpy as np
import pytest

from rtm10.formats import unpack
from rtm10.formats.recording import read_recording
from rtm10.formats.table.schema import TableOptions
from tests.support.samples import HEADER, fixed, iso, rows, saved, table

ROWS = rows()
CLEAN = table(ROWS)
LINES = CLEAN.splitlines()
MOSCOW = timezone(timedelta(hours=3))


def comma(value):
    return fixed(value).replace(".", ",")


def stamp(form, zone=None):
    return lambda t: t.astimezone(zone or t.tzinfo).strftime(form.replace("%f", iso(t)[-4:-1]))


def days_since(origin):
    return lambda t: f"{t.timestamp() / 86400 + origin:.10f}"


def each_line(change):
    return "".join(change(line) + "\n" for line in LINES)


RUSSIAN = table(ROWS, sep=";", time=stamp("%d.%m.%Y %H:%M:%S,%f"), angle=comma, signal=comma)
SWAPPED = "signal_mv;time;angle_deg\n" + "".join(f"{v};{iso(t)};{a}\n" for t, a, v in ROWS[200:])
FORMS = {
    "clean": CLEAN,
    "utf-8 with a mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "cp1251": ("Старая Пустынь, ночь №1\r\n" + RUSSIAN).encode("cp1251"),
    "cp1251 names": table(ROWS, "Время,Угол (град),Сигнал (мВ)", ";").encode("cp1251"),
    "cp1252": table(ROWS, "Mesure à l'été\ntime,angle (°),signal (mV)").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "compress": ncompress.compress(CLEAN.encode()),
    "semicolons": table(ROWS, sep=";"),
    "tabs": table(ROWS, sep="\t"),
    "spaces": table(ROWS, sep="   "),
    "spaces, also in the time": table(ROWS, sep=" ", time=stamp("%Y-%m-%d %H:%M:%S.%f +00:00")),
    "spaces and decimal commas": table(ROWS, sep=" ", angle=comma, signal=comma),
    "aligned by tabs": table(ROWS, sep="\t\t"),
    "blanks after commas": table(ROWS, sep=", "),
    "decimal commas": RUSSIAN,
    "three decimals after a comma": table(
        ROWS, sep="\t", angle=lambda a: comma(a) + "0", signal=lambda v: comma(v) + "0"
    ),
    "quoted decimal commas": table(
        ROWS, angle=lambda a: f'"{comma(a)}"', signal=lambda v: f'"{comma(v)}"'
    ),
    "all quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "zeros trimmed": table(ROWS, angle=str, signal=str),
    "exponents": table(ROWS, signal=lambda v: f"{v:+.6E}"),
    "typographic minus": table(ROWS, signal=lambda v: fixed(v).replace("-", "\u2212")),
    "title": "RTM-10, night 1\nLog of time, angle and signal\n\nsep=,\n" + CLEAN,
    "comments": "# time angle_deg signal_mv follow\n" + CLEAN.replace("\n", "\n# rain\n", 9),
    "commented header": "# " + table(ROWS, sep=" "),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n", 50) + ",,\n",
    "extra columns": each_line(lambda line: f'7,{line},"a, b"'),
    "trailing delimiter": HEADER + "\n" + "".join(line + ",\n" for line in LINES[1:]),
    "a note on some rows": CLEAN.replace("mv", "mv,note").replace("\n", ",\n", 30),
    "reordered": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "case and padding": table(ROWS, " TIME , Angle_Deg,SIGNAL_MV  "),
    "iso with a space": table(ROWS, time=stamp("%Y-%m-%d %H:%M:%S.%f")),
    "iso with no zone": table(ROWS, time=stamp("%Y-%m-%dT%H:%M:%S.%f")),
    "iso with an offset": table(ROWS, time=lambda t: t.astimezone(MOSCOW).isoformat()),
    "offset west": table(
        ROWS, time=stamp("%Y-%m-%d %H:%M:%S.%f%z", timezone(-timedelta(hours=3.5)))
    ),
    "zone by name": table(ROWS, time=stamp("%Y-%m-%d %H:%M:%S.%f UTC")),
    "basic iso": table(ROWS, time=stamp("%Y%m%dT%H%M%S.%fZ")),
    "day.month.year": table(ROWS, time=stamp("%d.%m.%Y %H:%M:%S.%f")),
    "month by name": table(ROWS, time=stamp("%d-%b-%Y %H:%M:%S.%f")),
    "twelve hours": table(ROWS, time=stamp("%Y/%m/%d %I:%M:%S.%f %p")),
    "date apart": table(ROWS, "date," + HEADER, time=stamp("%d.%m.%Y,%H:%M:%S.%f")),
    "date apart, spaces": table(ROWS, "date," + HEADER, " ", stamp("%d.%m.%Y %H:%M:%S.%f")),
    "unix seconds": table(ROWS, time=lambda t: str(t.timestamp())),
    "unix with a comma": table(ROWS, sep=";", time=lambda t: comma(t.timestamp()), angle=comma),
    "unix milliseconds": table(ROWS, time=lambda t: f"{t.timestamp() * 1000:.0f}"),
    "mjd": table(ROWS, time=days_since(40587)),
    "newest first": table(ROWS[::-1]),
    "shuffled": table(random.Random(1).sample(ROWS, len(ROWS))),
    "joined with an overlap": table(ROWS[:250]) + table(ROWS[200:]),
    "joined, later first": table(ROWS[200:]) + table(ROWS[:250]),
    "joined, each newest first": table(ROWS[249::-1]) + table(ROWS[:199:-1]),
    "joined with marks": table(ROWS[:250]).encode("utf-8-sig")
    + table(ROWS[200:]).encode("utf-8-sig"),
    "joined, other columns": table(ROWS[:250]) + SWAPPED,
    "joined, all in capitals": (table(ROWS[:250]) + SWAPPED).upper(),
    "joined, other units": table(ROWS[:200])
    + table(ROWS[200:], "time,angle_deg,signal_v", signal=lambda v: f"{v / 1000:.5f}"),
    "angles within 180": table(ROWS, angle=lambda a: fixed((a + 180) % 360 - 180)),
    "angles counting on": table([(t, a + 360 * (i // 7), v) for i, (t, a, v) in enumerate(ROWS)]),
    "thousands set off": table(ROWS, sep=";", angle=lambda a: f"{a + 3600:,.2f}"),
    "thousands by spaces": table(
        ROWS, sep=";", angle=lambda a: f"{a + 3600:,.2f}".replace(",", "\u00a0").replace(".", ",")
    ),
    "radians by name": table(
        ROWS, "time,angle_rad,signal_mv", angle=lambda a: repr(math.radians(a))
    ),
}
WITH_OPTIONS = {
    "names": (
        table(ROWS, "Zeit,Winkel,Höhe").encode("cp1252"),
        TableOptions(columns={"time": "zeit", "angle": "Winkel", "signal": "HÖHE"}),
    ),
    "units": (
        table(ROWS, "time,a,u", angle=lambda a: repr(a / 360), signal=lambda v: f"{v / 1e3:.5f}"),
        TableOptions(columns={"angle": "a", "signal": "u"}, units={"angle": "turn", "signal": "V"}),
    ),
    "moscow time": (
        table(ROWS, time=stamp("%d.%m.%Y %H:%M:%S.%f", MOSCOW)),
        TableOptions(timezone=ZoneInfo("Europe/Moscow")),
    ),
    "an offset outranks the option": (CLEAN, TableOptions(timezone=MOSCOW)),
    "short year": (
        table(ROWS, time=stamp("%y.%m.%d %H:%M:%S.%f")),
        TableOptions(time_format="ymd"),
    ),
    "spreadsheet dates": (
        table(ROWS, time=days_since(25569.125)),
        TableOptions(time_format="excel", timezone=MOSCOW),
    ),
}


@pytest.fixture(autouse=True, params=[4099, 1 << 20], ids=["in blocks", "whole"])
def _block_size(request, monkeypatch):
    """Small blocks put their edges everywhere, and send rows down the quick path."""
    monkeypatch.setattr(unpack, "_BLOCK_BYTES", request.param)


def assert_same(readings, data=ROWS):
    assert readings.time_s.tolist() == [t.timestamp() for t, _, _ in data]
    assert readings.angle_deg.tolist() == [a for _, a, _ in data]
    assert readings.signal_mv.tolist() == [v for _, _, v in data]
    assert not readings.flags.any()


def read(tmp_path, content, options=None):
    notices = []
    return read_recording(saved(tmp_path / "log.dat", content), options, notices.append), notices


@pytest.mark.parametrize("form", FORMS)
def test_form(form, tmp_path):
    readings, notices = read(tmp_path, FORMS[form])
    assert_same(readings)
    assert all("taken as UTC" in notice for notice in notices), notices


@pytest.mark.parametrize("form", WITH_OPTIONS)
def test_form_with_options(form, tmp_path):
    assert_same(read(tmp_path, *WITH_OPTIONS[form])[0])


def test_only_a_time_with_no_zone_gets_a_notice(tmp_path):
    assert read(tmp_path, CLEAN)[1] == []
    assert read(tmp_path, FORMS["mjd"])[1] == []
    [notice] = read(tmp_path, RUSSIAN)[1]
    assert "UTC" in notice and "--timezone" in notice
    assert read(tmp_path, RUSSIAN.replace("time", "time (UTC)"))[1] == []
    options = TableOptions(columns={"time": "time (UTC+3)"})
    assert read(tmp_path, RUSSIAN.replace("time", "time (UTC+3)"), options)[1] == [notice]


@pytest.mark.parametrize(
    "content", [CLEAN, RUSSIAN, FORMS["reordered"], FORMS["exponents"]], ids=range(4)
)
def test_a_last_line_cut_anywhere_is_dropped_and_reported(content, tmp_path):
    for lost in range(2, len(content.splitlines()[-1]), 1):
        readings, notices = read(tmp_path, content[:-lost])
        assert_same(readings, ROWS[:-1])
        assert "dropped 1 row, the first at line 401" in notices[0]


@pytest.mark.parametrize("joint", ["", "\n", "\0\0\0\n"])
def test_a_cut_log_joined_to_the_next(joint, tmp_path):
    readings, notices = read(tmp_path, table(ROWS[:200])[:-2] + joint + SWAPPED)
    assert_same(readings, ROWS[:199] + ROWS[200:])
    assert "dropped 1 row, the first at line 201" in notices[0]


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize(
    "cell", ["", "n/a", "NaN", "inf", "1_0", "#DIV/0!", "1.2.3", '"5', "1e999"]
)
def test_a_bad_cell_drops_its_row(cell, column, tmp_path):
    lines = [line.split(",") for line in LINES]
    lines[41][column] = lines[300][column] = cell
    readings, [notice] = read(tmp_path, "".join(",".join(line) + "\n" for line in lines))
    assert_same(readings, ROWS[:40] + ROWS[41:299] + ROWS[300:])
    assert "dropped 2 rows, the first at line 42" in notice


@pytest.mark.parametrize(
    "time", ["2009-02-30T15:00:00Z", "2009-11-11T25:00:00Z", "31.04.2009 15:00"]
)
def test_a_time_that_never_was_drops_its_row(time, tmp_path):
    readings, notices = read(tmp_path, CLEAN.replace(iso(ROWS[9][0]), time))
    assert_same(readings, ROWS[:9] + ROWS[10:])
    assert "line 11" in notices[0]


def test_a_missing_cell_between_blanks_shifts_nothing(tmp_path):
    lines = [f"{iso(t)} {'' if i == 5 else 20} {a} {v} 7" for i, (t, a, v) in enumerate(ROWS)]
    readings, _ = read(tmp_path, "\n".join(["time temp angle_deg signal_mv wind", *lines, ""]))
    assert_same(readings, ROWS[:5] + ROWS[6:])


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%m.%d.%Y"])
def test_a_thirteenth_day_settles_the_order(form, tmp_path):
    data = rows(start=ROWS[0][0] + timedelta(hours=32.7))
    assert_same(read(tmp_path, table(data, time=stamp(form + " %H:%M:%S.%f")))[0], data)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_came_twice_is_told_apart_by_order(direction, tmp_path):
    zone = ZoneInfo("Europe/Moscow")
    data = rows(start=ROWS[0][0].replace(month=10, day=24, hour=21), step_s=30)
    text = table(data[::direction], time=stamp("%d.%m.%Y %H:%M:%S.%f", zone))
    assert_same(read(tmp_path, text, TableOptions(timezone=zone))[0], data)


def test_a_voltmeters_overload_is_a_flag(tmp_path):
    text = table(ROWS, signal=lambda v: "+9.9E+37" if v == ROWS[7][2] else fixed(v))
    readings, _ = read(tmp_path, text)
    assert (len(readings), readings.flags[7]) == (len(ROWS), 1)
    assert np.isnan(readings.signal_mv[7])


def test_rows_are_not_sorted_across_a_step_of_the_clock(tmp_path):
    data = ROWS[:200] + [(t - timedelta(seconds=101), a, v) for t, a, v in ROWS[200:]]
    readings, [notice] = read(tmp_path, table(data))
    assert_same(readings, data)
    assert "clock went back" in notice


def test_several_files_in_any_order(tmp_path):
    paths = [
        saved(tmp_path / "b", table(ROWS[150:], sep=";")),
        saved(tmp_path / "a", table(ROWS[:200])),
    ]
    assert_same(read_recording([*paths, paths[0]]))
