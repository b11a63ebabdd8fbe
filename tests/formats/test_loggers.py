"""What data loggers write gives the clean file's readings, or a refusal that names the option."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from rtm10.errors import UserError
from rtm10.formats import unpack
from rtm10.formats.recording import read_recording
from rtm10.formats.results import read_hints, read_tec
from rtm10.formats.table.schema import TableOptions
from rtm10.science.reduction import METHODS
from tests.support.commands import assert_refused
from tests.support.needs import shared
from tests.support.samples import HEADER, fixed, iso, rows, saved, table, two_days

ROWS = rows()
START = ROWS[0][0]
CLEAN = table(ROWS)
LABVIEW_EPOCH = datetime(1904, 1, 1, tzinfo=UTC)
NUMBERED = {"time": "1", "angle": "2", "signal": "3"}


@pytest.fixture(params=[4099, 1 << 20], ids=["in blocks", "whole"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(unpack, "_BLOCK_BYTES", request.param)

    def read(content, **options):
        notices, path = [], saved(tmp_path / "log", content)
        found = read_recording(path, TableOptions(**options), notices.append)
        columns = found.time_s.tolist(), found.angle_deg.tolist(), found.signal_mv.tolist()
        read = [(datetime.fromtimestamp(t, UTC), a, v) for t, a, v in zip(*columns, strict=True)]
        return read, [notice for notice in notices if "taken as UTC" not in notice]

    return read


def volts(value):
    return f"{value / 1000:.5f}"


def autoranged(value):
    return f"{volts(value)},Volt DC" if round(value * 100) % 2 else f"{fixed(value)},mV"


def since(origin, unit_s=1):
    return lambda t: f"{(t - origin).total_seconds() / unit_s:.7f}"


def stamp(form):
    return lambda t: t.strftime(form.replace("%f", iso(t)[-4:-1]))


def reset_to(year):
    return lambda t: iso(datetime(year, 1, 1, tzinfo=UTC) + (t - START))


def lvm_segment(data, zero, stamped=None, sep="\t", unit="Volts", name="Signal"):
    """One segment of a LabVIEW measurement file, as National Instruments specifies it."""
    stamped, x0 = stamped or zero, (data[0][0] - zero).total_seconds() if stamped else 0
    tags = {
        "Channels": ["2", ""],
        "Samples": [str(len(data))] * 2,
        "Date": [f"{stamped:%Y/%m/%d}"] * 2,
        "Time": [f"{stamped:%H:%M:%S.%f}0000000000123"] * 2,
        "Y_Unit_Label": ["deg", unit],
        "X_Dimension": ["Time"] * 2,
        "X0": [f"{x0:.16E}"] * 2,
        "Delta_X": ["4.000000"] * 2,
        "***End_of_Header***": ["", ""],
    }
    head = "".join(sep.join([tag, *cells, "\n"]) for tag, cells in tags.items())
    return head + table(data, f"X_Value,Angle,{name},Comment", sep, since(zero), signal=volts)


def lvm(*segments, sep="\t"):
    head = ["LabVIEW Measurement,", "Time_Pref,Absolute", "Date,2009/11/10", "Time,09:00:00.5"]
    return "\n".join([*head, "***End_of_Header***,", ",", ""]).replace(",", sep) + "".join(segments)


TOA5 = '"TOA5","Mast","CR300","7","OS","CPU:a.CR300","1","Fast"\n' + table(
    ROWS,
    '"TIMESTAMP","RECORD","Angle","Signal_Avg"\n"TS","RN","degrees","Volts"\n"","","Smp","Avg"',
    time=stamp('"%Y-%m-%d %H:%M:%S.%f",7'),
    signal=volts,
)
LVM = lvm(lvm_segment(ROWS, START))
FORMS = {
    "labview": LVM,
    "labview, decimal commas": LVM.replace(".", ","),
    "labview, commas": lvm(lvm_segment(ROWS, START, sep=","), sep=","),
    "labview, absolute": lvm(lvm_segment(ROWS, LABVIEW_EPOCH, START)),
    "labview, started again": lvm(
        *(lvm_segment(ROWS[n : n + 20], ROWS[n][0]) + "\t\n" for n in range(0, 400, 20))
    ),
    "labview, counting on": lvm(
        *(lvm_segment(ROWS[n : n + 20], START, ROWS[n][0]) for n in range(0, 400, 20))
    ),
    "labview, two files": lvm(lvm_segment(ROWS[:200], START))
    + lvm(lvm_segment(ROWS[200:], ROWS[200][0])),
    "campbell": TOA5,
    "units under every page's header": "".join(
        table(ROWS[n : n + 3], "time,angle,signal\nUTC,°,V", signal=volts) for n in range(0, 400, 3)
    ),
    "units between blanks": table(ROWS, "time,angle,signal\n(UTC),(deg),(V)", " ", signal=volts),
    "units in a comment": table(ROWS, "# time,angle,signal\n# -,deg,V", " ", signal=volts),
    "a header with no rows": "signal_mv,time,angle_deg\n" + CLEAN,
    "arduino": table(ROWS, time=stamp('"%Y/%-m/%-d %-H:%-M:%-S.%f"')),
    "arduino, blanks": table(ROWS, sep=" ", time=stamp("%Y/%-m/%-d %-H:%-M:%-S.%f")),
    "keysight": table(
        ROWS, "Time,angle_deg,Signal (VDC)", time=stamp("%m/%d/%Y %H:%M:%S:%f"), signal=volts
    ),
    "milliseconds with no zeros": table(ROWS, time=lambda t: f"{t:%F %T}:{t.microsecond // 1000}"),
    "picolog": table(ROWS, '"","Angle Ave. (°)","Signal Last (V)"', signal=volts),
    "month first, by name": table(ROWS, time=stamp('"%b %-d, %Y %I:%M:%S.%f %p"')),
    "ctime": table(ROWS, time=stamp("%a %b %e %H:%M:%S.%f %Y")),
    "digits only": table(ROWS, time=stamp("%Y%m%d%H%M%S.%f")),
    "unix milliseconds, so named": table(
        ROWS, "Time (ms),angle_deg,signal_mv", time=lambda t: f"{t.timestamp() * 1000:.0f}"
    ),
    "a unit in each row": table(ROWS, "time,angle_deg,signal,Unit", signal=autoranged),
    "unix nanoseconds": table(ROWS, time=lambda t: f"{t.timestamp() * 1000:.0f}000000"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_that_needs_no_option(form, read):
    assert read(FORMS[form]) == (ROWS, [])


OTHER_NAMES = table(
    ROWS, "Scan,Zeit,101 (deg),102 (VDC)", time=lambda t: f"1,{iso(t)}", signal=volts
)
WITH_OPTIONS = {
    "labview's seconds": (table(ROWS, time=since(LABVIEW_EPOCH)), {"time_format": "labview"}),
    "labview in local time": (
        lvm(
            lvm_segment(
                [(t + timedelta(hours=3), a, v) for t, a, v in ROWS], START.replace(hour=18)
            )
        ),
        {"timezone": timezone(timedelta(hours=3))},
    ),
    "labview by numbers": (LVM, {"columns": NUMBERED}),
    "campbell by numbers": (TOA5, {"columns": {"time": "1", "angle": "3", "signal": "4"}}),
    "numbers": (
        "Night 1, dish, west\n\n" + OTHER_NAMES,
        {"columns": {"time": "2", "angle": "3", "signal": "4"}},
    ),
    "numbers, under a list of channels": (
        "Name:,Night\nTotal Channels:,2\nChannel,Name,Function,Range\n101,Angle,DC Voltage,Auto\n"
        "102,Signal,DC Voltage,Auto\nScan Control:,Start Action:,Immediately,Stop Action:\n"
        + OTHER_NAMES,
        {"columns": {"time": "2", "angle": "3", "signal": "4"}},
    ),
    "some numbers": (
        "Start time: 15:00\n" + table(ROWS, "time,phi(deg),out(V)", " ", signal=volts),
        {"columns": {"angle": "2", "signal": "3"}},
    ),
    "numbers, and a second log in volts": (
        table(ROWS[:200], "t,a (deg),u (mV)") + table(ROWS[200:], "t,a (deg),u (V)", signal=volts),
        {"columns": NUMBERED},
    ),
    "a name outranks a number": (
        table(ROWS, "time,3,2"),
        {"columns": {"angle": "3", "signal": "2"}, "units": {"angle": "deg", "signal": "mV"}},
    ),
    **{
        f"no header, {name}": (
            "Logger ready\n" + table(ROWS, "", sep, time).replace(".", mark),
            {"columns": NUMBERED, "units": {"angle": "deg", "signal": "mV"}},
        )
        for name, sep, time, mark in [
            ("commas", ",", iso, "."),
            ("semicolons", ";", iso, ","),
            ("blanks", " ", stamp("%F %T.%f"), ","),
        ]
    },
    "no header, date apart": (
        table(ROWS, "", time=stamp("%F,%T.%f")),
        {
            "columns": {"time": "2", "angle": "3", "signal": "4"},
            "units": {"angle": "deg", "signal": "mV"},
        },
    ),
    "a unit in each row": (
        table(ROWS, "time,angle_deg,Reading,Units", signal=autoranged),
        {"columns": {"signal": "3"}},
    ),
    "bare names": (table(ROWS, "time,angle,signal"), {"units": {"angle": "deg", "signal": "mV"}}),
}


@pytest.mark.parametrize("form", WITH_OPTIONS)
def test_a_form_with_its_option(form, read):
    content, options = WITH_OPTIONS[form]
    assert read(content, **options) == (ROWS, [])


ELAPSED = {
    "seconds": table(ROWS, time=since(START)),
    "newest first": table(ROWS[::-1], time=since(START)),
    "millis": table(ROWS, "millis,angle_deg,signal_mv", time=since(START, 1e-3)),
    "minutes": table(ROWS, "Elapsed (min),angle_deg,signal_mv", time=since(START, 60)),
    "hours, in a row of units": table(ROWS, HEADER + "\nh,deg,mV", time=since(START, 3600)),
    "hours, minutes and seconds": table(ROWS, time=lambda t: str(t - START)),
    "a clock in 1970": table(ROWS, time=reset_to(1970)),
    "a clock in 1904": table(ROWS, time=reset_to(1904)),
    "labview, a later part": lvm(lvm_segment(ROWS[1:], START, ROWS[1][0])),
}


@pytest.mark.parametrize("form", ELAPSED)
def test_times_with_no_true_date_need_a_start(form, read):
    with pytest.raises(UserError, match="--start"):
        read(ELAPSED[form])
    found, [notice] = read(ELAPSED[form], start=START)
    assert found == ROWS[form.startswith("labview") :] and f"to {iso(ROWS[-1][0])}" in notice


@pytest.mark.parametrize(("name", "unit_s"), [("millis", 1e-3), ("Elapsed", 1)])
def test_an_elapsed_time_as_large_as_unix_time_needs_a_start(name, unit_s, read):
    zero = START - timedelta(seconds=1.2e9 * unit_s)
    content = table(ROWS, f"{name},angle_deg,signal_mv", time=since(zero, unit_s))
    with pytest.raises(UserError, match=r"elapsed time.*--start"):
        read(content)
    assert read(content, start=zero)[0] == ROWS


def test_a_row_in_an_unknown_unit_is_dropped(read):
    lines = FORMS["a unit in each row"].splitlines(keepends=True)
    lines[6] = lines[6].rpartition(",")[0] + ",Ohm\n"
    found, [notice] = read("".join(lines))
    assert found == ROWS[:5] + ROWS[6:] and "line 7" in notice and "Ohm" in notice


def test_a_clock_that_may_have_been_reset_to_2000_gets_a_notice(read):
    [notice] = read(content := table(ROWS, time=reset_to(2000)))[1]
    assert "2000-01-01" in notice and "--start" in notice
    assert read(content, start=START)[0] == ROWS
    assert "--start has no effect" in read(CLEAN, start=START)[1][0]


def test_seconds_since_2000_get_a_notice(read):
    zero = datetime(2000, 1, 1, tzinfo=UTC)
    [notice] = read(content := table(ROWS, time=since(zero)))[1]
    assert "1979" in notice and "--start" in notice
    assert read(content, start=zero)[0] == ROWS


def test_rows_from_before_the_clock_was_set_are_dropped_unless_they_say_so(read):
    early = table(ROWS[:30], time=reset_to(1970))
    found, [notice] = read(early + table(ROWS[30:]))
    assert found == ROWS[30:] and "30 rows, the first at line 2: the date 1970-01-01" in notice
    flagged = early.replace("\n", ",clock_doubtful\n").replace("clock_doubtful", "flags", 1)
    assert len(read(flagged)[0]) == 30


def counted(per_turn, wraps=True):
    data = [(t, 268.4 + i * 4 * 360 / 282, v) for i, (t, _, v) in enumerate(ROWS)]
    return table(data, angle=lambda a: f"{(a % 360 if wraps else a) * per_turn / 360:.0f}")


REFUSED = {
    "labview's seconds": (
        table(ROWS, time=since(LABVIEW_EPOCH)),
        [],
        "2075",
        "--time-format labview",
    ),
    "those called unix": (
        table(ROWS, time=since(LABVIEW_EPOCH)),
        ["--time-format", "unix"],
        "2075-11",
        "labview",
    ),
    "elapsed called unix": (ELAPSED["seconds"], ["--time-format", "unix"], "1970-01-01", "--start"),
    "a date in 2075": (CLEAN.replace("2009", "2075"), [], "line 2", "cannot be meant"),
    "a logger's restart": (
        table(ROWS[:200], time=since(START)) + table(ROWS[200:], time=since(ROWS[200][0])),
        ["--start", "2009-11-11T15:00Z"],
        "line 203",
        "starts again",
    ),
    "a start that is no time": (CLEAN, ["--start", "noon"], "--start", "noon"),
    "two units": (lvm(lvm_segment(ROWS, START, name="signal_mv")), [], "V and mV", "--signal-unit"),
    "an unknown unit": (lvm(lvm_segment(ROWS, START, unit="Amps")), [], "--signal-unit"),
    "decibels": (CLEAN.replace("signal_mv", "P (dBm)"), ["--signal-column", "3"], "dB", "linear"),
    "units in the cells": (
        table(ROWS, "time,angle_deg,out", signal=lambda v: f"{v} mV"),
        ["--signal-column", "3"],
        "plain numbers",
    ),
    "counts by name": (counted(360).replace("_deg", " (counts)"), [], "--counts-per-turn"),
    "counts that count on": (counted(16384, wraps=False), [], "not degrees", "--counts-per-turn"),
    "volts for an angle": (table(ROWS, angle=lambda a: f"{a / 72:.4f}"), [], "--counts-per-turn"),
    "a number past the columns": (CLEAN, ["--signal-column", "4"], "no column 4"),
    "one column for two": (CLEAN, ["--signal-column", "2"], "no column 2"),
    "only fills": (table(ROWS, signal=lambda _: "-9999"), [], "no row is left", "-9999"),
    "two scales": (CLEAN, ["--angle-unit", "deg", "--counts-per-turn", "9"], "not both"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(case, cli, tmp_path):
    content, options, *words = REFUSED[case]
    assert_refused(cli("reduce", saved(tmp_path / "log.csv", content), *options), *words)


@pytest.mark.parametrize("per_turn", [100, 256, 400, 720, 1024, 3600, 4096, 36000, 65536])
def test_counts_are_not_taken_for_degrees(per_turn, read):
    with pytest.raises(UserError, match=r"not degrees.*--counts-per-turn"):
        read(counted(per_turn))
    found, _ = read(counted(per_turn), units={"angle": 360 / per_turn})
    errors_deg = np.array([one[1] - true[1] for one, true in zip(found, ROWS, strict=True)])
    assert np.abs((errors_deg + 180) % 360 - 180).max() <= 180 / per_turn + 0.01


def test_whole_numbers_that_count_on_may_be_either(read):
    [notice] = read(counted(400, wraps=False))[1]
    assert "taken as degrees" in notice and "--counts-per-turn" in notice


@pytest.mark.parametrize(
    "angle",
    [
        lambda i: i * 45 % 360,
        lambda i: -i * 5 % 360,
        lambda i: (0.5 + i * 5.25) % 720,
        lambda i: 40 + 0.25 * (i % 5 == 0),
        lambda i: min(i, 400 - i) * 5 % 360,
        lambda i: 5 * min(i, 20) + 200 * (i == 90),
        lambda i: 45 * min(i, 60) % 360,
        lambda i: 5 * (i % 250),
    ],
    ids=[
        "marks",
        "backwards",
        "two turns",
        "standing",
        "reversed",
        "a glitch",
        "stopped",
        "a count begun again",
    ],
)
def test_degrees_are_not_taken_for_counts(angle, read):
    data = [(t, angle(i), v) for i, (t, _, v) in enumerate(ROWS)]
    assert read(table(data))[0] == [(t, a % 360, v) for t, a, v in data]


@pytest.mark.parametrize("column", [1, 2])
@pytest.mark.parametrize("unit", ["mv", "v"])
@pytest.mark.parametrize(
    "fill", ["-9999", "-7999", "6999", "999.9", "-999.99", "-32768", "99999", "-888.8", "-999.25"]
)
def test_a_fill_value_drops_its_row(fill, unit, column, read):
    text = table(ROWS, f"time,angle_deg,signal_{unit}", signal=volts if unit == "v" else fixed)
    lines, gone = [line.split(",") for line in text.splitlines()], {40, *range(150, 390)}
    for row in gone:
        lines[row + 1][column] = fill
    found, [notice] = read("".join(",".join(line) + "\n" for line in lines))
    assert found == [row for n, row in enumerate(ROWS) if n not in gone]
    assert "241 rows, the first at line 42" in notice and f"({fill})" in notice


@pytest.mark.parametrize(
    ("fill", "gone"),
    [(-1000, {40}), (1e6, {40}), (-727.5, {40, 90}), (0, {40, 70}), (-1, {40, 41, 82})],
)
def test_an_unknown_fill_value_gets_a_notice(fill, gone, read):
    data = [(t, a, fill if n in gone else v) for n, (t, a, v) in enumerate(ROWS)]
    found, [notice] = read(table(data))
    assert found == data and "line 42: the signal" in notice and "--fill" in notice
    found, [notice] = read(table(data), fills=[fill])
    assert found == [row for n, row in enumerate(ROWS) if n not in gone] and "dropped" in notice


@pytest.mark.parametrize("step", [1, 9, 45])
def test_true_zeros_in_whole_numbers_get_no_notice(step, read):
    taken = enumerate(rows(800, step_s=step + 3))
    data = [(t, n * step % 360, round(v / 20)) for n, (t, _, v) in taken]
    assert not [notice for notice in read(table(data))[1] if "--fill" in notice]


def test_a_true_reading_of_nines_stays_and_any_fill_can_be_named(read):
    data = [(t, a, round(v + 959.9, 2)) for t, a, v in ROWS]
    data[9], data[38] = (*data[9][:2], 999.9), (data[38][0], 99.9, data[38][2])
    assert read(table(data)) == (data, [])
    assert read(table(data), fills=[999.9])[0] == data[:9] + data[10:]


@pytest.mark.parametrize("fill", ["-9999", "999.9", "99.9", "-1e31", "9.96921e36", "-1 --fill=-1"])
def test_a_fill_value_does_not_move_the_comparison(fill, cli, tmp_path):
    fill, *options = fill.split()
    cells = [
        f"{iso(START + n * timedelta(seconds=282))},{12 if n != 80 else fill}" for n in range(178)
    ]
    path = saved(tmp_path / "tec.csv", "\n".join(["time,tec_tecu", *cells, ""]))
    result = cli("compare", path, *two_days(tmp_path), *options)
    assert result.rows[-1]["mean_tecu"] == "2.0" and "line 82" in result.stderr


def test_other_tables_take_these_forms_too(tmp_path):
    path = saved(tmp_path / "tec.csv", f",tec_tecu\n{iso(START)},99\n")
    assert read_hints(path, TableOptions(start=START), pytest.fail)[0].tec_tecu == 99
    series = read_tec(saved(path, f",tec_tecu\n{iso(START)},12\n"), TableOptions(), pytest.fail)
    assert (series.time_s[0], series.tec_tecu[0]) == (START.timestamp(), 12)


def test_a_very_wide_table_costs_no_work_for_each_column(read, monkeypatch):
    monkeypatch.setattr("pandas.read_csv", lambda *_, **__: pytest.fail("0.1 ms a column"))
    wide = "".join(line + ",0" * 30_000 + "\n" for line in table(ROWS[:20]).splitlines())
    assert read(wide) == (ROWS[:20], [])


SHARED = {
    "labview.lvm": [],
    "labview-seconds.csv": ["--time-format", "labview"],
    "campbell.dat": [],
    "arduino.csv": [],
    "keysight.csv": ["--time-format", "mdy"],
    "picolog.csv": [],
}
PAPER3 = "--method", "paper3", "--kelvin-per-mv", 0.01


@pytest.mark.parametrize("name", SHARED)
def test_the_reference_logs(name, cli):
    clean = cli("reduce", shared("logs/clean.csv"), *PAPER3).rows
    assert cli("reduce", shared(f"logs/{name}"), *PAPER3, *SHARED[name]).rows == clean


def test_the_reference_log_in_counts(cli):
    assert_refused(cli("reduce", shared("logs/counts.csv")), "not degrees", "--counts-per-turn")
    found = cli("reduce", shared("logs/counts.csv"), *PAPER3, "--counts-per-turn", 1024).rows
    clean = cli("reduce", shared("logs/clean.csv"), *PAPER3).rows
    tec_tecu = [
        [float(row["tec_tecu"]) for row in rows if row["tec_tecu"]] for rows in (found, clean)
    ]
    assert tec_tecu[0] and tec_tecu[0] == pytest.approx(tec_tecu[1], abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_the_reference_log_with_fills(method, cli, tmp_path):
    lines = shared("logs/fills.csv").read_text().splitlines(keepends=True)
    without = saved(tmp_path / "a", "".join(line for line in lines if "999" not in line))
    result = cli("reduce", shared("logs/fills.csv"), "--method", method)
    assert "dropped 12 rows" in result.stderr
    assert result.rows == cli("reduce", without, "--method", method).rows
