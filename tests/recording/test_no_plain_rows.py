"""The alarm `no_plain_rows`, from the daemon's own recorder and archive."""

import contextlib
from dataclasses import replace

import pytest

from rtm10.config.model import Config
from rtm10.recording.health import Health
from rtm10.recording.inbox import Inbox
from rtm10.recording.log_writer import StationLogWriter
from rtm10.recording.pipeline import Pipeline
from rtm10.recording.plain_watch import PlainRowWatch
from rtm10.recording.recorder import Recorder
from rtm10.recording.resume import open_archive
from rtm10.science.records import HARMLESS_FLAGS, Flag, Rotation
from rtm10.science.reduction import reduce
from rtm10.station.alarms import AlarmCode
from rtm10_sim.clocks import SteppedClock
from tests.support.damage import alter
from tests.support.observed import taken
from tests.support.runs import SETUP, at, run

PERIOD_S = 3600.0  # So that a row is an hour.
PLAIN = Rotation(time_s=at(0), tec_tecu=5.0, flags=(Flag.UNCALIBRATED,))


def flagged(*flags, time_s=PLAIN.time_s):
    return Rotation(time_s=time_s, flags=(Flag.UNCALIBRATED, *flags))


def messages(tmp_path, rows, period_s=PERIOD_S):
    """The alarm's message after each row, at a station that began with no archive."""
    watch = PlainRowWatch(tmp_path / "none", period_s)
    return [watch.add([numbered]) or watch.message for numbered in enumerate(rows, 1)]


def hours_with_alarm(tmp_path, rows):
    return [hour for hour, message in enumerate(messages(tmp_path, rows), 1) if message]


@contextlib.contextmanager
def started(data_dir, **tables):
    config = Config.model_validate({"archive": {"data_dir": data_dir}, **tables})
    with open_archive(config, at(0), simulated=True) as archive:
        yield config, Pipeline(archive, config.logged_settings(), at(0))


def test_a_new_station_has_two_days(tmp_path):
    assert hours_with_alarm(tmp_path, [flagged(Flag.WARMING_UP)] * 50) == [48, 49, 50]


def test_it_takes_12_hours_and_one_plain_row_ends_it(tmp_path):
    bad = [flagged(Flag.OUTLIER)]
    rows = [PLAIN] * 50 + bad * 11 + [PLAIN] + bad * 13 + [PLAIN] + bad
    assert hours_with_alarm(tmp_path, rows) == [74, 75]


@pytest.mark.parametrize("flag", sorted(set(Flag) - HARMLESS_FLAGS))
def test_every_flag_can_be_named(tmp_path, flag):
    rows = [flagged(flag)] * 47 + [flagged(Flag.FLAT_SIGNAL)]
    assert f"`{flag}`. Likely cause: " in messages(tmp_path, rows)[-1]


def test_a_hint_is_advised_only_where_it_would_help(tmp_path):
    assert "ctl hint" in messages(tmp_path, [flagged(Flag.AMBIGUOUS)] * 48)[-1]
    rows = [flagged(Flag.AMBIGUOUS, Flag.DISTURBED), flagged(Flag.AMBIGUOUS, Flag.IMPLAUSIBLE)]
    assert "`ambiguous`. Likely cause: the dish is off" in messages(tmp_path, rows * 24)[-1]


def test_flags_that_are_about_as_common_do_not_keep_rewording_it(tmp_path):
    rows = [flagged(Flag.OUTLIER), flagged(Flag.OVERLOAD)] * 50
    said = messages(tmp_path, rows + [flagged(Flag.CLOCK_DOUBTFUL)] * 13, period_s=3400)
    assert len(set(said[60:100])) == 1
    assert "`clock_doubtful`" in said[-1]


def test_restarts_pauses_and_clock_steps_change_nothing(tmp_path):
    said = []
    for start, step_days in enumerate([0, 400, -9000, 3] * 3):  # Five hours between restarts.
        with started(tmp_path) as (_, pipeline):
            watch = PlainRowWatch(pipeline.buffer.archive.path, PERIOD_S)
            assert watch.message == (said[-1] if said else None)
            for hour in range(5 * start, 5 * start + 5):
                row = flagged(Flag.OUTLIER, time_s=at(hour + 24 * step_days))
                row = PLAIN if hour == 40 else row
                watch.add([pipeline.buffer.add_result(row)])
                said.append(watch.message)
            pipeline.buffer.commit()
    assert [hour for hour, message in enumerate(said) if message] == list(range(52, 60))


def test_a_damaged_row_only_delays_it(tmp_path):
    with started(tmp_path) as (_, pipeline):
        for _ in range(50):
            pipeline.buffer.add_result(flagged(Flag.OUTLIER))
        pipeline.buffer.commit()
    path = pipeline.buffer.archive.path
    alter(path, "UPDATE results SET tec_tecu = 'x' WHERE seq = 45")
    watch = PlainRowWatch(path, PERIOD_S)
    assert watch.message is None
    watch.add([(51, flagged(Flag.OUTLIER))])
    assert "`outlier`" in watch.message


def test_a_dish_off_the_pole_is_named(tmp_path):
    rows = reduce(run(49, steady=False, pole_scale=0.0, interval_s=12.0).readings, SETUP, "live")
    assert "the dish is off the pole" in messages(tmp_path, rows, SETUP.period_s)[-1]


async def test_the_recorder_raises_it_and_has_it_again_before_its_first_status(tmp_path):
    readings = run(49, interval_s=12.0).readings
    dead = taken(replace(readings, signal_mv=0 * readings.signal_mv))
    for items in (dead, []):
        with started(tmp_path) as (config, pipeline):
            clock, inbox = SteppedClock(at(0)), Inbox()
            health = Health(clock, StationLogWriter(clock, inbox))
            recorder = Recorder(config, clock, health, inbox, pipeline, lambda _: None)
            assert (AlarmCode.NO_PLAIN_ROWS in health.alarms) == (not items)
            inbox.put(items)
            recorder.close()
            await recorder.run()
            assert "`flat_signal`" in health.alarms[AlarmCode.NO_PLAIN_ROWS].message
