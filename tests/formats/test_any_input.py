"""Any input gives a result or a clear error, and damage never changes the rows it spares."""

import gzip
from contextlib import suppress
from zoneinfo import ZoneInfo

import ncompress
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtm10.errors import UserError
from rtm10.formats.ionex import read_ionex
from rtm10.formats.recording import read_recording, write_recording
from rtm10.formats.results import read_tec
from rtm10.formats.table.schema import TableOptions
from rtm10.science.records import Readings
from rtm10.science.setup import Setup
from tests.support.samples import DAY, NIGHT_START_S, ionex, rows, saved, table

EXAMPLES = settings(max_examples=250)
ROWS = rows(30)
RECORDINGS = [
    table(ROWS).encode(),
    table(ROWS, sep=" ", time=lambda t: f"{t:%d/%m/%Y %X}").encode(),
    table(ROWS, sep=";", time=lambda t: str(t.timestamp())).replace(".", ",").encode("utf-16"),
    gzip.compress(table(ROWS).encode(), mtime=0),
    table(rows(300)).encode(),
]
LOGGED = table(
    ROWS,
    "Date,2009/11/11\nTime,15:00:00\nX0,0\nX_Value,angle,signal\ns,deg,mV",
    time=lambda t: str(t.timestamp() - NIGHT_START_S),
).encode()
MAP = ionex(lambda hour, *_: 10 + hour, hours=(0, 2, 4)).encode()
MAPS = [MAP, gzip.compress(MAP, mtime=0), ncompress.compress(MAP)]
TROUBLE = [
    *(bytes([b]) for b in b'\n\r\0\xff",;-. 09e#'),
    b"9" * 400,
    b"time,angle_deg\n",
    b"1e308",
]


@st.composite
def damaged(draw, originals):
    content = draw(st.sampled_from(originals))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        lost = draw(st.sampled_from([0, 1, 1, 2, 7, 80, 10**6]))
        added = draw(st.binary(max_size=6) | st.sampled_from(TROUBLE))
        content = content[:start] + added + content[start + lost :]
    return content


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("any") / "input"


@EXAMPLES
@given(content=damaged(RECORDINGS) | st.binary())
def test_any_recording(path, content):
    with suppress(UserError):
        readings = read_recording(saved(path, content), notify=len)
        assert len(readings) and np.isfinite(readings.time_s).all()
        assert ((readings.angle_deg >= 0) & (readings.angle_deg < 360)).all()
        assert (np.isnan(readings.signal_mv) == (readings.flags & 1).astype(bool)).all()


@EXAMPLES
@given(
    content=damaged([*RECORDINGS, LOGGED]),
    options=st.builds(
        TableOptions,
        columns=st.dictionaries(
            st.sampled_from(["time", "angle", "signal"]), st.sampled_from("123")
        ),
        start=st.none() | st.datetimes(),
        timezone=st.none() | st.just(ZoneInfo("Europe/Moscow")),
    ),
)
def test_any_recording_with_any_options(path, content, options):
    with suppress(UserError):
        readings = read_recording(saved(path, content), options, len)
        assert len(readings) and (readings.time_s > 3e7).all() and (readings.time_s < 5e9).all()


@EXAMPLES
@given(content=damaged([table(ROWS, "time,tec_tecu,flags").encode()]))
def test_any_tec_table(path, content):
    with suppress(UserError):
        series = read_tec(saved(path, content), TableOptions(), len)
        assert np.isfinite(series.tec_tecu).all() and (np.diff(series.time_s) > 0).all()


@EXAMPLES
@given(content=damaged(MAPS) | st.binary())
def test_any_ionex(path, content):
    with suppress(UserError):
        series = read_ionex([saved(path, content)], Setup())
        assert not np.isinf(series.tec_tecu(series.epochs_s + 60)).any()


@given(end=st.integers(0, len(MAP)))
def test_a_cut_map_is_refused_or_whole(path, end):
    with suppress(UserError):
        series = read_ionex([saved(path, MAP[:end])], Setup())
        assert series.tec_tecu(DAY.timestamp() + np.array([0, 14400])) == pytest.approx([10, 14])


@given(end=st.integers(0, len(RECORDINGS[0])))
def test_a_cut_recording_never_gives_a_wrong_row(path, end):
    with suppress(UserError):
        readings = read_recording(saved(path, RECORDINGS[0][:end]), notify=len)
        assert readings.signal_mv.tolist() == [v for *_, v in ROWS[: len(readings)]]


@given(
    st.lists(
        st.tuples(
            st.integers(-(10**6), 10**7), st.integers(-(10**12), 10**12) | st.none(), st.booleans()
        ),
        min_size=1,
        max_size=40,
    )
)
def test_what_is_written_is_read_back_exactly(path, steps):
    steps_ms, signals_nv, doubtful = map(list, zip(*steps, strict=True))
    signal_mv = np.array(signals_nv, float) / 1e6
    written = Readings.of(
        (NIGHT_START_S * 1000 + np.cumsum(steps_ms)) / 1000,
        np.arange(len(steps)) * 5107 / 1000,
        signal_mv,
        np.isnan(signal_mv) + 2 * np.array(doubtful),
    )
    write_recording(path, written)
    read = read_recording(path, TableOptions(units={"angle": "deg"}))
    for name in Readings.__slots__:
        np.testing.assert_array_equal(getattr(read, name), getattr(written, name))
