"""What is ambiguous, broken or past a limit gets one line that names the cause."""

import gzip
from datetime import timedelta

import pytest

from rtm10.errors import UserError
from rtm10.formats.recording import read_recording
from rtm10.formats.table import reader
from rtm10.formats.table.schema import TableOptions
from tests.support.commands import assert_refused
from tests.support.samples import HEADER, rows, saved, table

ROWS = rows()
APRIL = rows(start=ROWS[0][0].replace(month=4, day=3))
CLEAN = table(ROWS)
SLASHES = table(APRIL, time=lambda t: f"{t:%d/%m/%Y %H:%M:%S.%f}")
THOUSANDS = table(ROWS, angle=lambda a: f"{a:.0f}", signal=lambda v: f'"{v * 100:,.0f}"')
REFUSED = {
    "day or month": (SLASHES, "03/04/2009", "--time-format dmy"),
    "short year": (table(ROWS, time=lambda t: f"{t:%d.%m.%y %X}"), "11.11.09", "--time-format"),
    "mjd or spreadsheet": (
        table(ROWS, time=lambda t: repr(t.timestamp() / 86400 + 25569)),
        "--time-format excel",
    ),
    "seconds of the day": (
        table(ROWS, time=lambda t: str(t.timestamp() % 86400)),
        "date is needed",
    ),
    "no date": (table(ROWS, time=lambda t: f"{t:%X}"), "line 2", "'15:00:00'"),
    "no seconds": (table(ROWS, time=lambda t: f"{t:%d.%m.%Y %H:%M}"), "lost their seconds"),
    "commas twice over": (CLEAN.replace(".", ","), "semicolons"),
    "thousands or decimals": (THOUSANDS, "13,000", "--decimal"),
    "radians": (table(ROWS, angle=lambda a: str(a / 57.29578)), "--angle-unit rad"),
    "other names": (table(ROWS, "time,phi,volts"), "angle_deg", "--angle-column", "phi"),
    "no unit": (table(ROWS, "time,angle_deg,signal"), "--signal-column"),
    "a column twice": (CLEAN.replace(HEADER, HEADER + ",signal_mv"), "two columns"),
    "other names in a second log": (CLEAN + table(ROWS, "time,out,angle_deg"), "line 402"),
    "no header": (CLEAN.partition("\n")[2], "no header"),
    "header alone": (HEADER + "\n", "no readable rows"),
    "empty": (b"", "empty"),
    "web page": ("<html><body>Sign in</body></html>", "no header"),
    "workbook": (b"PK\x03\x04" + bytes(100), "CSV"),
    "gzip cut off": (gzip.compress(CLEAN.encode())[:-50], "cut off"),
    "gzip damaged": (gzip.compress(CLEAN.encode())[:-8] + bytes(8), "damaged"),
    "long line": (CLEAN + "7" * 70_000 + "\n", "64 KiB"),
    "packed too well": (gzip.compress(CLEAN.encode() + (b" " * 9999 + b"\n") * 1000), "limit"),
    "no full turn": (table(ROWS[:30]), "no full turn"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(case, cli, tmp_path):
    content, *words = REFUSED[case]
    result = cli("reduce", saved(tmp_path / "log.csv", content))
    assert_refused(result, *words)
    assert result.stdout == ""


@pytest.mark.parametrize(("order", "date"), [("dmy", "2009-04-03"), ("mdy", "2009-03-04")])
def test_the_named_option_settles_the_date(order, date, cli, tmp_path):
    result = cli("reduce", saved(tmp_path / "log.csv", SLASHES), "--time-format", order)
    assert result.rows[0]["time"].startswith(date)


@pytest.mark.parametrize(("decimal", "first_mv"), [("point", 13000), ("comma", 13)])
def test_the_named_option_settles_the_mark(decimal, first_mv, tmp_path):
    readings = read_recording(saved(tmp_path / "log.csv", THOUSANDS), TableOptions(decimal=decimal))
    assert (len(readings), readings.signal_mv[0]) == (len(ROWS), first_mv)


def test_one_garbled_date_does_not_settle_the_order(cli, tmp_path):
    path = saved(
        tmp_path / "log.csv", SLASHES.replace("03/04", "03/44", 1).replace("03/04", "03/24", 1)
    )
    assert_refused(cli("reduce", path), "ambiguous")


@pytest.mark.parametrize(("month", "day", "words"), [(3, 29, "never came"), (10, 25, "came twice")])
def test_a_local_time_that_the_clock_change_leaves_open(month, day, words, cli, tmp_path):
    data = rows(start=ROWS[0][0].replace(month=month, day=day, hour=2))
    path = saved(tmp_path / "log.csv", table(data, time=lambda t: f"{t:%F %T.%f}"))
    assert_refused(cli("reduce", path, "--timezone", "Europe/Moscow"), words, "--timezone")


def test_two_recordings_of_the_same_time(cli, tmp_path):
    other = [(t + timedelta(seconds=2), (a + 100) % 360, v) for t, a, v in ROWS]
    paths = saved(tmp_path / "a", CLEAN), saved(tmp_path / "b", table(other))
    assert_refused(cli("reduce", *paths), "same time")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limit(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_BYTES", len(CLEAN) - 1)
    with pytest.raises(UserError, match="larger than the limit"):
        read_recording(saved(tmp_path / "log.csv", pack(CLEAN.encode())))


def test_bad_arguments(cli, tmp_path):
    assert_refused(cli("reduce", tmp_path / "absent.csv"), "absent.csv", "No such file")
    assert_refused(cli("reduce", tmp_path), "no archive")
    assert_refused(cli("reduce", "x", "--timezone", "Moscow"), "Europe/Moscow")
    assert_refused(cli("reduce", "x", "--kelvin-per-mv", "nan"), "--kelvin-per-mv")
    assert_refused(cli("reduce", "x", "--from", "2010-01-02", "--to", "2010-01-01"), "--from")
